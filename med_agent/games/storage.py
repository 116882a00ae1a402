"""The paper's game: devices sell storage to a provider whose price falls with the total.

Every function takes floats for one device or arrays for many, so a device and the simulator run
the same arithmetic.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from med_agent.games.base import Column, Game, PrivateValues, Values, Vector
from med_agent.games.supply_curve import SupplyCurve

Q_RANGE = (0.01, 0.1)
H_RANGE = (0.05, 0.15)
CAPACITIES = (16.0, 32.0, 48.0, 64.0)
LARGEST = 1e12
"""The bound on a price, cost or capacity, which keeps their products far from overflow."""


@dataclass(frozen=True)
class Costs(PrivateValues):
    """A device's secret: selling x GB, up to `capacity` (C), costs it q·x² + h·x.

    The fields stay out of `repr`, so that no log or traceback prints them.
    """

    q: Values = field(repr=False)
    h: Values = field(repr=False)
    capacity: Values = field(repr=False)


@dataclass(frozen=True)
class Storage(Game):
    """The provider pays `max_price` (P̄) less `gamma` (γ) per GB on offer."""

    max_price: float = 1.0
    gamma: float = 0.001

    columns: ClassVar[Mapping[str, Column]] = {
        "q": Column(0, LARGEST, ("qi", "quadraticcost", "quadratic")),
        "h": Column(0, LARGEST, ("hi", "linearcost", "linear")),
        "capacity": Column(0, LARGEST, ("c", "ci"), ("gb",)),
    }
    device_class = Costs
    unit = "GB"
    vectorised = True

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 1 / LARGEST <= value <= LARGEST:
                raise ValueError(f"{name} must be between {1 / LARGEST:g} and {LARGEST:g}")

    def cost(self, own: Values, total: Values, device: Costs) -> Values:
        return -utility(device, own, self.price(total))

    def bounds(self, device: Costs) -> tuple[Values, Values]:
        return 0.0, device.capacity

    def gradient(self, own: Values, total: Values, device: Costs) -> Values:
        return gradient(device, self, own, total - own)

    def best_response(self, others: Values, device: Costs) -> Values:
        return best_response(device, self, others)

    def reply(self, total: Values, device: Costs) -> Values:
        return supply_at(device, self, self.price(total))

    def slope(self, total: Values, device: Costs) -> Values:
        return -self.gamma / (2 * device.q + self.gamma)

    def step_size(self, device: Costs) -> Values:
        """The step that lands on the device's own best response."""
        return 0.5 / (device.q + self.gamma)

    def equilibrium(self, devices: Costs) -> Vector:
        """Exact, in O(N log N)."""
        return SupplyCurve(devices, self.gamma).clear(self)

    def price(self, total: Values) -> Values:
        return self.max_price - self.gamma * total

    def draw(self, rng: "np.random.Generator") -> dict[str, Any]:
        """The paper's base case."""
        q, h, size = rng.random(3).tolist()
        return {
            "q": Q_RANGE[0] + q * (Q_RANGE[1] - Q_RANGE[0]),
            "h": H_RANGE[0] + h * (H_RANGE[1] - H_RANGE[0]),
            "capacity": CAPACITIES[int(size * len(CAPACITIES))],
        }


Market = Storage
"""The game under its released name: its terms are the market."""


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
