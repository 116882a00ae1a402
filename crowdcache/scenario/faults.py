"""Checks that a scenario's kills and joins tell a story that can happen."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import pairwise

from crowdcache.scenario.values import Events, OptionError


def check_order(kill: Events, join: Events, max_iterations: int) -> None:
    """Each device's kills and joins must alternate, at rising steps within the run."""
    for device, history in _histories(kill, join).items():
        for (before, earlier), (step, option) in pairwise(history):
            if step == before:
                raise OptionError(option, f"{device}@{step} falls on the step of its {earlier}")
            if option == earlier:
                between = "join" if option == "kill" else "kill"
                raise OptionError(
                    option, f"{device}@{step} follows {device}@{before} with no {between} between"
                )
        step, option = history[-1]
        if step >= max_iterations:
            raise OptionError(
                option, f"{device}@{step} would never happen: --max-iterations is {max_iterations}"
            )


def check_members(kill: Events, join: Events, ids: Sequence[str]) -> None:
    """The devices named must exist, and the swarm must never be empty."""
    known = set(ids)
    present = len(ids)
    change: Counter[int] = Counter()
    for device, history in _histories(kill, join).items():
        first = history[0][1]
        if device not in known:
            near = get_close_matches(device, ids, n=1, cutoff=0.75)
            hint = f"did you mean {near[0]!r}?" if near else f"they are {ids[0]!r} to {ids[-1]!r}"
            raise OptionError(first, f"names {device!r}, which is not a device; {hint}")
        present -= first == "join"
        for step, option in history:
            change[step] += 1 if option == "join" else -1
    for step in sorted({0, *change}):
        present += change[step]
        if present == 0:
            option = "kill" if change[step] else "join"
            raise OptionError(option, f"leaves no device present at step {step}")


def _histories(kill: Events, join: Events) -> dict[str, list[tuple[int, str]]]:
    histories = defaultdict(list)
    for option, events in (("kill", kill), ("join", join)):
        for device, step in events:
            histories[device].append((step, option))
    return {device: sorted(history) for device, history in histories.items()}
