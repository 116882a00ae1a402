"""The network's links at each step, among the devices that are taking part."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from mobility import Frame, Network
from mobility.arrays import Ints


def adjacency(count: int, links: Ints, loops: bool = False) -> tuple[Ints, Ints]:
    """Offsets and neighbours: device i's are `neighbours[offsets[i]:offsets[i + 1]]`, ascending."""
    first, second = links[:, 0].astype(np.int64), links[:, 1].astype(np.int64)
    own = np.arange(count if loops else 0) * (count + 1)
    keys = np.concatenate([first * count + second, second * count + first, own])
    keys.sort()
    return np.searchsorted(keys, np.arange(count + 1) * count), keys % count


def neighbour_lists(names: Sequence[str], links: Ints) -> list[list[str]]:
    offsets, neighbours = adjacency(len(names), links)
    flat = np.array(names, dtype=object)[neighbours].tolist()
    return [flat[start:end] for start, end in pairwise(offsets.tolist())]


class Topology:
    """Follows a network forwards. Links are numbered by rank among the current members."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._frames = network.frames()
        self._step = 0
        self.frame: Frame = next(self._frames)
        self._rows = {name: row for row, name in enumerate(network.ids)}
        self.admit(network.ids)

    def admit(self, names: Collection[str]) -> None:
        """Make these the members."""
        self.rows = np.array(sorted(self._rows[name] for name in names), dtype=np.int64)
        self.members = tuple(self.network.ids[row] for row in self.rows)
        self._ranks = np.full(len(self._rows), -1)
        self._ranks[self.rows] = np.arange(len(self.rows))
        self._made_from: tuple[Frame, frozenset[tuple[str, str]]] | None = None

    def move_to(self, step: int) -> None:
        while self._step < step:
            self.frame = next(self._frames)
            self._step += 1

    def links(self, cut: frozenset[tuple[str, str]] = frozenset()) -> Ints:
        """The links but for those `cut`. It is the same array for as long as nothing changes."""
        made = self._made_from
        if made is None or made[0] is not self.frame or made[1] != cut:
            self._made_from = self.frame, cut
            links = self.frame.links
            if cut:
                count = len(self._rows)
                pairs = (sorted((self._rows[a], self._rows[b])) for a, b in cut)
                keys = links[:, 0].astype(np.int64) * count + links[:, 1]
                links = links[~np.isin(keys, [a * count + b for a, b in pairs])]
            if len(self.rows) < len(self._rows):
                links = self._ranks[links]
                links = links[(links >= 0).all(axis=1)]
            self._links = links
        return self._links
