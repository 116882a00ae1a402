"""What an audit found. `Audit.to_json()` is what `crowdcache audit --json` prints."""

from dataclasses import asdict, dataclass
from typing import Any

FORMAT = 1
WITHIN = 0.01
"""A device is recovered when both Q and h are within this share of their true values."""


@dataclass(frozen=True)
class Coverage:
    """How much of the run the captures hold."""

    steps: int
    """The steps before this one were recorded."""
    recorded: int
    """Messages whose bytes were examined, counting each receiver's copy."""
    sent: int
    """Messages in the whole run."""
    sent_by_type: dict[str, dict[str, int]]
    """Each type's `count` and `bytes` in the whole run."""
    cut_short: list[str]
    """Parties with a capture that has no end, as after a kill. Their counts may be low."""
    missing: list[str]
    """Parties that were sent messages but left no capture."""


@dataclass(frozen=True)
class FieldRow:
    """One field of one type of message between two roles, over the recorded steps."""

    message: str
    field: str
    sender: str
    receiver: str
    count: int
    bytes: int
    reveals: str
    declared: bool


@dataclass(frozen=True)
class Finding:
    """Something on the wire that should not be there."""

    kind: str
    """`secret`, `capacity`, `undeclared`, `invalid`, `misrouted` or `tampered`."""
    device: str | None
    """Who sent it; None for the orchestrator."""
    what: str
    step: int
    """When it first happened."""
    count: int


@dataclass(frozen=True)
class DeviceRow:
    """What one observer makes of one device. The last three are None without the true costs."""

    device: str
    q: float | None
    h: float | None
    capacity: float | None
    basis: str
    """`exact` (the attack's own check passed), `approximate`, `supply` (h guessed) or `guess`."""
    method: str
    by: str | None
    """The best-placed neighbour, for that observer."""
    q_error: float | None
    h_error: float | None
    recovered: bool | None

    @property
    def exposed(self) -> bool:
        """Recovered by more than luck; unscored, by the attack's own check."""
        if self.recovered is None:
            return self.basis == "exact"
        return self.recovered and self.basis in ("exact", "approximate")


@dataclass(frozen=True)
class Observer:
    """One observer's score. Without the true costs, only `devices` and `solved` are known."""

    sees: str
    devices: int
    solved: int
    """How many the attack pinned down by its own check."""
    recovered: int | None
    interval: tuple[float, float] | None
    """The 95% Wilson interval of the share recovered."""
    median_q_error: float | None
    median_h_error: float | None
    rows: list[DeviceRow]

    @property
    def leaks(self) -> bool:
        return any(row.exposed for row in self.rows)


@dataclass(frozen=True)
class Audit:
    """What crossed the wire, whether a secret did, and what each observer can infer."""

    algorithm: str
    encrypted: bool
    scored: bool
    """Whether the true costs were at hand, to search for and to score the attacks with."""
    agent: str | None
    coverage: Coverage
    fields: list[FieldRow]
    findings: list[Finding]
    observers: dict[str, Observer]
    """`orchestrator`, `eavesdropper`, `neighbour` and `coalition`."""
    baseline: Observer
    """Sees nothing, and guesses from the public ranges."""
    coalition: list[str]
    few_partners: dict[str, list[str]]
    """Under `private`: each device that had too few masking partners, and who they were."""
    notes: list[str]

    @property
    def leaks(self) -> bool:
        return bool(self.findings) or any(observer.leaks for observer in self.observers.values())

    @property
    def verdict(self) -> str:
        """The answer in one line."""
        who = [f"the {name}" for name, observer in self.observers.items() if observer.leaks]
        who[-2:] = [" and ".join(who[-2:])]
        parts = [f"costs leak to {', '.join(who)}"] if any(who) else []
        if count := len(self.findings):
            parts.append(f"{count} finding{'s' * (count > 1)} on the wire")
        return "; ".join(parts) or "costs not recovered by these attacks, and no finding"

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT, "leaks": self.leaks, "verdict": self.verdict, **asdict(self)}
