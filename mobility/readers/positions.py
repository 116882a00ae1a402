"""Tables of starting positions."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mobility.arrays import Floats
from mobility.text import ID, Column, TextFile, UniqueIds, find_table

COLUMNS = {
    "id": ID,
    "latitude": Column(("latitude", "lat")),
    "longitude": Column(("longitude", "lon", "lng", "long")),
    "x": Column(("x",), ("m",)),
    "y": Column(("y",), ("m",)),
    "range": Column(("range",), ("m",)),
}


@dataclass(frozen=True)
class Places:
    ids: tuple[str, ...] | None
    points: Floats
    geographic: bool
    ranges: Floats | None


def read_positions(path: Path) -> Places:
    file = TextFile(path)
    table = find_table(
        file, COLUMNS, lambda found: {"latitude", "longitude"} <= {*found} or {"x", "y"} <= {*found}
    )
    if table is None:
        raise file.error(1, "no header names latitude and longitude, or x and y")
    geographic = "latitude" in table and "longitude" in table
    axes = ("latitude", "longitude") if geographic else ("x", "y")
    ids, points, ranges = UniqueIds(), [], []
    for row in table:
        points.append([row.number(axis) for axis in axes])
        if "id" in table:
            ids.add(row)
        if "range" in table:
            ranges.append(row.number("range"))
    return Places(
        ids.ids or None, np.array(points), geographic, np.array(ranges) if ranges else None
    )
