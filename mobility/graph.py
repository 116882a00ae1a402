"""Whether links connect the devices, at one step or over many."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mobility.arrays import Floats, Ints
from mobility.geometry import distances
from mobility.network import Frame, Network

MODEL_SURVEY_STEPS = 1000


class Union:
    """The parts that `count` devices fall into, under all the links added since the last reset."""

    def __init__(self, count: int) -> None:
        self._devices = np.arange(count)
        self.reset()

    def reset(self) -> None:
        self._roots = self._devices  # for each device, the first device of its part
        self.count = len(self._devices)
        """The number of parts."""

    @property
    def labels(self) -> Ints:
        """Each device's part, numbered from 0 in the order of the parts' first devices."""
        return (np.cumsum(self._roots == self._devices) - 1)[self._roots]

    def add(self, links: Ints) -> None:
        if self.count <= 1 or not len(links):
            return
        roots = self._roots.copy()
        first, second = roots[links[:, 0]], roots[links[:, 1]]
        while len(crossing := np.flatnonzero(first != second)):
            first, second = first[crossing], second[crossing]
            np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
            while ((above := roots[roots]) != roots).any():
                roots = above
            first, second = roots[first], roots[second]
        self._roots = roots
        self.count = int(np.count_nonzero(roots == self._devices))


def parts(count: int, links: Ints) -> Ints:
    """Each device's part, numbered from 0 in the order of the parts' first devices."""
    union = Union(count)
    union.add(links)
    return union.labels


def joining_range(
    network: Network, frame: Frame, among: Sequence[int] | Ints | None = None
) -> float | None:
    """The smallest common radio range, in metres, that connects the devices in this frame.

    None if no range would: a file gives the links, or one of the devices is absent.
    """
    if network.ranges is None or frame.positions is None:
        return None
    points = frame.positions if among is None else frame.positions[np.asarray(among, dtype=int)]
    if np.isnan(points).any():
        return None
    return _longest_tree_edge(points, network.geographic)


def _longest_tree_edge(points: Floats, geographic: bool) -> float:
    """The longest edge of the minimum spanning tree, by Prim's method."""
    longest, nearest = 0.0, np.full(len(points), math.inf)
    joined = 0
    while len(points) > 1:
        point = points[joined]
        points, nearest = np.delete(points, joined, axis=0), np.delete(nearest, joined)
        apart = distances(points, np.broadcast_to(point, points.shape), geographic)
        nearest = np.minimum(nearest, apart)
        joined = int(nearest.argmin())
        longest = max(longest, float(nearest[joined]))
    return longest


@dataclass(frozen=True)
class Survey:
    """How well a network connects over the steps that were looked at."""

    devices: int
    steps: int
    """How many steps were looked at."""
    duration: float | None
    """The seconds that one pass of a trace covers."""
    mean_degree: float
    parts_at_start: int
    parts: int
    """Under the links of all those steps together."""
    window: int | None
    """The paper's B: the most steps in a row that it took for the links to connect everyone."""
    strangers: tuple[str, ...]
    """The devices that never met the largest group."""
    complete: bool
    """Whether later steps can bring no new link, so that `parts` and `strangers` are final."""


def survey(network: Network, steps: int | None = None) -> Survey:
    """Look at the first `steps`: by default a trace's whole pass, or 1000 steps of a model."""
    whole = 1 if network.still else network.steps
    steps = steps or whole or MODEL_SURVEY_STEPS
    count = len(network.ids)
    ever, lately = Union(count), Union(count)
    links = waited = window = 0
    for frame in islice(network.frames(), steps):
        links += len(frame.links)
        ever.add(frame.links)
        lately.add(frame.links)
        waited += 1
        if lately.count == 1:
            window, waited = max(window, waited), 0
            lately.reset()
    labels = ever.labels
    outside = np.flatnonzero(labels != np.bincount(labels).argmax())
    seconds = network.step_seconds
    return Survey(
        devices=count,
        steps=steps,
        duration=network.steps * seconds if network.steps and seconds else None,
        mean_degree=2 * links / (count * steps),
        parts_at_start=int(parts(count, next(network.frames()).links).max()) + 1,
        parts=ever.count,
        window=window or None,
        strangers=tuple(network.ids[index] for index in outside),
        complete=whole is not None and steps >= whole,
    )
