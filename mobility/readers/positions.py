"""Tables of starting positions, with a row for each device."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from med_input import limits
from med_input.errors import InputError, some_of
from med_input.text import ID, ColumnSpec, Row, TextFile, TextTable, UniqueIds, find_table
from med_input.text.files import CODE_PAGE
from med_input.text.headers import find_columns
from med_input.text.ids import CODE_PAGE_NOTE, refuse_total, settle_id_column
from mobility.readers.coordinates import COORDINATES, METRES, axes, check_metres, check_points
from mobility.readers.headings import BEARS_ON_LINKS
from mobility.readers.table_formats import named_table
from mobility.recordings import StartPositions

_RANGE_NAMES = ("range", "radiorange", "commrange", "communicationrange", "txrange", "radius")
_COLUMNS = {"id": ID, **COORDINATES, "range": ColumnSpec(_RANGE_NAMES, METRES)}


def find(file: TextFile, names: Sequence[str] | None = None) -> TextTable | None:
    """The table of positions, under its own header or under the user's `names`."""
    if not names:
        look = partial(find_table, file, _COLUMNS, lambda found: axes(found) is not None)
        return look() or look(by_words=True)
    if axes(find_columns(names, _COLUMNS)) is None:
        raise InputError(
            f"--columns {','.join(names)} must name latitude and longitude, or x and y"
        )
    return named_table(file, list(names), _COLUMNS)


def read(table: TextTable) -> StartPositions:
    geographic = axes(table) == ("latitude", "longitude")
    first, second = ("latitude", "longitude") if geographic else ("x", "y")
    other_names = settle_id_column(table)
    for unused in {"latitude", "longitude", "x", "y"} - {first, second}:
        table.places.pop(unused, None)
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
    refuse_total(row, [*zip(*points, strict=True), *([ranges] if ranges else [])])
    check_points(table.file, np.array(points), lines, geographic)
    if not geographic:
        check_metres(table, np.array(points))
    reaches = np.array(ranges) if ranges else None
    return StartPositions(
        ids.ids or None,
        np.array(points),
        geographic,
        reaches,
        _notes(table, ids.ids),
        table.columns_read(),
        other_names,
    )


def _notes(table: TextTable, ids: tuple[str, ...]) -> tuple[str, ...]:
    """Most other columns are the devices' costs or labels, so only the weighty ones are named."""
    notes = [*table.file.notes, *table.notes]
    if table.file.encoding == CODE_PAGE and not all(map(str.isascii, ids)):
        notes.append(CODE_PAGE_NOTE)
    if weighty := [heading for heading in table.unused() if BEARS_ON_LINKS.search(heading)]:
        notes.append(f"columns ignored: {some_of(weighty, len(weighty))}")
    return tuple(notes)


def _range(row: Row) -> float:
    metres = row.number("range")
    if not 0 < metres <= limits.METRES:
        raise row.error(f"range must be above 0 and at most {limits.METRES:g} m, not {metres:g}")
    return metres
