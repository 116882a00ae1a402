"""Distances, and who is within radio range of whom."""

import math

import numpy as np
from haversine import Unit, haversine_vector
from haversine.haversine import get_avg_earth_radius

from mobility import limits
from mobility.arrays import Floats, Ints, as_links, spans
from mobility.errors import InputError

EARTH_RADIUS: float = get_avg_earth_radius(Unit.METERS)
METRES_PER_DEGREE = math.radians(EARTH_RADIUS)
_ROWS_PER_STRIP_WIDTH = 16
_SLACK = 1e-5  # metres; rounding in the index must never cost a link


def distances(here: Floats, there: Floats, geographic: bool) -> Floats:
    """Metres from each point of `here` to the matching point of `there`."""
    metres: Floats
    if geographic:
        metres = haversine_vector(here, there, Unit.METERS, check=False)
    else:
        metres = np.hypot(*(here - there).T)
    return metres


def links_within(positions: Floats, ranges: Floats, geographic: bool) -> Ints:
    """The pairs of devices that are within both their ranges. One at NaN is absent."""
    present = np.flatnonzero(~np.isnan(positions[:, 0]))
    if len(present) < 2:
        return np.empty((0, 2), dtype=np.int64)
    points, reach = positions.take(present, axis=0), ranges[present]
    x, y = _seen_from_above(points) if geographic else points.T
    first, second = _close_pairs(x, y, reach + _SLACK)
    apart = distances(points.take(first, axis=0), points.take(second, axis=0), geographic)
    linked = apart <= np.minimum(reach[first], reach[second])
    return as_links(present[first[linked]], present[second[linked]], len(positions))


def wrapped(longitude: Floats) -> Floats:
    """Longitudes, or differences of them, brought within ±180°; those within it are untouched."""
    return longitude - 360 * np.round(longitude / 360)


def _seen_from_above(points: Floats) -> tuple[Floats, Floats]:
    """The orthographic view from over the first point, in metres.

    It never lengthens a distance, so the index loses no pair, even at a pole or the date line.
    """
    latitude, longitude = np.radians(points).T
    east = longitude - longitude[0]
    across, up = EARTH_RADIUS * np.cos(latitude), EARTH_RADIUS * np.sin(latitude)
    north = up * math.cos(latitude[0]) - across * np.cos(east) * math.sin(latitude[0])
    return across * np.sin(east), north


def _close_pairs(x: Floats, y: Floats, reach: Floats) -> tuple[Ints, Ints]:
    """The pairs of points in a plane that are within both their reaches.

    Points are sorted into strips as wide as the longest reach, and along each strip. A point's
    candidates are then two runs of that order: ahead in its own strip, and beside it in the next.
    A k-d tree would do, but importing scipy's takes longer than hundreds of steps of this.
    """
    x, y = x - x.min(), y - y.min()
    width = max(reach.max(), x.max() / 1e8, y.max() / 1e8)  # keeps the keys within 64 bits
    row_height = width / _ROWS_PER_STRIP_WIDTH
    rows = (y / row_height).astype(np.int64)
    stride = rows.max() + 2 * _ROWS_PER_STRIP_WIDTH + 2
    keys = (x / width).astype(np.int64) * stride + rows
    order = np.argsort(keys)
    keys, x, y, reach = keys[order], x[order], y[order], reach[order]

    own = np.arange(len(keys))
    window = np.ceil(reach / row_height).astype(np.int64)
    starts = np.concatenate((own + 1, keys.searchsorted(keys + stride - window)))
    ends = keys.searchsorted(np.concatenate((keys + window, keys + stride + window)), "right")
    lengths = ends - starts
    if lengths.sum() > limits.CANDIDATE_PAIRS:
        raise InputError(
            f"more than {limits.CANDIDATE_PAIRS:,} pairs of devices are close to each other; "
            "use a shorter --range or fewer --agents"
        )
    first, second = np.repeat(np.tile(own, 2), lengths), spans(starts, lengths)
    squared = (x[first] - x[second]) ** 2 + (y[first] - y[second]) ** 2
    close = np.flatnonzero(squared <= np.minimum(reach[first], reach[second]) ** 2)
    return order[first[close]], order[second[close]]
