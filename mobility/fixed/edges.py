"""A graph as it was given, and the rules that hold whatever its source."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mobility.arrays import Ints, as_links, renumbering


@dataclass(frozen=True)
class Edges:
    """One graph, or several over the same devices that take turns."""

    ids: tuple[str, ...]
    turns: tuple[Ints, ...]
    """The links of each graph."""
    origin: str
    """Where it came from, to follow "8 devices"."""
    named: bool = True
    notes: tuple[str, ...] = ()


class EdgeCollector:
    """Gathers edges between numbered devices, and notes what had to be changed."""

    def __init__(self) -> None:
        self._turns = [array("q")]
        self.directed = False
        self.weighted = False

    def add(self, first: int, second: int) -> None:
        self._turns[-1].extend((first, second))

    def next_turn(self) -> None:
        self._turns.append(array("q"))

    def finish(self, ids: Sequence[str], origin: str, notes: Sequence[str] = ()) -> Edges:
        """Ids that are all numbers are put in order, so that row k of a table is device k."""
        order = list(range(len(ids)))
        if all(map(str.isdecimal, ids)):
            order.sort(key=lambda index: int(ids[index]))
        place = renumbering(np.array(order, dtype=np.int64), len(ids))
        turns, loops = [], 0
        for ends in self._turns:
            first, second = place[np.asarray(ends, dtype=np.int64)].reshape(-1, 2).T
            apart = first != second
            loops += int(np.count_nonzero(~apart))
            turns.append(as_links(first[apart], second[apart], len(ids)))
        changes = {
            "the graph is directed; every link was made two-way": self.directed,
            "weights ignored: every link counts the same": self.weighted,
            f"links from a device to itself skipped: {loops:,}": loops,
        }
        return Edges(
            ids=tuple(ids[index] for index in order),
            turns=tuple(turns),
            origin=origin,
            notes=(*notes, *(note for note, holds in changes.items() if holds)),
        )
