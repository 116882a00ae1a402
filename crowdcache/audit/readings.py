"""What an observer of `private` has read: some devices' replies, added up, at some totals."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from med_agent.games import Vector

Subject: TypeAlias = tuple[str, int]
"""A device, and the step from which it had the values in question."""


class Reading(NamedTuple):
    subjects: frozenset[Subject]
    step: int
    game: Any
    totals: Vector
    values: Vector
    errors: Vector
    """Standard errors. For a published total, those of the total itself."""
    width: float
    """Of the bracket that it came from, as a share of the total."""
    summed: bool = True
    """False for a published total, which is its own sum."""
    other_totals: Vector | None = None
    """If only a difference is known: the totals whose replies are taken from those to `totals`."""

    @property
    def prices(self) -> Any:
        return self.game.price(self.totals)

    @property
    def less(self) -> Any:
        return None if self.other_totals is None else self.game.price(self.other_totals)


def of_one_device(readings: Sequence[Reading]) -> Iterator[Reading]:
    """Those of a lone device, and the differences of two at the same totals, one without it."""
    same_totals = defaultdict(list)
    for reading in readings:
        if reading.other_totals is None:
            if len(reading.subjects) == 1:
                yield reading
            same_totals[id(reading.game), reading.totals.tobytes()].append(reading)
    for alike in same_totals.values():
        for one in alike:
            for other in alike:
                if len(one.subjects) == len(other.subjects) + 1 and other.subjects < one.subjects:
                    yield one._replace(
                        subjects=one.subjects - other.subjects,
                        values=one.values - other.values,
                        errors=np.hypot(one.errors, other.errors),
                    )
