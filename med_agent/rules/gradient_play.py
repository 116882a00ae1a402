"""The arithmetic of DCrowdCache and DCrowdCache-m.

A device passes its own vector of estimates (z); the simulator passes a matrix with a row for each
device. `docs/mathematics.md` gives the reasons for each choice.
"""

import math
from typing import Any

import numpy as np

from med_agent.game import Costs, Market, Values, Vector, best_response, feasible, gradient
from med_wire.swarm import Swarm

CALM_STEPS = 8
"""After n calm steps β is n / (n + 2), up to this many, which gives 0.8."""


def metropolis(degree: Values, other: Values) -> Values:
    """The weight of a link. The paper counts a device among its own neighbours, hence the 2."""
    return 2.0 / (4 + degree + other + abs(degree - other))  # 1 / (2 + the larger), without numpy


def step_size(swarm: Swarm, costs: Costs) -> Values:
    """α as given, or else the step that lands on the device's own best response."""
    return 0.5 / (costs.q + swarm.gamma) if swarm.alpha is None else swarm.alpha


class Momentum:
    """β as given, or else one that builds up from zero whenever half the neighbours change.

    Momentum gathered on links that have since gone would carry the estimates past agreement.
    """

    def __init__(self, swarm: Swarm) -> None:
        self.fixed = 0.0 if swarm.algorithm == "dcrowdcache" else swarm.beta
        self._calm: Values = 0

    def next(self, before: Values, now: Values, kept: Values) -> Values:
        """This step's β, from how many neighbours there were, there are, and have stayed."""
        if self.fixed is not None:
            return self.fixed
        calm = (2 * kept >= before) & (2 * kept >= now)
        self._calm = (self._calm + (self._calm < CALM_STEPS)) * calm
        return self._calm / (self._calm + 2)


def advance(
    costs: Costs, market: Market, alpha: Values, mixed: Vector, drift: Vector | None, own: Any
) -> tuple[Values, Values]:
    """Turn the mixed estimates (v) into the next ones, in place.

    `drift` is the momentum term β(zₖ − zₖ₋₁), and `own` indexes each device's own entry. Returns
    the distance to the best response, and the estimated total supply.
    """
    supply, total = mixed[own], np.add.reduce(mixed, -1)
    others = total - supply
    target = supply - alpha * gradient(costs, market, supply, others)
    if drift is not None:
        mixed += drift
        target = target + drift[own]  # inside the projection, or the offer leaves [0, C]
    mixed[own] = feasible(costs, target)
    return abs(supply - best_response(costs, market, others)), total


def gap_limit(tol: float, estimates: Vector) -> float:
    """The largest best-response gap of a settled device."""
    size = len(estimates)
    return tol * math.sqrt(estimates @ estimates / size) / (1 + math.sqrt(size))


def agrees(q: float, gamma: float, tol: float, estimates: Vector, neighbours: Vector) -> bool:
    """Whether the neighbours' estimates (a row each) are close enough to stop.

    Small differences add up along a path, so each link gets only its share of `tol`. A path
    through devices of this degree has about N / (degree + 1) links.
    """
    size = len(estimates)
    if not len(neighbours):
        return True
    limit = tol * math.sqrt(estimates @ estimates / size) * (len(neighbours) + 1) / size
    differences = neighbours - estimates
    if differences.max() > limit or differences.min() < -limit:
        return False
    # Errors of one sign in every entry add up in the total, which is what the supply follows.
    return bool(gamma / (2 * q + gamma) * np.abs(differences.sum(axis=1)).max() <= limit)


class DivergenceWatch:
    """Notices when a user's α or β makes estimates blow up, or the supply swing without end."""

    SWING = 0.1
    """The mean move per step, as a share of a typical supply, that no converging run keeps up."""

    def __init__(self, swarm: Swarm, size: int) -> None:
        self._chosen = swarm.alpha is not None or swarm.beta is not None
        self._absurd = 1e4 * size * swarm.max_price / swarm.gamma
        self._size = size
        self._window = 500 + 8 * size  # a large swarm swings for long, and may still converge
        self._steps = 0
        self._last: Values = 0.0
        self._excess: Values = 0.0
        self._swung: Values = False

    def diverges(self, supply: Values, total: Values) -> bool:
        if not self._chosen:
            return False
        typical = supply + abs(total) / self._size
        self._excess += abs(supply - self._last) - self.SWING * typical / 2
        self._last = supply
        self._steps += 1
        alarm = abs(total) > self._absurd
        if self._steps % self._window == 0:
            swinging = self._excess > 0
            alarm = alarm | (swinging & self._swung)
            self._swung, self._excess = swinging, 0.0
        return bool(alarm.any())
