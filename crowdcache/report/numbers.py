"""Numbers as the page holds them."""

import math
from collections.abc import Iterable

SUPPLY_DIGITS = 3
"""Enough to draw. Exact supplies would let a reader solve the update rule for exact costs."""


def rounded(value: float | None, digits: int) -> float | None:
    """`value` to so many significant digits, or None where JSON has no number for it."""
    if value is None or not math.isfinite(value):
        return None
    return float(f"{value:.{digits}g}")


def all_rounded(values: Iterable[float], digits: int) -> list[float | None]:
    return [rounded(value, digits) for value in values]
