"""Which of the logged steps the page shows."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

# What a browser unpacks in about a second.
_MOST_FRAMES = 600
_MOST_NUMBERS = 200_000
_MOST_LINKS = 2_500_000
_FEWEST_FRAMES = 8


def room(numbers: int, links: int) -> int:
    """How many steps fit, if each has so many supplies and links."""
    most = min(_MOST_NUMBERS // max(numbers, 1), _MOST_LINKS // max(links, 1), _MOST_FRAMES)
    return max(most, _FEWEST_FRAMES)


def thinned(steps: Sequence[int], most: int, marked: Iterable[int]) -> list[int]:
    """At most `most` of `steps`: the first few, the last, both sides of the earlier of the
    `marked`, and the rest evenly. Thinned again with later steps, they are still even."""
    if len(steps) <= most:
        return list(steps)
    after = list(dict.fromkeys(bisect_left(steps, step) for step in marked))[: most // 8]
    sides = (side for index in after for side in (index - 1, index) if 0 <= side < len(steps))
    fixed = {*steps[: most // 4], steps[-1], *(steps[side] for side in sides)}
    stride = 1
    while len(kept := fixed.union(_first_of_each(steps, stride))) > most:
        stride *= 2
    return sorted(kept)


def _first_of_each(steps: Sequence[int], stride: int) -> Iterable[int]:
    return {step // stride: step for step in reversed(steps)}.values()
