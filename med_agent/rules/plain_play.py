"""The paper's iteration exactly as published, for a game that gives its own step size."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from med_agent.games import Game, PrivateValues, Values, Vector
from med_agent.games.crowd import crowd_of
from med_agent.games.faults import ask, shortcut
from med_agent.games.player import Player
from med_agent.rules import stopping
from med_agent.rules.gradient_play import DivergenceWatch, Regrouping, Tuning
from med_wire.swarm import Swarm

SLOWEST = 0.72


def is_plain(swarm: Swarm, game: Game) -> bool:
    """Whether the game answers for any estimates, so that they need no guarding."""
    given = shortcut(game, "step_size") and shortcut(game, "gradient")
    return bool(given) and not swarm.shape and not hasattr(game, "project")


class PlainPlay:
    """The estimates of one device, as a vector and floats; or, if `many`, of all, as arrays."""

    def __init__(self, swarm: Swarm, many: bool) -> None:
        self._swarm, self._tuning, self._many = swarm, Tuning.of(swarm), many
        self._movement = stopping.Movement(arrays=many)
        self._watch: DivergenceWatch | None = None
        self._hopeful: Any = None
        self.estimates: Vector = np.zeros((0, 0) if many else 0)
        self.supply: Values = 0.0
        self.gap: Values = 0.0
        self.diverging = False

    def begin(self, regrouping: Regrouping) -> None:
        table = regrouping.table(np.atleast_2d(self.estimates), 0.0)
        self.estimates = table if self._many else table[0]
        self._previous, self._members = self.estimates.copy(), regrouping.members
        self._own: Any = np.diag_indices(self._members) if self._many else int(regrouping.own[0])
        self._watch = None
        if self._many:
            self._movement.regroup(regrouping.rows)

    def act_for(self, game: Game, devices: PrivateValues) -> None:
        """Take on the game and the holders' private values, as they are from now on."""
        signed = self._swarm.signed
        self._game, self._devices = game, devices
        self._actor: Any = (
            crowd_of(game, devices, self._members, signed)
            if self._many
            else Player(game, devices, signed)
        )
        self._shape = np.shape(self._actor.least)
        self._gradient = shortcut(game, "gradient")
        self._safe_step = ask(shortcut(game, "step_size"), self._shape, devices)
        # The rule that needs no past holds only where replies fall gently with the total.
        slope = self._actor.slope(self._actor.start) if shortcut(game, "slope") else np.inf
        self._sensitivity = np.where((slope >= -1) & (slope <= 0), -slope, np.inf).reshape(-1)

    def advance(self, step: int, beta: Values, weights: Any, sources: Vector, near: Any) -> None:
        """Mix `sources` by `weights`, and move each holder's own entry down its gradient."""
        current, own, alpha = self.estimates, self._own, self._tuning.alpha
        mixed = weights @ sources
        supply, total = mixed[own], np.add.reduce(mixed, -1)
        if not self._many:
            supply, total = float(supply), float(total)
        slope = ask(self._gradient, self._shape, supply, total, self._devices)
        best = supply - self._safe_step * slope
        target = best if alpha is None else supply - alpha * slope
        if self._tuning.beta != 0:
            drift = np.subtract(current, self._previous, out=self._previous)
            drift *= beta
            mixed += drift
            # Inside the projection, or the offer would leave its bounds.
            target = target + (drift[own] if self._many else float(drift[own]))
        self.supply = mixed[own] = self._actor.project(target)
        self.gap = abs(supply - self._actor.project(best))
        self._previous, self.estimates = current, mixed
        self._total, self._hopeful = total, None
        self._movement.add(step, total)
        if self._tuning.chosen:
            self._watch = self._watch or DivergenceWatch(self._members, self._actor.start)
            self.diverging = self._watch.diverges(self.supply, total)

    def settled(self, row: int, neighbours: Callable[[], Vector]) -> bool:
        """Whether this holder has settled, given what its neighbours sent in this step."""
        tol = self._swarm.tol
        if self._hopeful is None:
            self._ranges = self._movement.ranges()
            allowed = stopping.allowance(tol, self.supply, self._total / self._members)
            reply = self._actor.reply(self._total + stopping.LEAST_FACTOR * self._ranges[0])
            self._hopeful = abs(reply - self.supply) <= allowed
        own = self._of(row, self._previous)
        if self._of(row, self._hopeful) and self._is_close(row, own, neighbours()):
            return True
        if self._of(row, self.gap) > stopping.gap_limit(tol, own):
            return False
        sensitivity = float(self._sensitivity[row])
        return sensitivity <= 1 and stopping.agrees_within(sensitivity, tol, own, neighbours())

    def _is_close(self, row: int, own: Vector, neighbours: Vector) -> bool:
        """Whether the reply to any total that is still likely lies close to the supply."""
        values = (self._total, self.supply, *self._ranges)
        total, supply, *ranges = (self._of(row, value) for value in values)
        doubt = stopping.doubt(ranges, own[:, None], neighbours[..., None], SLOWEST).total
        trust = 1 - doubt / abs(total) if doubt < abs(total) else 0.0  # wild estimates excuse none
        typical = trust * math.sqrt(own @ own / self._members)
        allowed = stopping.allowance(self._swarm.tol, supply, typical)
        player = self._actor.player(row) if self._many else self._actor
        return all(abs(player.reply(total + side) - supply) <= allowed for side in (doubt, -doubt))

    def _of(self, row: int, value: Any) -> Any:
        return value[row] if self._many else value
