"""Distances, and who is within radio range of whom."""

import math
from collections.abc import Iterator

import numpy as np
from haversine import Unit, haversine_vector
from haversine.haversine import get_avg_earth_radius

from med_input import limits
from med_input.errors import InputError
from mobility.arrays import Floats, Ints, as_links, spans

EARTH_RADIUS: float = get_avg_earth_radius(Unit.METERS)
METRES_PER_DEGREE = math.radians(EARTH_RADIUS)
_ROWS_PER_STRIP_WIDTH = 16
_BATCH = 512  # points at a time, so that the work stays in the cache however many there are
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
    x, y, scale = _seen_from_above(points) if geographic else (points[:, 0], points[:, 1], 1.0)
    firsts, seconds = [], []
    for first, second, flat, limit in _close_pairs(x, y, reach + _SLACK):
        # The flat distance settles all but the pairs near their limit.
        if len(near := np.flatnonzero(flat > scale * limit - 2 * _SLACK)):
            one, other = first[near], second[near]
            apart = distances(points[one], points[other], geographic)
            if len(too_far := near[apart > np.minimum(reach[one], reach[other])]):
                first, second = np.delete(first, too_far), np.delete(second, too_far)
        firsts.append(first)
        seconds.append(second)
    links = as_links(np.concatenate(firsts), np.concatenate(seconds), len(present))
    return links if len(present) == len(positions) else present[links]


def wrapped(longitude: Floats) -> Floats:
    """Longitudes, or differences of them, brought within ±180°; those within it are untouched."""
    return longitude - 360 * np.round(longitude / 360)


def stereographic(points: Floats) -> Floats:
    """Degrees as points in a plane, in a view that keeps circles as circles."""
    x, y, height = _from_over_the_first(points)
    return np.column_stack((x, y)) / np.maximum(1 + height, 1e-12)[:, None]


def _seen_from_above(points: Floats) -> tuple[Floats, Floats, float]:
    """The orthographic view from over the first point, in metres, and its least scale.

    It never lengthens a distance, so the index loses no pair, even at a pole or the date line.
    """
    x, y, height = _from_over_the_first(points)
    return x, y, float(height.min())


def _from_over_the_first(points: Floats) -> tuple[Floats, Floats, Floats]:
    """Metres east and north, and the height towards the viewer in Earth radii."""
    latitude, longitude = np.radians(points).T
    east = longitude - longitude[0]
    across, up = np.cos(latitude), np.sin(latitude)
    forward = across * np.cos(east)
    north, height = up * across[0] - forward * up[0], up * up[0] + forward * across[0]
    return EARTH_RADIUS * across * np.sin(east), EARTH_RADIUS * north, height


def _close_pairs(
    x: Floats, y: Floats, reach: Floats
) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
    """In batches: pairs of points in a plane, within both their reaches; their distances; and the
    shorter reach of each.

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
    starts = np.column_stack((own + 1, keys.searchsorted(keys + stride - window)))
    ends = np.column_stack([keys.searchsorted(keys + to + window, "right") for to in (0, stride)])
    lengths = ends - starts
    if lengths.sum() > limits.CANDIDATE_PAIRS:
        raise InputError(
            f"more than {limits.CANDIDATE_PAIRS:,} pairs of devices are close to each other; "
            "use a shorter --range or fewer --agents"
        )
    for at in range(0, len(keys), _BATCH):
        batch = slice(at, at + _BATCH)
        counts = lengths[batch].sum(axis=1)
        second = spans(starts[batch].ravel(), lengths[batch].ravel())
        squared = (x[batch].repeat(counts) - x[second]) ** 2
        squared += (y[batch].repeat(counts) - y[second]) ** 2
        first = own[batch].repeat(counts)
        limit = np.minimum(reach[first], reach[second])
        close = np.flatnonzero(squared <= limit**2)
        yield order[first[close]], order[second[close]], np.sqrt(squared[close]), limit[close]
