"""The paper's iteration exactly as published, for a game that gives its own step size."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from med_agent.games import Game, PrivateValues, Values, Vector
from med_agent.games.calls import ask, shortcut
from med_agent.games.player import Player
from med_agent.games.players import Players
from med_agent.rules.paper import stopping
from med_agent.rules.paper.gradient_play import DivergenceWatch, MemberChange, Tuning
from med_wire.swarm import Swarm

SLOWEST = 0.72
"""The largest ratio between two fifths' ranges that is not put down to noise."""
STILLNESS = 2
"""A settled supply moves by at most its allowance in this many steps."""


def is_plain(swarm: Swarm, game: Game) -> bool:
    """Whether the game answers for any estimates, so that they need no guarding."""
    given = shortcut(game, "step_size") and shortcut(game, "gradient")
    return bool(given) and swarm.plain_sum and not swarm.shape and not hasattr(game, "project")


class PlainUpdate:
    """The estimates of one device, as a vector and floats; or, if `many`, of all, as arrays."""

    def __init__(self, swarm: Swarm, many: bool) -> None:
        self._swarm, self._tuning, self._many = swarm, Tuning.of(swarm), many
        self._tol = swarm.tol
        self._movement = stopping.RecentRanges(arrays=many)
        self._watch: DivergenceWatch | None = None
        self._ranges: Any = None
        self.estimates: Vector = np.zeros((0, 0) if many else 0)
        self.supply: Values = 0.0
        self.gap: Values = 0.0
        self.diverging = False

    def begin(self, member_change: MemberChange) -> None:
        table = member_change.table(np.atleast_2d(self.estimates), 0.0)
        self.estimates = table if self._many else table[0]
        self._previous, self._members = self.estimates.copy(), member_change.members
        self._own: Any = np.diag_indices(self._members) if self._many else int(member_change.own[0])
        self._watch = None
        if self._many:
            self._movement.regroup(member_change.rows)

    def act_for(self, game: Game, devices: PrivateValues) -> None:
        """Take on the game and the holders' private values, as they are from now on."""
        signed = self._swarm.signed
        self._game, self._devices = game, devices
        self._actor: Any = (
            Players(game, devices, self._members, signed)
            if self._many
            else Player(game, devices, signed)
        )
        self._shape = np.shape(self._actor.least)
        self._gradient = shortcut(game, "gradient")
        self._safe_step = ask(shortcut(game, "step_size"), self._shape, devices)
        # The rule that needs no past holds only where replies fall gently with the total.
        slope = self._actor.slope(self._actor.start) if shortcut(game, "slope") else np.inf
        self._sensitivity = np.where((slope >= -1) & (slope <= 0), -slope, np.inf).ravel().tolist()

    def advance(self, step: int, beta: Values, weights: Any, sources: Vector, near: Any) -> None:
        """Mix `sources` by `weights`, and move each holder's own entry down its gradient."""
        current, own, (alpha, fixed_beta, chosen) = self.estimates, self._own, self._tuning
        mixed = weights.dot(sources)
        if self._many:
            supply, total = mixed[own], np.add.reduce(mixed, -1)
        else:  # floats are several times as fast as numpy's scalars
            supply, total = mixed.item(own), float(np.add.reduce(mixed))
        slope = ask(self._gradient, self._shape, supply, total, self._devices)
        best = supply - self._safe_step * slope
        target = best if alpha is None else supply - alpha * slope
        if fixed_beta != 0:
            drift = np.subtract(current, self._previous, out=self._previous)
            drift *= beta
            mixed += drift
            # Inside the projection, or the offer would leave its bounds.
            target = target + (drift[own] if self._many else drift.item(own))
        offer = self._actor.project(target)
        self.gap = abs(supply - (offer if target is best else self._actor.project(best)))
        self.supply = mixed[own] = offer
        self._previous, self.estimates = current, mixed
        self._total, self._ranges = total, None
        self._movement.add(step, total)
        if chosen:
            self._watch = self._watch or DivergenceWatch(self._members, self._actor.start)
            self.diverging = self._watch.diverges(self.supply, total)

    def settled(self, row: int, neighbours: Callable[[], Vector]) -> bool:
        """Whether this holder has settled, given what its neighbours sent in this step."""
        if self._many:
            own, place = self._previous[row], row
            supply, gap = self.supply.item(row), self.gap.item(row)
        else:
            own, place, supply, gap = self._previous, self._own, self.supply, self.gap
        tol, size = self._tol, self._members
        typical = math.sqrt(own.dot(own) / size)
        if gap * (1 + math.sqrt(size)) <= tol * typical:  # `gap_limit`, without a second norm
            sensitivity = self._sensitivity[row]
            if sensitivity <= 1 and stopping.agrees_within(sensitivity, tol, own, neighbours()):
                return True
        allowed = stopping.allowance(tol, supply, typical)
        # The cheapest tests come first, since nearly every step fails one of them.
        if abs(supply - own.item(place)) * STILLNESS > allowed:
            return False
        self._ranges = self._ranges or self._movement.ranges()
        values = (self._total, *self._ranges)
        total, *ranges = [value.item(row) for value in values] if self._many else values
        reply = (self._actor.player(row) if self._many else self._actor).reply
        if abs(reply(total + stopping.LEAST_FACTOR * ranges[0]) - supply) > allowed:
            return False
        bound = stopping.error_bound(ranges, own, neighbours(), SLOWEST).total
        trust = 1 - bound / abs(total) if bound < abs(total) else 0.0  # wild estimates excuse none
        allowed = stopping.allowance(tol, supply, trust * typical)
        return bool(max(abs(reply(total + d) - supply) for d in (bound, -bound)) <= allowed)
