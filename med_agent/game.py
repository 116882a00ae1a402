"""The game as one device sees it.

Every function takes floats for one device or arrays for many, so the agent and the simulator
run the same arithmetic.
"""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Values: TypeAlias = Any
"""A float for one device, or a `Vector` with an entry for each."""


@dataclass(frozen=True)
class Market:
    """The provider's public terms: it pays `max_price` (P̄) less `gamma` (γ) per GB on offer."""

    max_price: float = 1.0
    gamma: float = 0.001

    def price(self, total: Values) -> Values:
        return self.max_price - self.gamma * total


@dataclass(frozen=True)
class Costs:
    """A device's secret: selling x GB, up to `capacity` (C), costs it q·x² + h·x.

    The fields stay out of `repr`, so that no log or traceback prints them.
    """

    q: Values = field(repr=False)
    h: Values = field(repr=False)
    capacity: Values = field(repr=False)

    def of(self, rows: Any) -> "Costs":
        """From many devices' costs, those of one row as floats or of several as arrays."""
        picked = (self.q[rows], self.h[rows], self.capacity[rows])
        return Costs(*(values if values.ndim else float(values) for values in picked))


def feasible(costs: Costs, supply: Values) -> Values:
    """The nearest supply that the device can deliver."""
    if isinstance(supply, float):  # numpy takes ten times as long over one number
        return min(max(supply, 0.0), costs.capacity)
    return np.minimum(np.maximum(supply, 0.0), costs.capacity)


def gradient(costs: Costs, market: Market, own: Values, others: Values) -> Values:
    """The slope of cost less revenue (∇ᵢJᵢ) at supply `own`, when the rest sell `others` in all."""
    return 2 * (costs.q + market.gamma) * own + market.gamma * others + costs.h - market.max_price


def best_response(costs: Costs, market: Market, others: Values) -> Values:
    """The supply that earns most when the rest sell `others` in all."""
    return feasible(costs, (market.price(others) - costs.h) / (2 * (costs.q + market.gamma)))


def supply_at(costs: Costs, market: Market, price: Values) -> Values:
    """The device's supply in an equilibrium that has this price."""
    return feasible(costs, (price - costs.h) / (2 * costs.q + market.gamma))


def utility(costs: Costs, supply: Values, price: Values) -> Values:
    """Revenue less cost."""
    return (price - costs.h - costs.q * supply) * supply
