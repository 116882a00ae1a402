"""One step as the page holds it: every device's state, and the swarm's."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from crowdcache.report.histories import Histories
from crowdcache.report.numbers import SUPPLY_DIGITS, all_rounded, rounded
from crowdcache.report.scene import Scene
from crowdcache.solver import equilibrium, relative_error
from med_agent.game import Costs, Market, Vector
from mobility.arrays import Flags, Floats, Ints


def targets(histories: Histories, costs: Costs | None, market: Market) -> Floats:
    """What errors are measured from, by step and device; NaN for a device that is away.

    It is the equilibrium among those taking part or, without the costs, where the run ended.
    """
    if costs is None:
        return np.where(histories.members, histories.supply[-1], np.nan)
    groups, group_at = np.unique(histories.members, axis=0, return_inverse=True)
    exact = np.full(groups.shape, np.nan)
    for row, members in zip(exact, groups, strict=True):
        if members.any():
            row[members] = equilibrium(costs.of(members), market).supply
    return exact[group_at.ravel()]


def withheld(supply: Floats, target: Floats, costs: Costs | None) -> Flags:
    """The supplies that would give a capacity away: a step that overshoots is clipped to it.

    Without the costs, any device's peak may be one. A device that ends up full is shown.
    """
    ceiling = np.fmax.reduce(supply) if costs is None else costs.capacity
    ends_full = np.isclose(target[-1], ceiling, rtol=10**-SUPPLY_DIGITS)
    hidden: Flags = (supply >= ceiling) & ~ends_full
    return hidden


def frames(
    steps: list[int],
    histories: Histories,
    scene: Scene,
    target: Floats,
    hidden: Flags,
    market: Market,
) -> Iterator[dict[str, Any]]:
    spans = np.diff(steps, prepend=-1)[:, None]
    rates = np.diff(histories.traffic(), axis=0, prepend=0) / spans
    for row, step in enumerate(steps):
        members, supply = histories.members[row], histories.supply[row]
        shown = np.where(hidden[row], np.nan, supply)
        yield {
            "step": step,
            "away": np.flatnonzero(~members).tolist(),
            "withheld": np.flatnonzero(hidden[row]).tolist(),
            "x": _whole(scene.places[row, :, 0]),
            "y": _whole(scene.places[row, :, 1]),
            "links": _gaps(scene.links[row], len(members)),
            "supply": all_rounded(shown.tolist(), SUPPLY_DIGITS),
            "distance": all_rounded(np.abs(shown - target[row]).tolist(), 2),
            "settled": _whole(histories.settled[row]),
            "messages": rounded(rates[row, 0], 5),
            "bytes": rounded(rates[row, 1], 5),
            **_overall(members, supply, histories.gap[row], target[row], market),
        }


def _overall(
    members: Flags, supply: Vector, gap: Vector, target: Vector, market: Market
) -> dict[str, float | None]:
    """The swarm's figures. One missing log makes each unknown, rather than wrong."""
    if not members.any():
        return dict.fromkeys(("error", "gap", "total", "price", "targetPrice"))
    compared = members & ~np.isnan(target)
    error = relative_error(supply[compared], target[compared]) if compared.any() else None
    total = supply[members].sum()
    return {
        "error": rounded(error, 3),
        # Only the norm: a device's own gap is its best response, and two of those are its costs.
        "gap": rounded(relative_error(supply[members] + gap[members], supply[members]), 2),
        "total": rounded(total, 5),
        "price": rounded(market.price(total), 5),
        "targetPrice": rounded(market.price(target[members].sum()), 5),
    }


def _whole(values: Floats) -> list[int | None]:
    return [None if math.isnan(value) else int(value) for value in values.tolist()]


def _gaps(links: Ints, count: int) -> list[int]:
    """Each link i, j as the rise in i × `count` + j from the last: small numbers compress well."""
    gaps: list[int] = np.diff(links @ (count, 1), prepend=0).tolist()
    return gaps
