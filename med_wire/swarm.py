"""The settings that every party of a run shares. Nothing here is secret."""

import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from med_input.code import label
from med_input.stored import FORMATS, naming, write_atomically
from med_wire.link_faults import LinkFaults
from med_wire.plan import Moments, Plan

_TERMS_OF_FORMAT_1 = ("max_price", "gamma")
_OPTIONS_OF_FORMAT_1 = ("alpha", "beta")


def default_deadline(devices: int, secure: bool = False) -> float:
    """Seconds that a step may take. It grows with the swarm, which may share one machine, and
    whose first step has a handshake for every link. In a fixed area, links grow as N²."""
    return 5 + devices / (5 if secure else 25) + min((devices // 100) ** 2, 300)


def period_range(pace: float | tuple[float, float] | None, devices: int) -> tuple[float, float]:
    """The periods of own clocks. By default, slow enough for the swarm to share one machine."""
    pace = pace or max(0.05, devices / 200)
    return pace if isinstance(pace, tuple) else (pace, pace)


@dataclass(frozen=True)
class Swarm:
    """The contents of `swarm.json`."""

    ids: tuple[str, ...]
    """Every device that may take part, in the order in which sums run."""
    algorithm: str = "dcrowdcache-m"
    """A built-in name, or a reference to a user's code; as is `game`."""
    options: dict[str, Any] = field(default_factory=dict)
    """The algorithm's options that the user gave."""
    game: str = "storage"
    terms: dict[str, Any] = field(default_factory=dict)
    """The game's public terms at the start."""
    shape: tuple[int, ...] = ()
    """Of an action: `()` for a number, `(n,)` for a vector. If lengths differ, the longest."""
    signed: bool = False
    """Whether any device may add less than zero to the total, which is a public fact."""
    unit: str = ""
    tol: float = 1e-4
    max_iterations: int = 200_000
    steps: int | None = None
    """If set, the run takes exactly this many, and ends as `finished`."""
    forever: bool = False
    pace: float | None = None
    """Seconds between the starts of steps, if they follow the wall clock."""
    live: bool = False
    """Whether things may change as it runs. There is then a provider, and parties watch for
    changes and admissions."""
    last_change: int = 0
    """The step of the last planned change of a term or of a private value."""
    deadline: float = 10.0
    """Seconds after which a device that has not finished a step is dropped."""
    patience: float = 60.0
    """Seconds that a device waits for a silent orchestrator, and it for absent devices."""
    kill: Moments = ()
    leave: Moments = ()
    join: Moments = ()
    cycle: int | None = None
    """The steps after which the kills, leaves and joins repeat, if they do."""
    once: tuple[str, ...] = ()
    """The devices whose events do not repeat."""
    seats: dict[str, str] = field(default_factory=dict)
    """For each device that the network does not list, the one in whose place it moves."""
    drop: float = 0.0
    """The chance of losing a message, which is then asked for again."""
    capture_steps: int = 0
    """Messages of the steps before this one are recorded."""
    log_every: int | None = None
    keys: dict[str, str] = field(default_factory=dict)
    """Each party's public CURVE key, in Z85; empty where links are plain."""
    format: int = FORMATS.swarm
    """The version of the file that this came from."""
    link_faults: LinkFaults | None = None
    own_clocks: tuple[float, float] | None = None
    """The range of the devices' periods, in seconds, if each has its own clock. `pace` is then the
    longest."""
    orchestrated: bool = True
    """False if the devices find their neighbours themselves."""
    contribution_shape: tuple[int, ...] | None = None
    """Of what a device adds to the total, if the game says that this is not its action."""
    limits: int = 0
    """How many limits the devices share."""
    liars: dict[str, float] = field(default_factory=dict)
    """What each device that is to misreport adds to its offer."""
    swarm_name: str = ""
    """Keeps apart two swarms with no orchestrator that play one game."""
    waits_for_ever: bool = False
    """Whether parties outlast any absence of the others, whatever the `patience`."""
    driven: bool = False
    """Whether each step waits for another program to give its positions or links."""

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """Released rules read a term or an option as an attribute, such as `swarm.gamma`."""
            for group in ("terms", "options"):
                if name in vars(self).get(group, ()):
                    return vars(self)[group][name]
            if name in _OPTIONS_OF_FORMAT_1:
                return None
            raise AttributeError(f"the swarm has no setting, term or option {name!r}")

    @property
    def size(self) -> int:
        """About how many devices take part at once."""
        return len(self.ids) - len(self.seats)

    @property
    def numbers(self) -> int:
        """How many numbers an action has."""
        return math.prod(self.shape)

    @property
    def total_shape(self) -> tuple[int, ...]:
        return self.shape if self.contribution_shape is None else self.contribution_shape

    @property
    def plain_sum(self) -> bool:
        """Whether the total is the sum of the actions, and no limit is shared."""
        return self.contribution_shape is None and not self.limits

    @property
    def point_numbers(self) -> int:
        """How many numbers the total and the multipliers have together."""
        return math.prod(self.total_shape) + self.limits

    @cached_property
    def tag(self) -> str:
        """What parties must have in common. A user's class counts by its name, wherever it lies."""
        names = [label(name).rpartition(":")[2] for name in (self.game, self.algorithm)]
        terms = json.dumps([self.terms, self.total_shape, self.limits], sort_keys=True)
        checksum = f"{zlib.crc32(terms.encode()):08x}"
        return "/".join(filter(None, (self.swarm_name, *names, checksum)))

    @property
    def needs_orchestrator(self) -> bool:
        """Whether a party gives up once the orchestrator has been silent for the `patience`."""
        return not (self.own_clocks or self.waits_for_ever)

    @property
    def stops_itself(self) -> bool:
        """Whether the run ends once the devices have settled."""
        return self.steps is None and not (self.forever or self.driven)

    @property
    def max_message_bytes(self) -> int:
        """Room for the largest honest message: a step that lists every id with an address."""
        return 4096 + sum(2 * len(name.encode()) + 256 for name in self.ids)

    @cached_property
    def rows(self) -> dict[str, int]:
        """Each id's place in `ids`."""
        return {name: row for row, name in enumerate(self.ids)}

    @cached_property
    def plan(self) -> Plan:
        moments = {"kill": self.kill, "leave": self.leave, "join": self.join}
        return Plan(moments, self.cycle, self.once)

    def seat(self, name: str) -> str:
        """The id in the network whose position and links are this device's."""
        return self.seats.get(name, name)

    def carries(self, sender: str, receiver: str) -> bool:
        """Whether the link between two devices in range of each other works in this direction."""
        faults, ends = self.link_faults, (self.seat(sender), self.seat(receiver))
        return not faults or ends[0] == ends[1] or faults.carries(*ends)

    def directions(
        self, name: str, neighbours: Sequence[str]
    ) -> tuple[Sequence[str], Sequence[str]]:
        """Those of its neighbours that can hear this device, and those that it can hear."""
        if not (self.link_faults and self.link_faults.has_one_way_links):
            return neighbours, neighbours
        hear_it = [other for other in neighbours if self.carries(name, other)]
        return hear_it, [other for other in neighbours if self.carries(other, name)]

    def absent(self, step: int) -> set[str]:
        """Who, by the plan, is not running as this step begins. One killed at it still is."""
        return self.plan.absent(step)

    def present(self, step: int) -> list[str]:
        """The rest, in order."""
        return [name for name in self.ids if self.plan.running(name, step)]

    @property
    def last_fault(self) -> int:
        """The step of the last planned event, before which the run does not stop."""
        return max(self.plan.last, self.last_change)

    def deadline_of(self, step: int) -> float:
        """The first step has to open every link, which takes several times as long as using it."""
        return self.deadline if step else 3 * self.deadline

    def logs_step(self, step: int) -> bool:
        """Whether logs hold this step. A run that stops itself logs all of the first, then as many
        again for each doubling. Any other is sampled evenly, as its late steps matter as much."""
        every, dense, last = self._log_spacing
        return step % (every or 1 << (step // dense).bit_length()) == 0 or step == last

    @cached_property
    def _log_spacing(self) -> tuple[int | None, int, int | None]:
        """The steps between two that are logged, if that is fixed; how many are logged for each
        doubling if it is not; and a last step that is logged too."""
        dense = min(256, max(8, 16384 // max(self.size, 1)))
        if self.log_every:
            return self.log_every, dense, None
        if self.steps:
            samples = min(1000, max(16, 262144 // self.size))
            return math.ceil(self.steps / samples), dense, self.steps - 1
        return math.ceil(self.size / 32) if self.forever or self.driven else None, dense, None

    def save(self, path: Path) -> None:
        text = json.dumps({**asdict(self), "format": FORMATS.swarm}, indent=1, ensure_ascii=False)
        with naming(path), write_atomically(path) as file:
            file.write(text.encode() + b"\n")

    @classmethod
    def load(cls, path: Path) -> "Swarm":
        """Raises ValueError, naming the file, if it is not one that `save` wrote."""
        try:
            fields = json.loads(path.read_text(encoding="utf-8-sig"))
            if fields["format"] == 1:
                fields["terms"] = {n: fields.pop(n) for n in _TERMS_OF_FORMAT_1 if n in fields}
                fields["options"] = {n: fields.pop(n, None) for n in _OPTIONS_OF_FORMAT_1}
                fields["unit"] = "GB"
            elif fields["format"] not in (2, FORMATS.swarm):
                raise ValueError(f"format {fields['format']} needs a newer crowdcache")
            for kind in ("kill", "leave", "join"):
                fields[kind] = tuple((name, step) for name, step in fields.get(kind, ()))
            fields.update({n: tuple(fields[n]) for n in ("ids", "shape", "once") if n in fields})
            if faults := fields.get("link_faults"):
                arcs = tuple((source, target) for source, target in faults["arcs"])
                fields["link_faults"] = LinkFaults(**{**faults, "arcs": arcs})
            if fields.get("own_clocks"):
                fields["own_clocks"] = tuple(fields["own_clocks"])
            if fields.get("contribution_shape") is not None:
                fields["contribution_shape"] = tuple(fields["contribution_shape"])
            return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise ValueError(f"{path}: not a usable swarm file ({error})") from None
