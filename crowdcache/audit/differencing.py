"""From totals to one device: the difference of two totals, one with it and one without."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crowdcache.audit.dossier import Dossier, Hint, Public
from med_agent.game import Vector
from med_agent.rules import masks
from med_agent.rules.bracket import Bracket

_NEAR = 1 / 8
"""The widest bracket over which a total is taken for a straight line."""
_BRACKET_DOUBT = 0.05


class Curve(NamedTuple):
    """Some devices' total supply at a bracket's trial prices, with the noise of `blurs` of them."""

    devices: frozenset[str]
    bracket: Bracket
    packed: int
    blurs: int


class _Line(NamedTuple):
    """A total's value at some price and its slope, in the bracket's units, and their variances."""

    values: Vector
    variances: Vector


def pairs(curves: Iterable[Curve]) -> Iterator[tuple[str, list[Curve], list[Curve]]]:
    """Each device that is all the difference between two groups, with the curves of both."""
    by_size: dict[int, dict[frozenset[str], list[Curve]]] = defaultdict(lambda: defaultdict(list))
    for curve in curves:
        by_size[len(curve.devices)][curve.devices].append(curve)
    by_size[0][frozenset()] = []
    for size, groups in by_size.items():
        for group, with_it in groups.items():
            for rest, without in by_size.get(size - 1, {}).items():
                if rest < group:
                    yield min(group - rest), with_it, without


def subtract(
    with_it: Sequence[Curve], without: Sequence[Curve], dossier: Dossier, public: Public
) -> None:
    """Exactly where both totals are free of noise at the same prices, and by a fit in any case."""
    method = "two totals, one without it" if without else "its sum, unmasked"
    market = public.market
    scale = market.max_price / market.gamma
    clean = {curve.bracket: curve.packed for curve in without if not curve.blurs}
    for curve in with_it:
        if not curve.blurs and (curve.bracket in clean or not without):
            values = masks.unpack((curve.packed - clean.get(curve.bracket, 0)) % masks.RING)
            for trial, value in zip(curve.bracket.trials(), values, strict=True):
                point = public.point(value * scale, trial * market.max_price)
                dossier.read(point.supply, trial, np.array([point]), method)

    at = max(curve.bracket for curve in with_it).middle
    whole, rest = _fit(with_it, at), _fit(without, at) if without else _Line(*np.zeros((2, 2)))
    if whole is None or rest is None:
        return
    value, slope = (whole.values - rest.values).tolist()
    value_error, slope_error = np.sqrt(whole.variances + rest.variances).tolist()
    if value > 3 * value_error:
        point = public.point(value * scale, at * market.max_price)
        none_sold = public.point(0.0, (at - value / slope) * market.max_price) if slope else None
        second = none_sold if slope > 10 * slope_error else None
        dossier.suggest(Hint(value_error / value, method, point, second))


def from_prices(with_it: Bracket, without: Bracket, public: Public) -> Hint | None:
    """A device's supply, from the published price with it and without it."""
    rise = without.middle - with_it.middle
    if rise < 4 * max(with_it.width, without.width):
        return None
    market = public.market
    # The rest answer the rise by selling more, each in proportion to its margin over h.
    margin = without.middle - (public.typical_h or 0.0) / market.max_price
    if margin <= 0:
        return None
    supply = rise * (1 + (1 - without.middle) / margin) * market.max_price / market.gamma
    point = public.point(supply, with_it.middle * market.max_price)
    return Hint(_BRACKET_DOUBT, "the price with and without it", point)


def _fit(curves: Sequence[Curve], at: float) -> _Line | None:
    """Weighted least squares over all phases, each of which blurs in proportion to its cell."""
    design, totals = [], []
    for _, bracket, packed, blurs in curves:
        if bracket.width <= _NEAR:
            noise = bracket.cell / 2  # each blurrer adds a uniform share of this
            spread = max(noise * (blurs / 12) ** 0.5, 1e-15)
            design += [(1 / spread, (trial - at) / spread) for trial in bracket.trials()]
            totals += [(total - blurs * noise / 2) / spread for total in masks.unpack(packed)]
    if not design:
        return None
    inverse = np.linalg.pinv(np.array(design))
    return _Line(inverse @ totals, (inverse**2).sum(axis=1))
