"""The position columns of a table, and the mistakes that people make in them."""

from collections.abc import Collection, Sequence

import numpy as np

from med_input import limits
from med_input.text import Column, Table, TextFile
from mobility.arrays import Floats, Ints
from mobility.geometry import distances, wrapped

METRES = ("m", "metres", "meters")
_DEGREES = ("deg", "degrees", "decimaldegrees", "dd", "wgs84")
_PREFIXES = ("", "gps", "location", "position", "pos", "decimal", "geo", "start")
_FAR_METRES = 200_000


def _spellings(*names: str) -> tuple[str, ...]:
    return tuple(prefix + name for prefix in _PREFIXES for name in names)


COORDINATES = {
    "latitude": Column(_spellings("latitude", "lat"), (*_DEGREES, "n")),
    "longitude": Column(_spellings("longitude", "lon", "lng", "long"), (*_DEGREES, "e")),
    "x": Column((*_spellings("x"), "xpos", "xcoord", "xcoordinate", "easting"), METRES),
    "y": Column((*_spellings("y"), "ypos", "ycoord", "ycoordinate", "northing"), METRES),
}


def axes(found: Collection[str] | Table) -> tuple[str, str] | None:
    """The two columns that give a position. Degrees win where a table has both kinds."""
    for first, second in (("latitude", "longitude"), ("x", "y")):
        if first in found and second in found:
            return first, second
    return None


def check_table(table: Table, points: Floats, lines: Ints, geographic: bool) -> None:
    """Refuse the points of a table if they cannot be what its header says."""
    check_points(table.file, points, lines, geographic)
    if not geographic and not table.unit("x") and look_like_degrees(points):
        raise table.file.error(
            table.line,
            "x and y look like degrees; head them 'longitude' and 'latitude', "
            "or 'x (m)' and 'y (m)' if they are metres",
        )


def check_points(
    file: TextFile, points: Floats, lines: Ints | Sequence[int], geographic: bool
) -> None:
    """Refuse the first point that is off the map."""
    bounds = (90, 180) if geographic else (limits.METRES, limits.METRES)
    for row in np.flatnonzero((np.abs(points) > bounds).any(axis=1))[:1]:
        first, second = points[row]
        if not geographic:
            cause = f"{first:g}, {second:g} is more than {limits.METRES:g} m from the origin"
        elif abs(first) > 90:
            swapped = abs(first) <= 180 and abs(second) <= 90
            hint = "; are latitude and longitude swapped?" if swapped else ""
            cause = f"latitude {first:g} is outside -90 to 90{hint}"
        else:
            cause = f"longitude {second:g} is outside -180 to 180"
        raise file.error(int(lines[row]), cause)
    if geographic and (stray := _stray(points)):
        raise file.error(int(lines[stray[0]]), stray[1])


def look_like_degrees(points: Floats) -> bool:
    """Whether x and y, taken as metres, would put everyone on one table top, off the origin."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    return bool(
        (size <= 180).all()
        and size.min() <= 90
        and size.max() > 5
        and (high - low < 2).all()
        and (np.round(points[:1000], 2) != points[:1000]).any()
    )


def _stray(points: Floats) -> tuple[int, str] | None:
    """A row far from a crowd for one of the usual reasons, and the reason."""
    centre = np.median(points, axis=0)
    offsets = np.abs(points - centre)
    spread = np.median(offsets.max(axis=1))
    rows = np.flatnonzero(offsets.max(axis=1) > max(20 * spread, 1.0))
    if not len(rows) or spread > 1:
        return None
    outliers = points[rows]
    home = np.broadcast_to(centre, outliers.shape)
    far = distances(outliers, home, geographic=True) > _FAR_METRES
    causes = {
        "are latitude and longitude swapped?": np.abs(wrapped(outliers[:, ::-1] - centre)) < 0.5,
        "does it stand for a missing position?": outliers == 0,
    }
    for cause, signs in causes.items():
        for row in rows[far & signs.all(axis=1)][:1]:
            return int(row), f"{points[row, 0]:g}, {points[row, 1]:g} is far from the rest; {cause}"
    return None
