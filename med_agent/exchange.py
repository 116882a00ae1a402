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
        self.ready = False
        """Whether the last message heard completed its round."""
        self.finished = False
        self._rule = rule
        self._heard: dict[int, dict[str, Message]] = {1: {}, 2: {}}
        self._awaited = {1: set(neighbours), 2: set(neighbours)}
        self._sent: dict[int, list[Send]] = {}

    def start(self) -> list[Send]:
        first = self._keep(1, [(self.neighbours, self._rule.first(self.step, self.neighbours))])
        if self._rule.second_needs_first:
            return first + self.advance()
        return first + self._send_second({}) + self.advance()

    def hear(self, message: Message) -> bool:
        """Keep a message of this step, if it is one that is awaited."""
        round_, sender = self._rule.rounds.get(type(message)), message.sender
        if round_ is None or sender not in self._awaited[round_] or not self._rule.fits(message):
            return False
        self._awaited[round_].remove(sender)
        self._heard[round_][sender] = message
        self.ready = not self._awaited[round_]
        return True

    def advance(self) -> list[Send]:
        """Go on as far as the messages heard allow."""
        if self._awaited[1]:
            return []
        sends = self._send_second(self._in_order(1)) if self.withholding else []
        if not self._awaited[2]:
            self._rule.update(self._in_order(1), self._in_order(2))
            self.finished = True
        return sends

    @property
    def withholding(self) -> bool:
        """Whether its own round two still waits for round one."""
        return 2 not in self._sent

    @property
    def awaited(self) -> list[str]:
        """The neighbours that hold it up."""
        return sorted(self._awaited[1] if self.withholding else self._awaited[1] | self._awaited[2])

    @property
    def outstanding(self) -> int:
        first, second = len(self._awaited[1]), len(self._awaited[2])
        return (first or second) if self._rule.second_needs_first else first + second

    def requests(self) -> list[Send]:
        """Ask again for all that is overdue."""
        name, due = self._rule.name, (1,) if self.withholding else (1, 2)
        return [(sorted(self._awaited[r]), Resend(name, self.step, r)) for r in due]

    def repeat(self, request: Resend) -> list[Send]:
        sent = self._sent.get(request.round, ())
        return [([request.sender], message) for to, message in sent if request.sender in to]

    def give_up(self, names: Iterable[str]) -> list[Send]:
        """Go on without those of `names` that still owe a message."""
        for name in names:
            if name in self._awaited[1] or name in self._awaited[2]:
                self.missed.append(name)
                for round_ in (1, 2):
                    self._awaited[round_].discard(name)
                    self._heard[round_].pop(name, None)
        return self.advance()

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

    def _in_order(self, round_: int) -> dict[str, Message]:
        """Sums in arrival order would differ from run to run in their last bits."""
        heard = self._heard[round_]
        return {name: heard[name] for name in self.neighbours if name in heard}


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
