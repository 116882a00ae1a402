"""The provider's questions: what its terms buy, what they cost, and what welfare they lose."""

import math
from dataclasses import dataclass

from crowdcache.scenario import Scenario, Setup, prepare
from crowdcache.solver import SupplyCurve, equilibrium
from med_agent.game import Costs, Market, Vector, utility
from med_input import InputError


@dataclass(frozen=True)
class Gap:
    """A quantity at the equilibrium, and the most that any profile of supplies makes of it."""

    equilibrium: float
    optimum: float

    @property
    def lost(self) -> float:
        return max(self.optimum - self.equilibrium, 0.0)

    @property
    def lost_share(self) -> float:
        return self.lost / self.optimum if self.optimum > 0 else 0.0


@dataclass(frozen=True)
class Solution:
    """The equilibrium under `market`, by device id, and what it is worth to each side.

    `welfare` is the storage's value to the provider, the area under its price line, less the
    devices' costs. `total_utility` is the devices' side alone, whose optimum is a cartel's.
    """

    market: Market
    supply: dict[str, float]
    utility: dict[str, float]
    total_supply: float
    price: float
    welfare: Gap
    total_utility: Gap

    @property
    def payment(self) -> float:
        """What the provider pays in all."""
        return self.price * self.total_supply


def solve(scenario: Scenario | Setup, *, target_supply: float | None = None) -> Solution:
    """The exact equilibrium of all the scenario's devices; faults and links play no part.

    With `target_supply`, P̄ is the lowest that buys this many GB, in place of the scenario's.
    """
    setup = scenario if isinstance(scenario, Setup) else prepare(scenario)
    costs, market = setup.costs, setup.market
    if target_supply is not None:
        market = market_that_buys(costs, market.gamma, target_supply)
    exact = equilibrium(costs, market)
    price_takers = SupplyCurve(costs, impact=0.0)
    # A cartel counts the price that all its members lose to one more GB, so it sees twice γ.
    cartel = price_takers.clear(Market(market.max_price, 2 * market.gamma))
    utilities = utility(costs, exact.supply, exact.price) + 0.0  # turns an idle -0.0 into 0.0
    return Solution(
        market=market,
        supply=dict(zip(setup.ids, exact.supply.tolist(), strict=True)),
        utility=dict(zip(setup.ids, utilities.tolist(), strict=True)),
        total_supply=exact.total_supply,
        price=exact.price,
        welfare=Gap(
            welfare(costs, market, exact.supply), welfare(costs, market, price_takers.clear(market))
        ),
        total_utility=Gap(math.fsum(utilities), total_utility(costs, market, cartel)),
    )


def market_that_buys(costs: Costs, gamma: float, total: float) -> Market:
    """The terms with the lowest P̄ whose equilibrium supplies `total` GB."""
    capacity = math.fsum(costs.capacity)
    if not 0 < total <= capacity:
        raise InputError(
            f"--target-supply must be above 0 and at most the devices' {capacity:g} GB, "
            f"not {total:g}"
        )
    return Market(SupplyCurve(costs, gamma).price_for(total) + gamma * total, gamma)


def total_utility(costs: Costs, market: Market, supply: Vector) -> float:
    return math.fsum(utility(costs, supply, market.price(supply.sum())))


def welfare(costs: Costs, market: Market, supply: Vector) -> float:
    """The devices' utility plus the provider's surplus, the triangle above the price it pays."""
    return total_utility(costs, market, supply) + market.gamma * float(supply.sum()) ** 2 / 2
