"""The settings that every party of a run shares. Nothing here is secret."""

import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path

FORMAT = 1


def default_deadline(devices: int, secure: bool = False) -> float:
    """Seconds that a step may take. It grows with the swarm, which may share one machine, and
    whose first step has a handshake for every link. In a fixed area, links grow as N²."""
    return 5 + devices / (5 if secure else 25) + min((devices // 100) ** 2, 300)


@dataclass(frozen=True)
class Swarm:
    """The contents of `swarm.json`."""

    ids: tuple[str, ...]
    """Every device that may take part, in the order in which sums run."""
    algorithm: str = "dcrowdcache-m"
    max_price: float = 1.0
    gamma: float = 0.001
    alpha: float | None = None
    beta: float | None = None
    tol: float = 1e-4
    max_iterations: int = 200_000
    deadline: float = 10.0
    """Seconds after which a device that has not finished a step is dropped."""
    patience: float = 60.0
    """Seconds that a device waits for a silent orchestrator, and it for absent devices."""
    kill: tuple[tuple[str, int], ...] = ()
    join: tuple[tuple[str, int], ...] = ()
    drop: float = 0.0
    capture_steps: int = 0
    """Messages of the steps before this one are recorded."""
    log_every: int | None = None
    keys: dict[str, str] = field(default_factory=dict)
    """Each party's public CURVE key, in Z85; empty where links are plain."""

    @property
    def max_message_bytes(self) -> int:
        """Room for the largest honest message: a step that lists every id with an address."""
        return 4096 + sum(2 * len(name.encode()) + 256 for name in self.ids)

    @cached_property
    def rows(self) -> dict[str, int]:
        """Each id's place in `ids`."""
        return {name: row for row, name in enumerate(self.ids)}

    def absent(self, step: int) -> set[str]:
        """Who, by the plan, is not running as this step begins. One killed at it still is."""
        kills = [(at + 1, False, name) for name, at in self.kill]
        joins = [(at, True, name) for name, at in self.join]
        running: dict[str, bool] = {}
        for at, starts, name in sorted(kills + joins):
            running[name] = starts if at <= step else running.get(name, not starts)
        return {name for name in running if not running[name]}

    @property
    def last_fault(self) -> int:
        """The step of the last planned kill or join, before which the run does not stop."""
        return max((step for _, step in self.kill + self.join), default=0)

    def deadline_of(self, step: int) -> float:
        """The first step has to open every link, which takes several times as long as using it."""
        return self.deadline if step else 3 * self.deadline

    def logs_step(self, step: int) -> bool:
        """Whether logs hold this step: all of the first, then as many again for each doubling."""
        if self.log_every:
            return step % self.log_every == 0
        dense = min(256, max(8, 16384 // len(self.ids)))
        return step % (1 << (step // dense).bit_length()) == 0

    def save(self, path: Path) -> None:
        text = json.dumps({"format": FORMAT, **asdict(self)}, indent=1, ensure_ascii=False)
        path.write_text(text + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: Path) -> "Swarm":
        """Raises ValueError, naming the file, if it is not one that `save` wrote."""
        try:
            fields = json.loads(path.read_text(encoding="utf-8-sig"))
            version = fields.pop("format")
            if version != FORMAT:
                raise ValueError(f"format {version} needs a newer crowdcache")
            for fault in ("kill", "join"):
                fields[fault] = tuple((name, step) for name, step in fields.get(fault, ()))
            return cls(**{**fields, "ids": tuple(fields["ids"])})
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise ValueError(f"{path}: not a usable swarm file ({error})") from None
