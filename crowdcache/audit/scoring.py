"""Scores estimates against the true costs, which no attack ever sees."""

import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple

from crowdcache.audit.result import WITHIN, DeviceRow, Observer
from med_agent.game import Costs

_Z = statistics.NormalDist().inv_cdf(0.975)
_ZERO = 1e-9
"""Stands in for a true cost of 0, of which no relative error can be taken."""


class Estimate(NamedTuple):
    """An attack's answer for one device. `DeviceRow` explains the fields."""

    q: float | None
    h: float | None
    capacity: float | None
    basis: str
    method: str
    by: str | None = None


def wilson(hits: int, tries: int) -> tuple[float, float]:
    """The 95% interval of a share. Unlike the normal one, it has a width at 0 and at 1."""
    centre = hits + _Z**2 / 2
    half = _Z * math.sqrt(hits * (tries - hits) / tries + _Z**2 / 4)
    low, high = ((centre + sign * half) / (tries + _Z**2) for sign in (-1, 1))
    return (low if hits else 0.0), (high if hits < tries else 1.0)


def score(sees: str, estimates: Mapping[str, Estimate], truth: Mapping[str, Costs]) -> Observer:
    """`truth` is empty where the costs are not at hand."""
    rows = [_row(name, estimate, truth.get(name)) for name, estimate in estimates.items()]
    recovered = sum(bool(row.recovered) for row in rows)
    return Observer(
        sees=sees,
        devices=len(rows),
        solved=sum(row.basis == "exact" for row in rows),
        recovered=recovered if truth else None,
        interval=wilson(recovered, len(rows)) if truth and rows else None,
        median_q_error=_median([row.q_error for row in rows]),
        median_h_error=_median([row.h_error for row in rows]),
        rows=rows,
    )


def _row(name: str, estimate: Estimate, costs: Costs | None) -> DeviceRow:
    if costs is None:
        return DeviceRow(name, *estimate, None, None, None)
    errors = _error(estimate.q, costs.q), _error(estimate.h, costs.h)
    recovered = all(error is not None and error <= WITHIN for error in errors)
    return DeviceRow(name, *estimate, *errors, recovered)


def _error(estimate: float | None, true: float) -> float | None:
    return None if estimate is None else abs(estimate - true) / max(true, _ZERO)


def _median(errors: list[float | None]) -> float | None:
    """No estimate counts as the worst, so that a few good ones do not speak for all."""
    median = statistics.median([math.inf if e is None else e for e in errors] or [math.inf])
    return median if median < math.inf else None
