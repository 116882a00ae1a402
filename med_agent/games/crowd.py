"""Every device's view of a game at once, for the simulator and the solver."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from med_agent.games import calculus
from med_agent.games.base import Game, PrivateValues, Values, Vector
from med_agent.games.faults import ask, fault, in_words, shortcut
from med_agent.games.player import SLOPE_STEP, Player, bounds_of, inner_bounds, starting_point


def crowd_of(
    game: Game, devices: PrivateValues, count: int | None = None, signed: bool = False
) -> "Crowd":
    """The fastest crowd that the game allows.

    Args:
        game: The game, with its terms.
        devices: The private values, an array for each column.
        count: How many devices there are. Needed only if they have no column.
        signed: Whether a device that is not among these may act below zero.
    """
    count = len(next(iter(vars(devices).values()))) if count is None else count
    arrays = shortcut(game, "vectorised") and not hasattr(game, "project")
    return (ArrayCrowd if arrays else Crowd)(game, devices, count, signed)


class Crowd:
    """`Player`'s attributes and methods, with a row for each device in every argument and result.
    A total may also be given once for all. `shape` is that of one action."""

    def __init__(self, game: Game, devices: PrivateValues, count: int, signed: bool) -> None:
        self.game, self.devices, self.count = game, devices, count
        self.least, self.most = self._bounds()
        self._low, self._high = inner_bounds(self.least, self.most)
        self.shape: tuple[int, ...] = self.least.shape[1:]
        self.signed = signed or bool((self.least < 0).any())
        """Whether any device may act below zero."""
        self._fewest = np.where(self.signed, -np.inf, self._low - self.least)
        self._greatest = np.full(self.least.shape, np.inf)
        self._players: dict[int, Player] = {}

    def alone(self) -> Self:
        """Say, before any other call, that there are no devices but these. Their bounds then
        limit the totals about which the game is asked."""
        self._fewest, self._greatest = _sums_of_others(self._low), _sums_of_others(self.most)
        return self

    def player(self, row: int) -> Player:
        if row not in self._players:
            self._players[row] = Player(self.game, self.devices.of(row))
            self._players[row].limit_others(self._fewest[row], self._greatest[row])
        return self._players[row]

    @cached_property
    def players(self) -> list[Player]:
        return [self.player(row) for row in range(self.count)]

    @cached_property
    def start(self) -> Vector:
        return self.project(starting_point(self.least, self.most))

    def project(self, own: Vector) -> Vector:
        if hasattr(self.game, "project"):
            return self._each(Player.project, own)
        return np.minimum(np.maximum(own, self.least), self.most)

    def cost(self, own: Vector, total: Values) -> Vector:
        return self._each(Player.cost, own, total)

    def gradient(self, own: Vector, total: Values) -> Vector:
        return self._each(Player.gradient, own, total)

    def best_response(self, others: Values, near: Values = None, enough: float = 0.0) -> Vector:
        return self._each(lambda p, o, n: p.best_response(o, n, enough), others, near)

    def search(self, others: Values, points: int) -> Vector:
        return self._each(lambda player, rest: player.search(rest, points), others)

    def reply(self, total: Values, near: Values = None) -> Vector:
        return self._each(Player.reply, total, near)

    def slope(self, total: Values, own: Values = None) -> Vector:
        return self._each(Player.slope, total, own)

    def _bounds(self) -> tuple[Vector, Vector]:
        pairs = [bounds_of(self.game, self.devices.of(row)) for row in range(self.count)]
        if len(shapes := sorted({least.shape for least, _ in pairs})) > 1:
            found = f"{in_words(shapes[0])} for one device and {in_words(shapes[1])} for another"
            raise fault(self.game.bounds, f"gives {found}")
        return np.array([least for least, _ in pairs]), np.array([most for _, most in pairs])

    def _each(self, method: Callable[..., Any], *arguments: Any) -> Vector:
        def rows(argument: Any) -> Any:
            if argument is None:
                return [None] * self.count
            table = np.broadcast_to(argument, self.least.shape)
            return table if self.shape else table.tolist()

        return np.array(list(map(method, self.players, *map(rows, arguments))))


class ArrayCrowd(Crowd):
    """The crowd of a `vectorised` game, which answers for all devices in one call."""

    def cost(self, own: Vector, total: Values) -> Vector:
        return self._ask(self.game.cost, *self._possible(own, total))

    def gradient(self, own: Vector, total: Values) -> Vector:
        own, total = self._possible(own, total)
        if given := shortcut(self.game, "gradient"):
            return self._ask(given, own, total)
        step = 10 * calculus.STENCIL * self._size(own, total)
        centre = np.clip(own, self._low + step, self._high - step)
        points = (centre - step, centre, centre + step)
        left, middle, right = (self.cost(x, total - own + x) for x in points)
        bend = _ratio((right - 2 * middle + left) * (own - centre), step)
        return _ratio((right - left) / 2 + bend, step)

    def best_response(self, others: Values, near: Values = None, enough: float = 0.0) -> Vector:
        others = self._allowed(others)
        if given := shortcut(self.game, "best_response"):
            return self.project(self._ask(given, others))
        if near is None:
            return self.search(others, 17)
        return self._downhill(lambda own: self.gradient(own, others + own), near)

    def search(self, others: Values, points: int) -> Vector:
        width = self.most - self.least
        if not np.isfinite(width).all():
            return super().search(others, points)
        others = self._allowed(others)
        best, lowest = self.start, self.cost(self.start, others + self.start)
        for share in calculus.spread(0.0, 1.0, 0.5, points):
            own = self.least + share * width
            cost = self.cost(own, others + own)
            best, lowest = np.where(cost < lowest, own, best), np.minimum(cost, lowest)
        own = self._downhill(lambda own: self.gradient(own, others + own), best)
        jumps = lowest < self.cost(own, others + own) - 1e-9 * np.abs(lowest)
        return np.where(jumps, best, own)

    def reply(self, total: Values, near: Values = None) -> Vector:
        total = np.maximum(total, self._fewest + self._low)
        if given := shortcut(self.game, "reply"):
            return self.project(self._ask(given, total))
        own = self.start if near is None else near
        return self._downhill(lambda own: self.gradient(own, total), own)

    def slope(self, total: Values, own: Values = None) -> Vector:
        if given := shortcut(self.game, "slope"):
            return self._ask(given, np.maximum(total, self._fewest + self._low))
        own, total = self._possible(self.reply(total) if own is None else own, total)
        step = SLOPE_STEP * self._size(own, total)
        inward = np.where(own + step <= self._high, step, -step)
        further = SLOPE_STEP * np.maximum(np.abs(total), step)
        here = self.gradient(own, total)
        curvature = _ratio(self.gradient(own + inward, total + inward) - here, inward)
        by_total = _ratio(self.gradient(own, total + further) - here, further)
        return _ratio(by_total, by_total - curvature)

    def _bounds(self) -> tuple[Vector, Vector]:
        least, most = bounds_of(self.game, self.devices)
        if least.shape not in ((), (self.count,)):
            raise fault(self.game.bounds, "of a vectorised game must give one number a device")
        return least + np.zeros(self.count), most + np.zeros(self.count)

    def _ask(self, method: Callable[..., Any], *arguments: Vector) -> Vector:
        answer: Vector = ask(method, (self.count,), *arguments, self.devices)
        return answer

    def _possible(self, own: Vector, total: Values) -> tuple[Vector, Vector]:
        inside = np.minimum(np.maximum(own, self._low), self._high)
        return inside, self._allowed(total - own) + inside

    def _allowed(self, others: Values) -> Vector:
        allowed: Vector = np.minimum(np.maximum(others, self._fewest), self._greatest)
        return allowed

    def _size(self, own: Vector, total: Values) -> Vector:
        width = self.most - self.least
        smallest = np.minimum(width, 1.0) * np.where(self.least < 0, 1e-3, 1e-9)
        size: Vector = np.clip(np.maximum(np.abs(own), 1e-2 * np.abs(total)), smallest, width)
        return size

    def _downhill(self, slope: calculus.Field, own: Vector) -> Vector:
        own = self.project(own)
        own = calculus.all_downhill(slope, own, self.least, self.most, self._size(own, self.start))
        if not np.isfinite(own).all():
            raise fault(self.game.cost, "falls without end, so a device has no best action")
        return own


def _sums_of_others(rows: Vector) -> Vector:
    """By adding alone, since a bound may be infinite."""
    none = np.zeros_like(rows[:1])
    before = np.concatenate([none, rows[:-1].cumsum(axis=0)])
    after = np.concatenate([rows[:0:-1].cumsum(axis=0)[::-1], none])
    sums: Vector = before + after
    return sums


def _ratio(above: Vector, below: Vector) -> Vector:
    """Zero where there is nothing to divide by, as for a device that its bounds pin."""
    ratio: Vector = np.divide(above, below, out=np.zeros(len(above)), where=below != 0)
    return ratio
