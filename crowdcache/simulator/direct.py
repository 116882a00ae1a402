"""Any algorithm, by calling each device's own rule and handing its messages straight over."""

from collections.abc import Iterator, Sequence

import numpy as np

from crowdcache.simulator.engine import Logs
from med_agent.games import Game, PrivateValues, terms_of
from med_agent.rules import Rule, rule_class
from med_wire.codec import Codec
from med_wire.exits import RuleError
from med_wire.messages import Message
from med_wire.printing import Printer
from med_wire.swarm import Swarm
from mobility.arrays import Ints
from orchestrator.topology import neighbour_lists


class DirectEngine:
    """Calls the rules in the order in which a device's own process would.

    Args:
        swarm: The public settings.
        costs: Everyone's values at the start.
        logs: Each device's log.
        printer: If given, it is pointed at the log of each device that runs.
    """

    def __init__(
        self, swarm: Swarm, costs: PrivateValues, logs: Logs, printer: Printer | None = None
    ) -> None:
        self._swarm, self._logs, self._printer = swarm, logs, printer
        self._make = rule_class(swarm.algorithm)
        self._codec = Codec.of(self._make, swarm)
        self._first_costs = self._costs = costs
        self._game: Game | None = None
        """None until something has changed."""
        self.rules: list[Rule] = []
        self.running: str | None = None
        """The device whose rule is being called."""
        self._joined_at: dict[str, int] = {}
        self._new_epoch = self._changed = False
        self._links: Ints | None = None
        self._with_arrays = {
            schema.cls
            for schema in self._codec.schemas.values()
            if any(kind.read for kind in schema.kinds.values())
        }
        self.supply = self.gap = np.zeros(0)
        self.diverging = self.wants_epoch = False

    @property
    def stuck(self) -> str | None:
        """Why a device can never settle, if one has said so."""
        return next(filter(None, (rule.stuck for rule in self.rules)), None)

    def begin(self, rows: Ints) -> None:
        swarm, staying = self._swarm, {rule.name: rule for rule in self.rules}
        self._members, self.rules = [swarm.ids[row] for row in rows], []
        for name, row in zip(self._members, rows, strict=True):
            if name not in staying:
                self._run_as(name)
                staying[name] = self._make(name, self._first_costs.of(row), swarm, self._logs(name))
            self.rules.append(staying[name])
        self._joined_at = {n: self._joined_at[n] for n in self._members if n in self._joined_at}
        self._new_epoch, self._changed = True, self._game is not None
        self._links = self.running = None

    def change(self, game: Game, costs: PrivateValues) -> None:
        self._game, self._costs, self._changed = game, costs, True

    def step(self, step: int, links: Ints) -> tuple[Ints, Ints]:
        if self._changed:
            self._hand_over_changes()
        if self._new_epoch:
            self._begin(step)
        if links is not self._links:
            self._links, self._neighbours = links, neighbour_lists(self._members, links)
        said, sent = {}, []
        for rule, near in zip(self._each(), self._neighbours, strict=True):
            said[rule.name], size = self._carry(rule.first(step, near))
            sent.append(size * len(near))
        firsts = [{name: said[name] for name in near} for near in self._neighbours]
        seconds: dict[str, dict[str, Message]] = {name: {} for name in self._members}
        for rank, rule in enumerate(self._each()):
            sent[rank] += self._second(rule, step, self._neighbours[rank], firsts[rank], seconds)
        for rule, heard in zip(self._each(), firsts, strict=True):
            rule.update(heard, seconds[rule.name])
        self.supply = np.array([rule.supply for rule in self.rules], dtype=float)
        self.gap = np.array([rule.gap for rule in self.rules], dtype=float)
        self.diverging = any(rule.diverging for rule in self.rules)
        self.wants_epoch = any(rule.wants_epoch for rule in self.rules)
        return np.array([2 * len(near) for near in self._neighbours]), np.array(sent)

    def settled(self, rank: int) -> bool:
        return bool(self.rules[rank].settled)

    def _hand_over_changes(self) -> None:
        """Only a device whose terms or values differ hears of it."""
        assert self._game
        for rule in self._each():
            values = vars(self._costs.of(self._swarm.rows[rule.name]))
            same = all(np.array_equal(vars(rule.costs)[name], v) for name, v in values.items())
            if not same or not _same_terms(rule.game, self._game):
                rule.change(self._game, self._game.device_class(**values))
        self._changed = False

    def _begin(self, step: int) -> None:
        self._joined_at = {name: self._joined_at.get(name, step) for name in self._members}
        for rule in self._each():
            rule.joined_at, rule.wants_epoch = self._joined_at, False
            rule.begin(self._members)
        self._new_epoch = False

    def _second(
        self,
        rule: Rule,
        step: int,
        near: Sequence[str],
        heard: dict[str, Message],
        inboxes: dict[str, dict[str, Message]],
    ) -> int:
        """Deliver a device's second round, and return its bytes."""
        name, total, reached = rule.name, 0, list[str]()
        for receivers, message in rule.second(step, near, heard if rule.second_needs_first else {}):
            message, size = self._carry(message)
            total += size * len(receivers)
            reached += receivers
            for receiver in receivers:
                inboxes.get(receiver, {})[name] = message
        if reached != near and sorted(reached) != sorted(near):
            raise RuleError("the algorithm's `second` must send each neighbour exactly one message")
        return total

    def _carry(self, message: Message) -> tuple[Message, int]:
        """The message as it would arrive, sharing no array with its sender, and its size."""
        payload = self._codec.encode(message)
        copied = type(message) in self._with_arrays
        return self._codec.decode(payload) if copied else message, len(payload)

    def _each(self) -> Iterator[Rule]:
        for rule in self.rules:
            self.running = rule.name
            if self._printer:
                self._printer.log = rule.log
            yield rule
        self.running = None

    def _run_as(self, name: str) -> None:
        self.running = name
        if self._printer:
            self._printer.log = self._logs(name)


def _same_terms(one: Game, other: Game) -> bool:
    ours, theirs = terms_of(one), terms_of(other)
    return one is other or all(np.array_equal(ours[name], theirs[name]) for name in ours)
