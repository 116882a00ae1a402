"""What a rule may send in a round, and what reaches it. A device and the simulator share this."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from med_agent.rules import Rule
from med_wire.exits import RuleError
from med_wire.link_faults import LinkFaults
from med_wire.messages import Message, Send

_IMMUTABLE = frozenset({str, int, float, bool, bytes, type(None), np.float64})


def as_sends(said: Message | list[Send] | None, neighbours: Sequence[str]) -> list[Send]:
    """A rule gives one message for all, or a list of who gets what, or None for silence."""
    if said is None:
        return []
    return [(neighbours, said)] if hasattr(said, "_fields") else list(said)


def left_out(
    rule: Rule, step: int, round_: int, neighbours: Sequence[str], sends: list[Send]
) -> list[str]:
    """The neighbours that get no message. Raises RuleError if these sends are not allowed."""
    for _, message in sends:
        if rule.rounds.get(type(message)) != round_ or message[:2] != (rule.name, step):
            raise RuleError(
                f"in round {round_} the algorithm must send the type that its `rounds` names, "
                "with `self.name` as the sender and this `step`"
            )
    if len(sends) == 1 and sends[0][0] is neighbours:
        return []
    reached = [name for receivers, _ in sends for name in receivers]
    silent = set(neighbours).difference(reached)
    if len(silent) + len(reached) != len(neighbours):
        raise RuleError(
            f"in round {round_} the algorithm may send only to its neighbours, one message to each"
        )
    return sorted(silent)


def snapshot(message: Message) -> Message:
    """A message may be sent, or sent again, after the rule has changed an array that it holds."""
    if _IMMUTABLE.issuperset(map(type, message)):
        return message
    return message._make(map(copied, message))


def copied(value: Any) -> Any:
    """Much quicker than `copy.deepcopy`, for the few types that a message can hold."""
    if type(value) in _IMMUTABLE:
        return value
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, dict):
        return {key: copied(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(copied, value))
    return tuple(map(copied, value)) if isinstance(value, tuple) else value


class FaultyInbox:
    """Stands between a rule and the messages of its rounds, and loses or delays some of them."""

    def __init__(self, rule: Rule, faults: LinkFaults) -> None:
        self._rule, self._faults = rule, faults
        self._late: dict[int, list[tuple[int, Message]]] = {1: [], 2: []}
        """For each round, the messages on their way, and the steps at which they arrive."""

    def arrivals(self, step: int, round_: int, sent: dict[str, Message]) -> dict[str, Message]:
        """What arrives in this round, given what was sent in it. Of several messages from one
        sender it gives the newest, and leaves the others in the rule's `overtaken`."""
        rule, late = self._rule, self._late[round_]
        for sender, message in sent.items():
            lateness = self._faults.lateness(sender, rule.name, step, round_)
            if lateness is not None:
                late.append((step + lateness, message))
        due = [message for at, message in late if at <= step and rule.fits(message)]
        self._late[round_] = [pair for pair in late if pair[0] > step]
        newest = {message.sender: message for message in due}
        older = [message for message in due if newest[message.sender] is not message]
        rule.overtaken = older if round_ == 1 else [*rule.overtaken, *older]
        return newest


def inbox_for(rule: Rule) -> FaultyInbox | None:
    """None if every message that is sent arrives in its own step."""
    faults = rule.swarm.link_faults
    return FaultyInbox(rule, faults) if faults and (faults.delay or faults.loss) else None
