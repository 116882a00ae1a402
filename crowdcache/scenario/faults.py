"""Checks that a scenario's kills, leaves and joins tell a story that can happen."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from crowdcache.scenario.values import Events, OptionError
from med_input import InputError


class Move(NamedTuple):
    """A device comes or goes."""

    step: int
    kind: str
    """`kill`, `leave` or `join`."""
    device: str
    error: Callable[[str], InputError] = InputError
    """Makes the error that points to where the user asked for it."""


def flagged_moves(kill: Events, join: Events) -> list[Move]:
    return [
        Move(step, option, device, partial(OptionError, option))
        for option, events in (("kill", kill), ("join", join))
        for device, step in events
    ]


def check_order(moves: Iterable[Move], limit: float, limit_option: str) -> None:
    """Each device must come and go in turn, at rising steps within the run."""
    for device, history in _histories(moves).items():
        for earlier, move in pairwise(history):
            this = f"{device}@{move.step}"
            if move.step == earlier.step:
                raise move.error(f"{this} falls on the step of its {earlier.kind}")
            if (move.kind == "join") == (earlier.kind == "join"):
                between = "kill" if move.kind == "join" else "join"
                raise move.error(
                    f"{this} follows {device}@{earlier.step} with no {between} between"
                )
        last = history[-1]
        if last.step >= limit:
            flag = limit_option.replace("_", "-")
            raise last.error(f"{device}@{last.step} would never happen: --{flag} is {limit}")


def check_members(moves: Iterable[Move], ids: Sequence[str]) -> None:
    """The devices named must exist, and the swarm must never be empty."""
    known = set(ids)
    present = len(ids)
    change: Counter[int] = Counter()
    blamed: dict[int, Move] = {}
    for device, history in _histories(moves).items():
        if device not in known:
            raise history[0].error(f"names {device!r}, which is not a device; {hint(device, ids)}")
        if history[0].kind == "join":
            present -= 1
            blamed.setdefault(0, history[0])
        for move in history:
            change[move.step] += 1 if move.kind == "join" else -1
            if move.kind != "join":
                blamed[move.step] = move
    for step in sorted({0, *change}):
        present += change[step]
        if present == 0:
            raise blamed[step].error(f"leaves no device present at step {step}")


def hint(device: str, ids: Sequence[str]) -> str:
    """What to say after "not a device"."""
    near = get_close_matches(device, ids, n=1, cutoff=0.75)
    return f"did you mean {near[0]!r}?" if near else f"they are {ids[0]!r} to {ids[-1]!r}"


def _histories(moves: Iterable[Move]) -> dict[str, list[Move]]:
    histories = defaultdict(list)
    for move in sorted(moves, key=lambda move: move[:2]):
        histories[move.device].append(move)
    return histories
