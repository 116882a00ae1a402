"""Games that are well posed but awkward, drawn from a seed, and some that are not well posed."""

import math
from dataclasses import dataclass

import numpy as np

from med_agent.games import Game, PrivateValues


class Strict(Game):
    """Fails the test, past any handler of ours, if asked about what cannot happen."""

    totals = (-math.inf, math.inf)

    def cost(self, own, total, device):
        least, most = self.bounds(device)
        low, high = self.totals
        slack = 1e-9 * abs(total)
        inside = (least <= own) & (own <= most) & (low - slack <= total) & (total <= high + slack)
        if inside is not True and not np.all(inside):
            raise BaseException(f"asked about {own} at a total of {total}")
        return self.formula(own, total, device)

    def bounds(self, device):
        return device.least, device.most


@dataclass
class Linear(Strict):
    """The best response is `a + slope × others`, in units of `size`."""

    size: float = 1.0
    worth: float = 1.0
    offset: float = 0.0

    def formula(self, own, total, device):
        x, others = own / self.size, (total - own) / self.size
        return self.worth * (self.offset + x * x / 2 - x * (device.a + device.slope * others))


class Contest(Strict):
    """A prize shared in proportion to effort, which is undefined at a total of zero."""

    def formula(self, own, total, device):
        return own - device.a * own / total


class Logarithm(Strict):
    def formula(self, own, total, device):
        return own * total**0.5 - device.a * math.log(own)


class Tariff(Strict):
    """A kink at 2, on which some devices end."""

    def formula(self, own, total, device):
        return 3 * max(own - 2, 0) + own * own / 2 - own * (device.a - 0.1 * total)


class Markets(Strict):
    """Three coupled markets on scales far apart, of which some devices may not enter the last."""

    SIZES = np.array([1e3, 1.0, 1e-2])

    def formula(self, own, total, device):
        x, everyone = own / self.SIZES, total / self.SIZES
        return x @ x + 0.3 * x.sum() ** 2 - x @ (device.a * np.array([1, 2, 3]) - 0.4 * everyone)

    def bounds(self, device):
        return np.zeros(3), device.most * self.SIZES * np.array([1, 1, device.a > 4])


class Budget(Strict):
    """Spend exactly `most` on three things that get dearer with their totals."""

    def formula(self, own, total, device):
        return own @ (total + own * device.a / 5 + np.array([0.0, 3.0, 9.0]))

    def bounds(self, device):
        return np.zeros(3), np.full(3, device.most)

    def project(self, own, device):
        excess = (np.cumsum(np.sort(own)[::-1]) - device.most) / np.arange(1, 4)
        return np.maximum(own - excess.max(), 0)


class Coordination(Game):
    """Everyone at 0 is an equilibrium, and so is everyone at 1."""

    def cost(self, own, total, device):
        return own * own / 2 - own * (device.a * (total - own) - 0.5)

    def bounds(self, device):
        return 0.0, 1.0


class Chase(Game):
    """One device wants to be where the other is, and the other as far away as it can."""

    def cost(self, own, total, device):
        return device.a * (2 * own - total) ** 2

    def bounds(self, device):
        return 0.0, 1.0


class Well(Game):
    """A broad valley at 3, and a narrow one at 9.3 that is deeper."""

    def cost(self, own, total, device):
        return (own - 3) ** 2 / 100 - device.a * math.exp(-(((own - 9.3) / 0.03) ** 2))

    def bounds(self, device):
        return 0.0, 10.0


def values(**columns):
    arrays = np.broadcast_arrays(*(np.asarray(c, dtype=float) for c in columns.values()))
    return PrivateValues(**dict(zip(columns, arrays, strict=True)))


def _linear(rng, count, slope, a=None, least=0.0, most=50.0, size=1.0, **terms):
    a = rng.uniform(2, 9, count) if a is None else a
    return Linear(size, **terms), values(a=a, slope=slope, least=least * size, most=most * size)


def _overshoot(rng, count):
    """Some replies fall many times as fast as the others' total rises, and some rise as fast."""
    slope = np.zeros(count)
    slope[:2] = -rng.uniform(2, 6), rng.uniform(0.5, 3)
    return _linear(rng, count, slope, least=-200.0, most=200.0)


def _steep(rng, count):
    slope = np.where(np.arange(count) == 0, -rng.uniform(3, 30), 0.0)
    a = rng.uniform(2, 9, count)
    a[0] -= slope[0] * a[1:].sum()
    return _linear(rng, count, slope, a)


def _plain(game, low, high, most):
    return lambda rng, n: (game(), values(a=rng.uniform(low, high, n), least=0, most=most))


KINDS = {
    "falling": lambda rng, n: _linear(rng, n, -rng.uniform(0.1, 0.8, n)),
    "rising": lambda rng, n: _linear(rng, n, rng.uniform(0.5, 0.9, n) / (n - 1), most=500.0),
    "overshoot": _overshoot,
    "steep": _steep,
    "corners": lambda rng, n: _linear(
        rng, n, -0.1, rng.uniform(-5, 15, n), (low := rng.uniform(1, 3, n)), low + np.arange(n) % 3
    ),
    "traders": lambda rng, n: _linear(rng, n, -0.3, rng.normal(0, 5, n), -9.0 * (np.arange(n) % 2)),
    "unbounded": lambda rng, n: _linear(rng, n, -0.3, most=math.inf),
    "loose": lambda rng, n: _linear(rng, n, -0.3, most=1e9),
    "scaled": lambda rng, n: _linear(
        rng, n, -0.3, size=10 ** rng.uniform(-8, 8), worth=10 ** rng.uniform(-9, 9), offset=1e4
    ),
    "contest": _plain(Contest, 5, 12, 100),
    "logarithm": _plain(Logarithm, 1, 20, 30),
    "tariff": _plain(Tariff, 1, 9, 10),
    "markets": _plain(Markets, 2, 9, 4),
    "budget": _plain(Budget, 1, 9, 4),
}


def draw(kind, count, seed):
    game, devices = KINDS[kind](np.random.default_rng(seed), count)
    bounds = np.array([game.bounds(devices.of(row)) for row in range(count)])
    game.totals = tuple(bounds.sum(axis=0) if bounds.ndim > 2 else bounds.sum(axis=0).tolist())
    return game, devices


def best_deviation(game, devices, supply, rng):
    """The furthest that any device would move for a gain, found by trial and with no code of
    ours, as a share of the largest action."""
    supply, furthest = np.asarray(supply), 0.0
    size = np.abs(supply).max(axis=0) + 1e-6 * np.abs(supply).max()
    for row, own in enumerate(supply):
        device, others = devices.of(row), supply.sum(axis=0) - own
        least, most = game.bounds(device)
        cost = game.formula(own, others + own, device)
        for reach in np.logspace(-5, 1, 120):
            trial = np.clip(own + reach * size * rng.normal(size=own.shape), least + 1e-300, most)
            trial = game.project(trial, device) if hasattr(game, "project") else trial
            if game.formula(trial, others + trial, device) < cost - 1e-13 * abs(cost):
                furthest = max(furthest, np.abs(trial - own).max() / np.abs(supply).max())
    return furthest
