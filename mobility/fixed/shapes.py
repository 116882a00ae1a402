"""The graphs that have names. Each links devices in the order of their ids."""

import math
from collections.abc import Callable

import numpy as np

from med_input import limits
from med_input.errors import InputError
from mobility.arrays import Ints, as_links
from mobility.fixed.edges import Edges
from mobility.recordings import numbered


def _line(devices: Ints) -> tuple[Ints, Ints]:
    return devices[:-1], devices[1:]


def _ring(devices: Ints) -> tuple[Ints, Ints]:
    return (devices, np.roll(devices, -1)) if len(devices) > 2 else _line(devices)


def _star(devices: Ints) -> tuple[Ints, Ints]:
    return np.zeros_like(devices[1:]), devices[1:]


def _grid(devices: Ints) -> tuple[Ints, Ints]:
    """Filled row by row, and as nearly square as the number allows."""
    width = math.ceil(math.sqrt(len(devices)))
    with_left = devices[devices % width > 0]
    with_above = devices[width:]
    return np.append(with_left - 1, with_above - width), np.append(with_left, with_above)


def _complete(devices: Ints) -> tuple[Ints, Ints]:
    if math.comb(len(devices), 2) > limits.CANDIDATE_PAIRS:
        raise InputError(
            f"a complete graph of {len(devices):,} devices has more than the limit of "
            f"{limits.CANDIDATE_PAIRS:,} links"
        )
    first, second = np.triu_indices(len(devices), 1)
    return first, second


SHAPES: dict[str, Callable[[Ints], tuple[Ints, Ints]]] = {
    "ring": _ring,
    "line": _line,
    "star": _star,
    "grid": _grid,
    "complete": _complete,
}


def shaped(name: str, count: int) -> Edges:
    links = as_links(*SHAPES[name](np.arange(count)), count)
    origin = "in a complete graph" if name == "complete" else f"in a {name}"
    return Edges(numbered(count), (links,), origin, named=False)
