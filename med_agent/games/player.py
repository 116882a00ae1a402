"""One device's view of a game: all that an algorithm may ask, whatever the game left out."""

import math
from typing import Any

import numpy as np

from med_agent.games import calculus
from med_agent.games.base import Game, PrivateValues, Values, Vector
from med_agent.games.faults import GameError, as_numbers, ask, call, fault, in_words, shortcut

SLOPE_STEP = 1e-3
"""The step for the derivative of a gradient that may itself be numerical."""


def bounds_of(game: Game, device: PrivateValues) -> tuple[Vector, Vector]:
    """The game's bounds as two arrays of one shape. Raises GameError if they are not bounds."""
    pair = call(game.bounds, device)
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise fault(game.bounds, "must return a pair: the least and the most")
    least, most = (as_numbers(game.bounds, side) for side in pair)
    if least.shape and most.shape and least.shape != most.shape:
        raise fault(game.bounds, f"returned {in_words(least.shape)} and {in_words(most.shape)}")
    least, most = np.broadcast_arrays(least, most)
    if least.ndim > 1 or not least.size:
        raise fault(game.bounds, f"must return numbers or flat arrays, not {in_words(least.shape)}")
    if np.isnan(least).any() or np.isnan(most).any():
        raise fault(game.bounds, "returned NaN")
    if (least > most).any() or np.isposinf(least).any() or np.isneginf(most).any():
        raise fault(game.bounds, "leaves no action: the least is above the most")
    return least, most


def inner_bounds(least: Vector, most: Vector) -> tuple[Vector, Vector]:
    """A hair inside the bounds, where even log(own) or 1 / total is defined."""
    nearest = np.abs(np.clip(0.0, least, most))
    hair = 1e-13 * np.minimum(most - least, np.maximum(nearest, 1.0))
    return least + hair, most - hair


def starting_point(least: Vector, most: Vector) -> Vector:
    """Well inside the bounds, but rounded so that it does not give away the far one."""
    nearest = np.clip(0.0, least, most)
    above, below = most - nearest, nearest - least
    room = np.maximum(above, below)
    room = np.where(np.isfinite(room), room, 4 * np.maximum(np.abs(nearest), 1.0))
    inward = np.where(room > 0, np.ldexp(0.25, np.frexp(room)[1]), 0.0)
    start: Vector = np.where(above >= below, nearest + inward, nearest - inward)
    return start


class Player:
    """Bounds, derivatives and replies for one device, from the game's optional methods where it
    has them and from its cost where it has not. Actions are floats, or arrays of `shape`.

    The game is asked only about actions within the bounds, and never about a total that would
    make the others' share negative, unless it can be. Any mistake in it raises `GameError`.

    Args:
        game: The game, with its terms.
        device: This device's private values.
        signed: Whether some other device may act below zero though this one cannot.

    Example:
        >>> from med_agent.games.storage import Costs, Storage
        >>> Player(Storage(gamma=0.1), Costs(0.025, 0.1, 16.0)).best_response(4.0)
        2.0
    """

    least: Values
    most: Values
    start: Values
    """An allowed action, away from the bounds."""

    def __init__(self, game: Game, device: PrivateValues, signed: bool = False) -> None:
        self.game, self.device = game, device
        least, most = bounds_of(game, device)
        self.shape: tuple[int, ...] = least.shape
        plain: Any = np.array if self.shape else float
        self._min: Any = np.minimum if self.shape else min
        self._max: Any = np.maximum if self.shape else max
        self.least, self.most = plain(least), plain(most)
        self._low, self._high = map(plain, inner_bounds(least, most))
        self._width = self.most - self.least
        self._smallest = plain(np.minimum(most - least, 1.0) * np.where(least < 0, 1e-3, 1e-9))
        self._fewest = plain(np.where(signed | (least < 0), -math.inf, self._low - least))
        self._greatest = plain(np.full(self.shape, math.inf))
        self._project = getattr(game, "project", None)
        self._gradient, self._best_response, self._reply, self._slope = (
            shortcut(game, name) for name in ("gradient", "best_response", "reply", "slope")
        )
        self._steps: Vector | None = None
        self.start = self.project(plain(starting_point(least, most)))

    def limit_others(self, fewest: Values, greatest: Values) -> None:
        """Say what the others can add up to, which only the holder of all bounds knows."""
        self._fewest, self._greatest = (v if self.shape else float(v) for v in (fewest, greatest))

    def without_shortcuts(self) -> "Player":
        """The same player working from the cost alone, against which shortcuts are checked."""
        bare = object.__new__(Player)
        vars(bare).update(vars(self))
        bare._gradient = bare._best_response = bare._reply = bare._slope = None
        return bare

    def project(self, own: Values) -> Values:
        """The nearest allowed action."""
        if self._project:
            own = ask(self._project, self.shape, own + 0.0, self.device)
        return self._min(self._max(own, self.least), self.most)

    def cost(self, own: Values, total: Values) -> float:
        """What the device pays. `total` includes `own`."""
        cost: float = ask(self.game.cost, (), *self._possible(own, total), self.device)
        return cost

    def gradient(self, own: Values, total: Values) -> Values:
        """The slope of the cost in `own`, the total moving with it."""
        if self._gradient:
            return ask(self._gradient, self.shape, *self._possible(own, total), self.device)
        return self.derivatives(own, total)[0]

    def derivatives(self, own: Values, total: Values) -> tuple[Values, Values]:
        """The slope and the curvature of the cost in each coordinate, found numerically."""
        cost, device, others = self.game.cost, self.device, self._allowed(total - own)
        own = self._min(self._max(own, self._low), self._high)
        size = self.size(own, total)
        if not self.shape:
            return calculus.derivatives(
                lambda x: ask(cost, (), x, others + x, device), own, self._low, self._high, size
            )
        centre = ask(cost, (), own.copy(), others + own, device)

        def along(index: int) -> tuple[float, float]:
            def moved(x: float) -> Any:
                if x == own[index]:
                    return centre
                action = own.copy()
                action[index] = x
                return ask(cost, (), action, others + action, device)

            place = (float(part[index]) for part in (own, self._low, self._high, size))
            return calculus.derivatives(moved, *place)

        slopes, curvatures = np.array([along(index) for index in range(len(own))]).T
        return slopes, curvatures

    def size(self, own: Values, total: Values) -> Values:
        """What counts as a large change of this action."""
        size = self._max(self._max(abs(own), 1e-2 * abs(total)), self._smallest)
        return self._min(size, self._width)

    def best_response(self, others: Values, near: Values = None, enough: float = 0.0) -> Values:
        """The best action when the rest add up to `others`.

        Args:
            others: The total without this device.
            near: An earlier answer. The search is then quick, but keeps to that valley.
            enough: For a vector, the share of the way from `near` that may be left to go.
        """
        others = self._allowed(others)
        if self._best_response:
            return self.project(ask(self._best_response, self.shape, others, self.device))
        if near is not None or self.shape:
            return self._descend(lambda own: others + own, near, enough)
        return self.search(others, 17)

    def search(self, others: Values, points: int) -> Values:
        """The best response among all valleys that a scan of about this many points finds."""
        others = self._allowed(others)

        def cost(own: Values) -> float:
            try:
                return self.cost(own, others + own)
            except GameError:
                if np.isfinite(self._width).all():
                    raise
                return math.inf  # with no bound, the scan goes far enough to overflow

        if self.shape:
            sides = zip(self.least.tolist(), self.most.tolist(), self.start.tolist(), strict=True)
            axes = [calculus.spread(*side, 5) for side in sides]
            rng = np.random.default_rng(0)
            scattered = np.array([rng.choice(axis, points) for axis in axes]).T
            corners = np.array([[axis[0], axis[-1]] for axis in axes]).T
            starts = [self.start, *sorted(map(self.project, [*corners, *scattered]), key=cost)[:2]]
        else:
            line = calculus.spread(self.least, self.most, self.start, points)
            line = sorted(set(map(self.project, line))) if self._project else line
            starts = [line[i] for i in calculus.valleys(list(map(cost, line)), 2 + points // 16)]
        starts = starts or [self.start]
        found = [self._descend(lambda own: others + own, start) for start in starts]
        best, scanned = min(found, key=cost), min(starts, key=cost)
        jumps = cost(scanned) < cost(best) - 1e-9 * abs(cost(best))  # slopes miss a step in cost
        return scanned if jumps else best

    def reply(self, total: Values, near: Values = None) -> Values:
        """The device's action in an equilibrium that has this total. `near` speeds the search."""
        total = self._max(total, self._fewest + self._low)
        if self._reply:
            return self.project(ask(self._reply, self.shape, total, self.device))
        return self._descend(lambda own: total, near)

    def slope(self, total: Values, own: Values = None) -> Values:
        """How fast the reply would move with the total if no bound held it; for a vector, each
        coordinate with its own total. Pass the reply as `own` if you have it."""
        if self._slope:
            total = self._max(total, self._fewest + self._low)
            return ask(self._slope, self.shape, total, self.device)
        own, total = self._possible(self.reply(total) if own is None else own, total)
        step = SLOPE_STEP * self.size(own, total)
        # Both probes keep the others' share as it is or raise it, so both are possible.
        inward = np.where(own + step <= self._high, step, -step)
        further = SLOPE_STEP * self._max(abs(total), step)
        here = self.gradient(own, total)
        with np.errstate(all="ignore"):
            curvature = self._changes(here, own, total, inward, inward) / inward
            by_total = self._changes(here, own, total, 0 * further, further) / further
            slope = np.nan_to_num(by_total / (by_total - curvature), nan=0.0, posinf=0, neginf=0)
        return slope if self.shape else float(slope)

    def _changes(self, here: Values, own: Values, total: Values, mine: Any, all_: Any) -> Any:
        """How each coordinate of the gradient changes as that of `own` and of `total` move."""
        if not self.shape:
            return np.float64(self.gradient(own + float(mine), total + float(all_)) - here)
        axes = np.eye(len(own))
        return np.diag([self.gradient(own + a * mine, total + a * all_) for a in axes]) - here

    def _possible(self, own: Values, total: Values) -> tuple[Values, Values]:
        inside = self._min(self._max(own, self._low), self._high)
        return inside, self._allowed(total - own) + inside

    def _allowed(self, others: Values) -> Values:
        return self._min(self._max(others, self._fewest), self._greatest)

    def _descend(self, total_at: Any, near: Values, enough: float = 0.0) -> Values:
        """Follow the gradient from `near`, the total being `total_at` each action."""
        own = self.start if near is None else self._min(self._max(near, self.least), self.most)

        def gradient(action: Values) -> Values:
            return self.gradient(action, total_at(action))

        if self.shape:
            if self._steps is None or not enough:
                self._steps = self._newton_steps(own, total_at(own))
            own = calculus.settle(gradient, self.project, own, self._steps, enough)
        else:
            size = self.size(own, total_at(own))
            own = calculus.downhill(gradient, own, self.least, self.most, size)
        if not (np.isfinite(own).all() if self.shape else math.isfinite(own)):
            raise fault(self.game.cost, "falls without end, so a device has no best action")
        return own if self.shape else self.project(own)

    def _newton_steps(self, own: Vector, total: Vector) -> Vector:
        """A step size for each coordinate; one for all under `project`, which is Euclidean."""
        slope, curvature = self.derivatives(own, total)
        reach = np.maximum(self.size(own, total), np.abs(self.start))
        stiffness = np.maximum(curvature, 1e-2 * np.abs(slope) / np.maximum(reach, 1e-300))
        stiffness = np.where(stiffness > 0, stiffness, stiffness.max() or 1.0)
        if self._project:
            stiffness = np.full(self.shape, np.median(stiffness))
        steps: Vector = 1 / stiffness
        return steps
