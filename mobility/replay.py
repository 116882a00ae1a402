"""Recorded traces, cut into steps and ready to play."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mobility.arrays import Floats, Ints, as_links, renumbering
from mobility.geometry import wrapped
from mobility.network import Frame, FrameInRange


@dataclass(frozen=True, eq=False)
class Tracks:
    """Movement as straight legs. A device that is on no leg is absent."""

    spells: Ints
    """For each leg, its first step and the step after its last, sorted by the first."""
    devices: Ints
    origins: Floats
    """Where each leg's device is at the leg's first step."""
    strides: Floats
    """How far it moves in a step."""
    ranges: Floats
    geographic: bool
    steps: int

    @cached_property
    def still(self) -> bool:
        if self.steps == 1:
            return True
        if self.strides.any() or np.diff(self.spells).sum() < self.steps * len(self.ranges):
            return False
        somewhere = np.empty((len(self.ranges), 2))
        somewhere[self.devices] = self.origins
        return bool((somewhere[self.devices] == self.origins).all())

    def subset(self, kept: Ints) -> Self:
        devices = renumbering(kept, len(self.ranges))[self.devices]
        legs = devices >= 0
        return replace(
            self,
            spells=self.spells[legs],
            devices=devices[legs],
            origins=self.origins[legs],
            strides=self.strides[legs],
            ranges=self.ranges[kept],
        )

    def frames(self) -> Iterator[Frame]:
        for step, legs in enumerate(_under_way(self.spells, self.steps)):
            positions = np.full((len(self.ranges), 2), np.nan)
            taken = step - self.spells[legs, :1]
            positions[self.devices[legs]] = self.origins[legs] + taken * self.strides[legs]
            if self.geographic:
                positions[:, 1] = wrapped(positions[:, 1])
            yield FrameInRange(positions, self.ranges, self.geographic)


@dataclass(frozen=True, eq=False)
class Contacts:
    """Links that a file gives outright."""

    spells: Ints
    """For each contact, its first step and the step after its last, sorted by the first."""
    pairs: Ints
    """Who is in each contact. The spells of one pair neither overlap nor touch."""
    count: int
    steps: int
    positions: Floats | None = None
    """Where each device is at each step, if the file tells that too."""
    geographic: bool = False

    @property
    def ranges(self) -> None:
        return None

    @cached_property
    def still(self) -> bool:
        return bool((self.spells == (0, self.steps)).all())

    def subset(self, kept: Ints) -> Self:
        pairs = renumbering(kept, self.count)[self.pairs]
        both = (pairs >= 0).all(axis=1)
        positions = None if self.positions is None else self.positions[:, kept]
        return replace(
            self, spells=self.spells[both], pairs=pairs[both], count=len(kept), positions=positions
        )

    def frames(self) -> Iterator[Frame]:
        for step, contacts in enumerate(_under_way(self.spells, self.steps)):
            first, second = self.pairs[contacts].T
            positions = None if self.positions is None else self.positions[step]
            yield Frame(as_links(first, second, self.count), positions)


def _under_way(spells: Ints, steps: int) -> Iterator[Ints]:
    """For each step, the spells that include it, at a cost that follows their number."""
    firsts, ends = np.ascontiguousarray(spells.T)
    current, begun = np.empty(0, dtype=np.int64), 0
    for step in range(steps):
        beginning = np.arange(begun, firsts.searchsorted(step, "right"))
        current = np.concatenate((current[ends[current] > step], beginning))
        begun += len(beginning)
        yield current
