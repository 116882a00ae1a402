"""Whether links connect the devices, at one step or over many."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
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
        numbers: Ints = np.cumsum(self._roots == self._devices) - 1
        return numbers[self._roots]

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


@dataclass(frozen=True, eq=False)
class Survey:
    """How well a network connects over its first `steps`. Each figure is worked out when asked."""

    network: Network
    steps: int

    @property
    def devices(self) -> int:
        return len(self.network.ids)

    @property
    def duration(self) -> float | None:
        """The seconds that one pass of a trace plays."""
        steps, seconds = self.network.steps, self.network.step_seconds
        return steps * seconds if steps and seconds else None

    @property
    def complete(self) -> bool:
        """Whether later steps can bring no new link, so that `parts` and `strangers` are final."""
        return self.network.still or self.steps >= (self.network.steps or math.inf)

    @cached_property
    def mean_degree(self) -> float:
        links = sum(len(frame.links) for frame in islice(self.network.frames(), self.steps))
        return 2 * links / (self.devices * self.steps)

    @property
    def parts_at_start(self) -> int:
        return int(parts(self.devices, next(self.network.frames()).links).max()) + 1

    @property
    def parts(self) -> int:
        """Under the links of all the steps together."""
        return self._union.count

    @cached_property
    def largest_group(self) -> Ints:
        """The devices of the largest of those parts; of equals, the earliest."""
        labels = self._union.labels
        return np.flatnonzero(labels == np.bincount(labels).argmax())

    @property
    def strangers(self) -> tuple[str, ...]:
        """The devices that never meet the largest group."""
        outside = np.delete(np.arange(self.devices), self.largest_group)
        return tuple(self.network.ids[index] for index in outside)

    @cached_property
    def window(self) -> int | None:
        """The paper's B: the links of any B steps in a row connect everyone. None if none do."""
        if self.parts > 1:
            return None
        period = self.network.period if self.complete else None
        # A window that opens late in a repeating trace closes in the next pass.
        frames = islice(self.network.frames(), 2 * period if period else self.steps)
        window, waiting = 0, 0  # `waiting` is the first step from which not all have met yet
        for step, since in enumerate(_connected_since(self.devices, frames)):
            window, waiting = max(window, step - waiting + 1), since + 1
            if period and waiting >= period:
                break
        return window

    @cached_property
    def _union(self) -> Union:
        union = Union(self.devices)
        for frame in islice(self.network.frames(), self.steps):
            union.add(frame.links)
            if union.count == 1:
                break
        return union


def survey(network: Network, steps: int | None = None) -> Survey:
    """Look at the first `steps`: by default a trace's whole pass, or 1000 steps of a model."""
    return Survey(network, steps or (1 if network.still else network.steps) or MODEL_SURVEY_STEPS)


def _connected_since(count: int, frames: Iterable[Frame]) -> Iterator[int]:
    """At each step, the latest step whose links and those after it connect everyone, or -1.

    Only the spanning forest of the freshest links matters, and its stalest link is the answer.
    """
    # Imported here, so that the orchestrator, which never surveys, does not wait for scipy.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    forest, seen = np.empty((0, 2), dtype=np.int64), np.empty(0, dtype=np.int64)
    for step, frame in enumerate(frames):
        if len(frame.links):
            stale = ~np.isin(forest @ (count, 1), frame.links @ (count, 1))
            links = np.concatenate((frame.links, forest[stale]))
            ages = np.concatenate((np.ones(len(frame.links)), 1 + step - seen[stale]))
            graph = csr_array((ages, links.T.astype(np.int32)), shape=(count, count))
            tree = minimum_spanning_tree(graph).tocoo()
            forest = np.sort(np.column_stack((tree.row, tree.col))).astype(np.int64)
            seen = 1 + step - tree.data.astype(np.int64)
        yield int(seen.min(initial=step)) if len(forest) == count - 1 else -1
