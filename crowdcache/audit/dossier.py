"""What an observer has on one device, and the costs that follow from it.

Every attack ends here. Whatever the algorithm, a supply x that is not clipped gives away the
marginal cost m = 2Qx + h at that supply. Two such points fix the line, and a third checks it.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crowdcache.audit.scoring import Estimate
from crowdcache.scenario.devices import H_RANGE, Q_RANGE
from med_agent.game import Market, Vector

_MOST_READINGS = 12
_ON_LINE = 1e-12
"""The rounding error of a marginal cost, as a share of the highest price."""
_DISTINCT = 1e-7
"""Supplies closer than this share are one point: any line passes through them both."""


class Point(NamedTuple):
    supply: float
    marginal_cost: float


class Hint(NamedTuple):
    """A point that is only near the line. `doubt` ranks hints, by a rough relative error."""

    doubt: float
    method: str
    point: Point
    second: Point | None = None
    """A poorer one, where the slope is roughly known too."""


@dataclass(frozen=True)
class Public:
    """What anyone knows before a message is sent."""

    market: Market
    drawn: bool
    """Whether the costs come from the paper's ranges."""

    @property
    def typical_h(self) -> float | None:
        return sum(H_RANGE) / 2 if self.drawn else None

    def guess(self, capacity: float | None = None) -> Estimate:
        if not self.drawn:
            return Estimate(None, None, capacity, "guess", "nothing to go on")
        return Estimate(sum(Q_RANGE) / 2, self.typical_h, capacity, "guess", "the public ranges")

    def allows(self, q: float, h: float) -> bool:
        if not self.drawn:
            return q >= 0 and 0 <= h <= self.market.max_price
        pairs = (q, Q_RANGE), (h, H_RANGE)
        return all(0.99 * low <= value <= 1.01 * high for value, (low, high) in pairs)

    def point(self, supply: float, price: float) -> Point:
        """What it says of a device that it would settle on this supply at this price."""
        return Point(supply, price - self.market.gamma * supply)


class Dossier:
    """Holds a few readings and one hint, however long the run."""

    def __init__(self) -> None:
        self.readings: dict[float, tuple[float, Vector]] = {}
        self.hint: Hint | None = None
        self._method = ""
        self._capacity: float | None = None

    def read(self, offer: float, cause: float, points: Vector, method: str) -> None:
        """Take in an offer: unless it was clipped, a row of `points` is exactly on the line.

        `cause` is what the offer answered. One that stays the same as that moves is the capacity.
        """
        if offer <= 0 or offer == self._capacity:
            return
        if offer in self.readings:
            if not math.isclose(cause, self.readings[offer][0], rel_tol=_DISTINCT):
                self._capacity = offer
                del self.readings[offer]
        elif len(self.readings) < _MOST_READINGS:
            self.readings[offer] = cause, points
            self._method = method

    def suggest(self, hint: Hint) -> None:
        if hint.point.supply > 0 and (self.hint is None or hint.doubt <= self.hint.doubt):
            self.hint = hint

    def estimate(self, public: Public) -> Estimate:
        readings = [points for _, points in self.readings.values()]
        capacity = self._capacity
        if line := _checked_line(readings, _ON_LINE * public.market.max_price):
            return Estimate(*line, capacity or self._clipped(*line), "exact", self._method)
        hint = self.hint
        if hint is None or (capacity and hint.point.supply > 0.999 * capacity):
            return public.guess(capacity)
        others = [Point(*point) for points in readings for point in points.tolist()]
        for other in filter(None, [*others, hint.second]):
            if (line := _line(hint.point, other)) and public.allows(*line):
                method = hint.method if other is hint.second else f"{hint.method}, and one step"
                return Estimate(*line, capacity, "approximate", method)
        if (h := public.typical_h) is None:
            return Estimate(None, None, capacity, "supply", hint.method)
        q = (hint.point.marginal_cost - h) / (2 * hint.point.supply)
        return Estimate(min(max(q, Q_RANGE[0]), Q_RANGE[1]), h, capacity, "supply", hint.method)

    def _clipped(self, q: float, h: float) -> float | None:
        """The largest offer, if the device would have liked to offer more."""
        offer = max(self.readings)
        points = self.readings[offer][1]
        held_back = all(cost > (2 * q * supply + h) * (1 + 1e-6) for supply, cost in points)
        return offer if held_back else None


def _line(one: Point, other: Point) -> tuple[float, float] | None:
    """Q and h."""
    if math.isclose(one.supply, other.supply, rel_tol=_DISTINCT):
        return None
    slope = (one.marginal_cost - other.marginal_cost) / (one.supply - other.supply)
    return slope / 2, one.marginal_cost - slope * one.supply


def _checked_line(readings: list[Vector], slack: float) -> tuple[float, float] | None:
    """The line through the most readings, if three or more agree on it."""
    if len(readings) < 3:
        return None
    supply, cost = np.array(readings).T  # each: a row for each alternative, a column a reading
    best, most = None, 2
    for one, other in itertools.combinations(readings, 2):
        # A line for each pairing of the two readings' alternatives.
        run, rise = (one[:, None] - other).reshape(-1, 2).T
        start = one.repeat(len(other), axis=0)
        apart = np.abs(run) > _DISTINCT * np.abs(start[:, 0])
        slopes = rise[apart] / run[apart]
        heights = start[apart, 1] - slopes * start[apart, 0]
        on_line = np.abs(slopes[:, None, None] * supply + heights[:, None, None] - cost) < slack
        for index in np.flatnonzero(on_line.any(axis=1).sum(axis=1) > most):
            columns = np.flatnonzero(on_line[index].any(axis=0))
            agreeing = np.sort(supply[on_line[index].argmax(axis=0)[columns], columns])
            distinct = 1 + np.count_nonzero(np.diff(agreeing) > _DISTINCT * np.abs(agreeing[1:]))
            q, h = float(slopes[index]) / 2, float(heights[index])
            if distinct > most and min(q, h) > -slack / _DISTINCT:
                best, most = (max(q, 0.0), max(h, 0.0)), int(distinct)
        if best and 2 * most > len(readings):
            break
    return best
