"""Private values for any game, by least squares on the equations that an observer has."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from med_agent.games import Game, Values, Vector
from med_agent.games.faults import GameError
from med_agent.games.player import Player

ROUNDING = 1e-7
"""The error of an exact equation, as a share. Numerical replies are a good deal better."""
_CHECKED = 5
"""Standard errors within which equations count as met."""
_KNOWN = 0.05
"""The standard error, as a share, below which a value counts as determined."""
_NUDGE = 1e-5
_STARTS = 24
_FAILED = 1e30


@dataclass(frozen=True, eq=False)
class Equation:
    """`misfit` of a player with the true values is 0, give or take `error`."""

    game: Game
    misfit: Callable[[Player], Any]
    error: float = ROUNDING
    action: Values = None
    """The device's action, if the equation is a reply."""

    @classmethod
    def of_reply(cls, game: Game, total: Values, action: Values, error: float = 0.0) -> Self:
        size = max(float(np.max(np.abs(action))), 1e-3 * float(np.max(np.abs(total))), 1e-300)
        share = max(error / size, ROUNDING)
        return cls(
            game, lambda player: (player.reply(total, action) - action) / size, share, action
        )


class Fit(NamedTuple):
    values: dict[str, float]
    """Only those that the equations determine."""
    checked: bool
    """Whether there were equations to spare, and all were met."""


class Fitter:
    """It starts from the answers that it has found for other devices, then from round numbers."""

    def __init__(self, columns: Sequence[str], signed: bool, typical: dict[str, float]) -> None:
        self._columns, self._signed = list(columns), signed
        self._good_starts = [np.array([typical[name] for name in columns])] if typical else []
        self._fits: dict[tuple[Equation, ...], Fit] = {}

    def fit(self, device: str, equations: Sequence[Equation]) -> Fit:
        if not self._columns:
            return Fit({}, False)
        key = tuple(equations)
        if key not in self._fits:
            with np.errstate(all="ignore"):
                self._fits[key] = self._fit(lambda at: self._misfits(device, equations, at))
        return self._fits[key]

    def _misfits(self, device: str, equations: Sequence[Equation], at: Vector) -> Vector | None:
        """In standard errors; None if the game cannot take these values."""
        columns = dict(zip(self._columns, at.tolist(), strict=True))
        players: dict[int, Player] = {}
        misfits = []
        try:
            for equation in equations:
                game = equation.game
                if id(game) not in players:
                    values = game.device_class(**columns)
                    vars(values).setdefault("id", device)
                    players[id(game)] = Player(game, values, self._signed)
                misfits.append(np.ravel(equation.misfit(players[id(game)])) / equation.error)
        except (GameError, ArithmeticError, ValueError):
            return None
        joined = np.concatenate(misfits)
        return joined if np.isfinite(joined).all() else None

    def _fit(self, misfits: Callable[[Vector], Vector | None]) -> Fit:
        best: tuple[float, Vector, Vector] | None = None
        for start, first in itertools.islice(self._starts(misfits), 6):
            at, left = _descend(misfits, start, first)
            size = float(np.sqrt(np.mean(left**2)))
            if best is None or size < best[0]:
                best = size, at, left
            if size <= _CHECKED and _errors(misfits, at, left).min() < _KNOWN:
                self._good_starts = [at, *self._good_starts[:2]]
                best = size, at, left
                break
        if best is None:
            return Fit({}, False)
        size, at, left = best
        known = _errors(misfits, at, left) * max(size, 1) < _KNOWN
        values = {self._columns[index]: float(at[index]) for index in np.flatnonzero(known)}
        return Fit(values, size <= _CHECKED and len(np.unique(left)) > len(values))

    def _starts(self, misfits: Callable[[Vector], Any]) -> Iterator[tuple[Vector, Vector]]:
        def best_first(points: Sequence[Vector]) -> list[tuple[Vector, Vector]]:
            tried = [(point, misfits(point)) for point in points]
            usable = [(point, left) for point, left in tried if left is not None]
            return sorted(usable, key=lambda pair: float(pair[1] @ pair[1]))

        yield from best_first(self._good_starts)[:2]
        count = len(self._columns)
        scattered = 10 ** np.random.default_rng(0).uniform(-2, 3, (_STARTS, count))
        yield from best_first([*(np.full(count, size) for size in (1.0, 0.1, 10.0)), *scattered])


def _descend(
    misfits: Callable[[Vector], Any], start: Vector, first: Vector
) -> tuple[Vector, Vector]:
    from scipy.optimize import least_squares  # a device imports this file with its rule's attack

    scale = np.where(start == 0, 1.0, np.abs(start))

    def scaled(shares: Vector) -> Vector:
        left: Vector | None = misfits(shares * scale)
        return np.full(len(first), _FAILED) if left is None else left

    found = least_squares(scaled, start / scale, diff_step=1e-6, max_nfev=40, xtol=1e-10, gtol=None)
    return found.x * scale, found.fun


def _errors(misfits: Callable[[Vector], Any], at: Vector, left: Vector) -> Vector:
    """Each value's standard error, as a share. One that can be traded for another has no bound."""
    nudged = (misfits(at * (1 + _NUDGE * axis)) for axis in np.eye(len(at)))
    slopes = np.array([0 * left if each is None else (each - left) / _NUDGE for each in nudged]).T
    _, strengths, directions = np.linalg.svd(slopes)
    strengths = np.pad(strengths, (0, len(at) - len(strengths)))
    strengths[strengths < 1e-7 * strengths[0]] = 0  # as small as the error of a nudge
    errors: Vector = np.sqrt((directions**2 / (strengths[:, None] ** 2 + 1e-2)).sum(axis=0))
    return errors
