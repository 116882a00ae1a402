"""What the parts of a device share, and the work that they leave for whoever runs it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from med_agent.games import PrivateValues, Values
from med_agent.rounds import copied
from med_agent.rules import belief_of, make_rule, offer_of
from med_wire.changes import Change
from med_wire.events import DeviceStepped, Event, LinksChanged, TotalBelieved, UnknownEvent, Warned
from med_wire.journal import Discards
from med_wire.messages import ORCHESTRATOR, Message, Send
from med_wire.swarm import Swarm

_TO_ORCHESTRATOR = (ORCHESTRATOR,)
_FIRST_REST = 0.02
"""Seconds before a device that lacks the terms says hello again. They double each time."""


class LinkUpdate(NamedTuple):
    """How the device's links must change."""

    opened: Mapping[str, str] = {}
    """The address of each party that it now writes to."""
    idle: Sequence[str] = ()
    """Out of range, but they may come back."""
    closed: Sequence[str] = ()
    keys: Mapping[str, str | None] = {}
    """Public keys to admit; None for one to refuse."""
    replaces_all: bool = False
    """Whether links to all devices but those `opened` are closed."""
    members_changed_at: int | None = None


class DeviceResult(NamedTuple):
    """What a device logs as it ends."""

    offer: Values
    belief: TotalBelieved | None


@dataclass(slots=True)
class Work:
    """What a device wants done, in this order, before it is called again."""

    links: list[LinkUpdate] = field(default_factory=list)
    dated_changes: list[Change] = field(default_factory=list)
    """Changes that came with no step, and now have one, which a restart must find."""
    epoch_keys: list[tuple[int, bytes]] = field(default_factory=list)
    """The rule's secret for each new epoch, which an audit of a capture needs."""
    events: list[Event] = field(default_factory=list)
    """For its log."""
    sends: list[Send] = field(default_factory=list)
    wake_at: float = 0.0
    """When to call `tick`, unless a message comes first."""
    expecting: int = 1
    """How many messages may pile up before it must hear them."""


class StepLog:
    """Logs a device's steps, and before each, how its links have changed since the last."""

    def __init__(self, log: Callable[[Event], None]) -> None:
        self._log = log
        self._neighbours: Sequence[str] = ()
        self._near: set[str] = set()

    def record(self, stepped: DeviceStepped) -> None:
        neighbours = stepped.neighbours or ()
        if neighbours != self._neighbours:
            before, now = self._near, set(neighbours)
            gained = [name for name in neighbours if name not in before]
            lost = [name for name in self._neighbours if name not in now]
            if gained or lost:
                self._log(LinksChanged(stepped.step, gained, lost))
            self._neighbours, self._near = neighbours, now
        self._log(stepped)


class DeviceState:
    """`seed` is for the rule's generator; without one, it is seeded by the system."""

    def __init__(
        self,
        name: str,
        values: PrivateValues,
        swarm: Swarm,
        address: str,
        now: float,
        seed: Sequence[int] | None,
        key: str | None = None,
    ) -> None:
        self.name, self.swarm, self.address = name, swarm, address
        self.work = Work()
        self.status: str | None = None
        """How its part in the run ended, once it has."""
        self.reported_result: DeviceResult | None = None
        """On its own clock, its result when it last reported a step, if it had settled."""
        self.step = self.epoch = -1
        self.neighbours_step = -1
        """On own clocks, the latest that a neighbour has named."""
        self.members: tuple[str, ...] = ()
        self.joined_at: dict[str, int] = {}
        """The step at which each member was last admitted. A change makes a new dict."""
        self.neighbours: Sequence[str] = ()
        """It is the same object for as long as they do not change."""
        self.cut_off: str | None = None
        """What it lacks, while it hears nobody whom it should."""
        self.hello_at = now
        """When it says hello, if the orchestrator has been silent since it last reported."""
        self.longest_rest = min(swarm.deadline, swarm.patience) / 5
        self.rest = min(_FIRST_REST, self.longest_rest) if swarm.live else self.longest_rest
        self.discard = Discards(self._log_line)
        self.steps = StepLog(self.log)
        self.rule = make_rule(name, values, swarm, self._log_line, seed, key)

    def log(self, event: Event) -> None:
        self.work.events.append(event)

    def stepped(self, step: int, neighbours: Sequence[str]) -> DeviceStepped:
        rule = self.rule
        offer = copied(offer_of(rule))
        return DeviceStepped(step, neighbours, offer, rule.gap, bool(rule.settled))

    @property
    def converged_result(self) -> DeviceResult | None:
        """The result on which the orchestrator ended the run, if the rule may have moved since. On
        its own clock it ticks until it hears of the end, and may forget those who heard sooner."""
        return self.reported_result if self.status == "converged" else None

    def present_result(self) -> DeviceResult:
        if belief := belief_of(self.rule):
            belief.total, belief.reported = copied(belief.total), copied(belief.reported)
        return DeviceResult(copied(offer_of(self.rule)), belief)

    def note_cut_off(self, why: str | None) -> None:
        """Log it when the device is cut off, and when it no longer is."""
        if why != self.cut_off:
            self.cut_off, message = why, f"cut off: {why}" if why else "no longer cut off"
            self.log(Warned(step=self.step if self.step >= 0 else None, message=message))

    def tell_orchestrator(self, message: Message) -> None:
        self.work.sends.append((_TO_ORCHESTRATOR, message))

    def _log_line(self, event: str, **fields: Any) -> None:
        """Copied, since the rule may change an array before the line is written."""
        self.log(UnknownEvent(event, copied(fields)))
