"""Names for the arrays that this package passes around."""

from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
_Time = TypeVar("_Time", np.int64, np.float64)


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The ranges `start, start + 1, …` of the given lengths, end to end."""
    shifts: Ints = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return shifts + np.arange(len(shifts))


def as_links(first: Ints, second: Ints, count: int) -> Ints:
    """Pairs among `count` devices as links: shape (E, 2), i < j, sorted, each once."""
    bits = count.bit_length()
    keys = np.minimum(first, second) << bits | np.maximum(first, second)
    keys.sort()
    repeated = keys[1:] == keys[:-1]
    if repeated.any():
        keys = np.delete(keys, np.flatnonzero(repeated))
    return np.column_stack((keys >> bits, keys & (1 << bits) - 1))


def merged(starts: NDArray[_Time], ends: NDArray[_Time]) -> NDArray[_Time]:
    """The union of intervals, as sorted rows of start and end."""
    starts, ends = np.sort(starts), np.sort(ends)
    opens = np.ones(len(starts), dtype=bool)
    opens[1:] = starts[1:] > ends[:-1]
    return np.column_stack((starts[opens], ends[np.roll(opens, -1)]))


def renumbering(kept: Ints, count: int) -> Ints:
    """For each of `count` devices, its place in `kept`, or -1."""
    place = np.full(count, -1)
    place[kept] = np.arange(len(kept))
    return place


def among_sorted(keys: Ints, known: Ints) -> Flags:
    """`np.isin` for a sorted `known`, without the sort, which would take most of a large step."""
    padded = np.append(known, -1)
    found: Flags = padded[known.searchsorted(keys)] == keys
    return found
