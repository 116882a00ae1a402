"""Prints each figure as a row of a Markdown table."""

import statistics
from collections.abc import Sequence

import click


def spread(values: Sequence[float], scale: float = 1.0) -> str:
    """The median, with the least and the most."""
    low, middle, high = (f(values) * scale for f in (min, statistics.median, max))
    digits = ",.0f" if high >= 1000 else ".3g"
    around = f" ({low:{digits}}–{high:{digits}})" if len(values) > 1 else ""
    return f"{middle:{digits}}{around}"


def compare(
    what: str, ours: Sequence[float], base: Sequence[float], most: float | None, scale: float = 1.0
) -> None:
    """Each ratio is between neighbouring measurements, so a drifting machine affects both."""
    ratios = [a / b for a, b in zip(ours, base, strict=True)]
    row(what, spread(ours, scale), spread(base, scale), spread(ratios), _verdict(ratios, most))


def row(*cells: str) -> None:
    click.echo("| " + " | ".join(cells + ("",) * (5 - len(cells))) + " |")


def target(what: str, values: Sequence[float], most: float) -> None:
    """A figure that has a limit of its own, and nothing to be compared with."""
    row(what, spread(values), "", "", _verdict(values, most))


def _verdict(values: Sequence[float], most: float | None) -> str:
    if most is None:
        return ""
    return f"{most:.3g}, {'met' if statistics.median(values) <= most else '**missed**'}"
