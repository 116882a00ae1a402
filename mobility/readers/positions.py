"""Tables of starting positions, with a row for each device."""

from dataclasses import dataclass

import numpy as np

from med_input import limits
from med_input.text import ID, Column, Row, Table, TextFile, UniqueIds, find_table
from mobility.arrays import Floats
from mobility.readers.coordinates import COORDINATES, METRES, axes, check_table

_RANGE_NAMES = ("range", "radiorange", "commrange", "communicationrange", "txrange", "radius")
_COLUMNS = {"id": ID, **COORDINATES, "range": Column(_RANGE_NAMES, METRES)}


@dataclass(frozen=True)
class Places:
    ids: tuple[str, ...] | None
    points: Floats
    geographic: bool
    ranges: Floats | None
    notes: tuple[str, ...] = ()


def find(file: TextFile) -> Table | None:
    return find_table(file, _COLUMNS, lambda found: axes(found) is not None)


def read(table: Table) -> Places:
    geographic = axes(table) == ("latitude", "longitude")
    first, second = ("latitude", "longitude") if geographic else ("x", "y")
    points: list[tuple[float, float]] = []
    ids, lines, ranges = UniqueIds(), [], []
    for row in table:
        if len(points) == limits.DEVICES:
            raise row.error(limits.TOO_MANY_DEVICES)
        points.append((row.number(first), row.number(second)))
        lines.append(row.line)
        if "id" in table:
            ids.add(row)
        if "range" in table:
            ranges.append(_range(row))
    check_table(table, np.array(points), np.array(lines), geographic)
    return Places(
        ids.ids or None, np.array(points), geographic, np.array(ranges) if ranges else None
    )


def _range(row: Row) -> float:
    metres = row.number("range")
    if not 0 < metres <= limits.METRES:
        raise row.error(f"range must be above 0 and at most {limits.METRES:g} m, not {metres:g}")
    return metres
