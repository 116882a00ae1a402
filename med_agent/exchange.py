"""The two rounds of one step, between a device and its neighbours."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from med_agent.rules import Rule
from med_wire.exits import RuleError
from med_wire.messages import Message, Resend, Send

_IMMUTABLE = frozenset({str, int, float, bool, bytes, type(None), np.float64})


class Exchange:
    """Collects one message a round from each neighbour, in any order, and then updates the rule.

    It outlives its step, to repeat its own messages for neighbours that lost them.
    """

    def __init__(self, rule: Rule, step: int, neighbours: Sequence[str]) -> None:
        self.step = step
        self.neighbours = neighbours
        self.missed: list[str] = []
        """The neighbours that were given up on."""
        self.finished = False
        self._rule = rule
        self._heard: dict[int, dict[str, Message]] = {
            1: dict.fromkeys(neighbours),
            2: dict.fromkeys(neighbours),
        }
        """None while awaited. They are in the neighbours' order from the start, since sums in
        arrival order would differ from run to run in their last bits."""
        self._owed = {1: len(neighbours), 2: len(neighbours)}
        self._sent: dict[int, list[Send]] = {}

    def start(self) -> list[Send]:
        first = self._keep(1, [(self.neighbours, self._rule.first(self.step, self.neighbours))])
        if self._rule.second_needs_first:
            return first + self.advance()
        return first + self._send_second({}) + self.advance()

    def hear(self, messages: list[Message]) -> list[Message]:
        """Keep the messages that are awaited, and return the others."""
        step, rounds, fits = self.step, self._rule.rounds, self._rule.fits
        others = []
        for message in messages:
            if type(message) in rounds and message.step == step:
                round_, sender = rounds[type(message)], message.sender
                heard = self._heard[round_]
                if sender in heard and heard[sender] is None and fits(message):
                    heard[sender] = message
                    self._owed[round_] -= 1
                    continue
            others.append(message)
        return others

    def advance(self) -> list[Send]:
        """Go on as far as the messages heard allow."""
        if self._owed[1]:
            return []
        sends = [] if 2 in self._sent else self._send_second(dict(self._heard[1]))
        if not self._owed[2]:
            self._rule.update(self._heard[1], self._heard[2])
            self._heard, self.finished = {1: {}, 2: {}}, True
        return sends

    @property
    def withholding(self) -> bool:
        """Whether its own round two still waits for round one."""
        return 2 not in self._sent

    @property
    def awaited(self) -> list[str]:
        """The neighbours that hold it up."""
        return sorted({name for round_ in self._open_rounds for name in self._owing(round_)})

    @property
    def outstanding(self) -> int:
        first, second = self._owed[1], self._owed[2]
        return (first or second) if self._rule.second_needs_first else first + second

    def requests(self) -> list[Send]:
        """Ask again for all that is overdue."""
        name = self._rule.name
        return [(self._owing(r), Resend(name, self.step, r)) for r in self._open_rounds]

    def repeat(self, request: Resend) -> list[Send]:
        sent = self._sent.get(request.round, ())
        return [([request.sender], message) for to, message in sent if request.sender in to]

    def give_up(self, names: Iterable[str]) -> list[Send]:
        """Go on without those of `names` that still owe a message."""
        owing = {*self._owing(1), *self._owing(2)}
        for name in sorted(owing.intersection(names)):
            self.missed.append(name)
            for round_, heard in self._heard.items():
                if heard.pop(name) is None:
                    self._owed[round_] -= 1
        return self.advance()

    @property
    def _open_rounds(self) -> tuple[int, ...]:
        return (1,) if self.withholding else (1, 2)

    def _owing(self, round_: int) -> list[str]:
        return [name for name, message in self._heard[round_].items() if message is None]

    def _send_second(self, firsts: dict[str, Message]) -> list[Send]:
        sends = self._keep(2, self._rule.second(self.step, self.neighbours, firsts))
        if not self.missed and sum([len(to) for to, _ in sends]) != len(self.neighbours):
            raise RuleError("the algorithm's `second` must give each neighbour exactly one message")
        return sends

    def _keep(self, round_: int, sends: list[Send]) -> list[Send]:
        """A message may be sent again after the rule has changed an array that it holds."""
        rule = self._rule
        kept = self._sent[round_] = []
        for to, message in sends:
            if rule.rounds.get(type(message)) != round_ or message[:2] != (rule.name, self.step):
                raise RuleError(
                    f"in round {round_} the algorithm must send the type that its `rounds` names, "
                    "with `self.name` as the sender and this `step`"
                )
            kept.append((to, _snapshot(message)))
        return kept


def _snapshot(message: Message) -> Message:
    if _IMMUTABLE.issuperset(map(type, message)):
        return message
    return message._make(map(_copy, message))


def _copy(value: Any) -> Any:
    """Much quicker than `copy.deepcopy`, for the few types that a message can hold."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, dict):
        return {key: _copy(part) for key, part in value.items()}
    return tuple(map(_copy, value)) if isinstance(value, list | tuple) else value
