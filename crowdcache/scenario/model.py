"""The options of a run, which check themselves as they are set."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from crowdcache.scenario import values
from crowdcache.scenario.devices import LARGEST
from crowdcache.scenario.faults import check_order
from crowdcache.scenario.file import ScenarioFile
from crowdcache.scenario.values import Check, Events, OptionError, optional
from med_agent.rules import RULES
from med_input import limits

ALGORITHMS = tuple(RULES)
TRANSPORTS = ("ipc", "tcp")


@dataclass(frozen=True)
class Scenario:
    """Everything that decides a run. `docs/scenarios.md` explains each option.

    A field also takes what its flag takes: text for a path, one number or `"150:200"` for the
    range, `"ID@STEP"` for a fault. A bad value raises `InputError`, naming the option.
    """

    agents: int | None = None
    seed: int | None = field(default=None, repr=False)  # the drawn costs follow from it
    devices: Path | None = None
    positions: Path | None = None
    trace: Path | None = None
    range: tuple[float, float] = (150.0, 200.0)
    move: float = 25.0
    mobility: str = "walk"
    step_seconds: float | None = None
    repeat: bool = True
    largest_group: bool = False
    max_price: float = 1.0
    gamma: float = 0.001
    algorithm: str = "dcrowdcache-m"
    alpha: float | None = None
    beta: float | None = None
    tol: float = 1e-4
    max_iterations: int = 200_000
    transport: str = "ipc"
    secure: bool = False
    capture: bool | None = None
    kill: Events = ()
    join: Events = ()
    drop: float = 0.0
    deadline: float | None = None
    log_every: int | None = None
    out: Path | None = None

    def __post_init__(self) -> None:
        for option, check in _CHECKS.items():
            object.__setattr__(self, option, values.checked(option, check, getattr(self, option)))
        if self.positions and self.trace:
            raise OptionError("trace", "cannot go with --positions: a trace places its devices")
        if self.beta is not None and self.algorithm != "dcrowdcache-m":
            raise OptionError("beta", f"is the momentum of dcrowdcache-m, not of {self.algorithm}")
        if self.alpha is not None and self.algorithm == "private":
            raise OptionError("alpha", "does not apply to private, which has no step size")
        check_order(self.kill, self.join, self.max_iterations)

    @classmethod
    def from_file(cls, path: str | Path, **overrides: Any) -> Self:
        """The scenario in a TOML file, with `overrides` in place of the file's own values."""
        file = ScenarioFile.read(Path(path), list(_CHECKS))
        try:
            return cls(**file.options | overrides)
        except OptionError as error:
            if error.option in overrides:
                raise
            raise file.error(error.option, f"{error.option} {error.problem}") from None


_CHECKS: dict[str, Check] = {
    "agents": optional(values.whole(1, limits.DEVICES)),
    "seed": optional(values.whole(0, 2**64 - 1)),
    "devices": optional(values.path),
    "positions": optional(values.path),
    "trace": optional(values.path),
    "range": values.radio_range,
    "move": values.between(0, limits.METRES),
    "mobility": values.name,
    "step_seconds": optional(values.positive),
    "repeat": values.switch,
    "largest_group": values.switch,
    "max_price": values.between(1 / LARGEST, LARGEST),
    "gamma": values.between(1 / LARGEST, LARGEST),
    "algorithm": values.one_of(ALGORITHMS),
    "alpha": optional(values.positive),
    "beta": optional(values.fraction),
    "tol": values.number("at least 1e-12 and below 1", lambda x: 1e-12 <= x < 1),
    "max_iterations": values.whole(1, 2**63 - 1),
    "transport": values.one_of(TRANSPORTS),
    "secure": values.switch,
    "capture": optional(values.switch),
    "kill": values.events("kill"),
    "join": values.events("join"),
    "drop": values.fraction,
    "deadline": optional(values.number("above 0 and at most 86400", lambda x: 0 < x <= 86400)),
    "log_every": optional(values.whole(1, 2**63 - 1)),
    "out": optional(values.path),
}
