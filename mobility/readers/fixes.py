"""The rows of a log of positions, as arrays: who was where, and when."""

from array import array
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np

from med_input import limits
from med_input.errors import InputError, Origin, shown
from med_input.text import Roster, Row, Table, parse_number
from med_input.text.headers import all_places, plain
from med_input.text.tables import ignore
from med_input.text.times import Times
from mobility.arrays import Flags, Floats, Ints
from mobility.readers.coordinates import POINT, axes
from mobility.readers.headings import DEVICE, SEGMENT, WEAK_ID_NAMES
from mobility.readers.tables import TraceTables

NO_POSITION = "rows with no position skipped"
NO_DEVICE = "rows with no device skipped"
_BLANKS = ("", "na", "n/a", "nan", "null", "none", "point empty")


@dataclass
class Fixes:
    """Arrays with an entry for each fix."""

    devices: Ints
    times: Floats
    points: Floats
    rows: Ints
    """Each fix's place in the order of reading."""

    def keep(self, which: Flags | Ints) -> Self:
        """Keep only these, in this order. One array is copied at a time, to spare memory."""
        if which.dtype != bool or not which.all():
            for name, values in vars(self).items():
                setattr(self, name, values[which])
        return self


class FixReader:
    """Reads the fixes in a trace's tables, and remembers where each came from."""

    def __init__(self, tables: TraceTables) -> None:
        self._tables = tables
        self._devices, self._lines = array("q"), array("q")
        self._times, self._points = array("d"), array("d")
        self._origins: list[tuple[int, Origin]] = []
        self.segment_starts: list[int] = []
        """The rows at which a file says that the recording was interrupted."""
        first = next(iter(tables), None)
        if first is None:
            raise tables.error("no file in the folder has a row")
        self.roster = Roster(first.file, tables.layout.identity)
        self.geographic = axes(first) != ("x", "y")
        self.first_table = first

    def read(self) -> Fixes:
        for table in self._tables:
            self._read_table(table)
        devices, times = np.asarray(self._devices), np.asarray(self._times)
        points = np.asarray(self._points).reshape(-1, 2)
        self._devices, self._times, self._points = array("q"), array("d"), array("d")
        return Fixes(devices, times, points, np.arange(len(times)))

    def where(self, row: int) -> str:
        return self._origin(row).where(self._lines[row])

    def error(self, row: int, cause: str) -> InputError:
        return self._origin(row).error(self._lines[row], cause)

    def _origin(self, row: int) -> Origin:
        return self._origins[bisect_right(self._origins, row, key=lambda pair: pair[0]) - 1][1]

    def _read_table(self, table: Table) -> None:
        if (axes(table) != ("x", "y")) != self.geographic:
            raise table.file.error(None, "one file of the trace is in degrees and one in metres")
        self._origins.append((len(self._lines), table.file.origin))
        self.roster.file = table.file
        tally, clock = self._tables.tally, Times(table, order=self._tables.date_order)
        name_of, point_of = self._namer(table), _point_reader(table)
        segment, segmented = None, SEGMENT in table

        def take(row: Row) -> None:
            nonlocal segment
            if (point := point_of(row)) is None:
                return tally.count(NO_POSITION)
            if not (name := name_of(row)):
                return tally.count(NO_DEVICE)
            time = clock.seconds(row)
            self._devices.append(self.roster.index(name, row.line))
            if segmented and segment != row.text(SEGMENT):
                segment = row.text(SEGMENT)
                self.segment_starts.append(len(self._lines))
            self._times.append(time)
            self._points.extend(point)
            self._lines.append(row.line)

        self._tables.take_rows(table, take)

    def _namer(self, table: Table) -> Callable[[Row], str]:
        """Which column tells the device, or else the file's name."""
        tables = self._tables
        if not tables.layout.columns and "id" in table:
            _choose_id_column(table, may_have_none=tables.is_folder)
        if "id" in table:
            return lambda row: row.text("id")
        if not (tables.is_folder or tables.layout.columns):
            names = ",".join(plain(heading) or "-" for heading in table.header)
            raise table.file.error(
                table.line,
                "no column for id; if the log is of one device, confirm it with "
                f"--columns {names[:200]}, and otherwise put 'id' in the device's place there",
            )
        root = tables.path if tables.is_folder else tables.path.parent
        name = tables.layout.device_of(table.file.path, root)
        return lambda _row: name


def _choose_id_column(table: Table, may_have_none: bool) -> None:
    """Pass over a column that is blank or that numbers the rows, where another names devices."""
    places = all_places(table.header, DEVICE)
    filled = [place for place in places if any(cells[place].strip() for cells in table.sample)]
    if len(filled) > 1 or may_have_none:
        devices = (place for place in filled if not _labels_rows(table, place))
        if (place := next(devices, None)) is not None:
            table.places["id"] = place
        elif may_have_none and len(table.sample) > 1 and not _has_crowd(table):
            del table.places["id"]
    elif filled:
        table.places["id"] = filled[0]


def _labels_rows(table: Table, place: int) -> bool:
    """Whether a column with a weak heading has a new value in nearly every row of a log."""
    if plain(table.header[place]) not in WEAK_ID_NAMES:
        return False
    if (
        len({cells[table.places["time"]] for cells in table.sample}) == 1
        and len(table.sample) < 999
    ):
        return False  # one moment, at which each device has one row
    values, count = set(), 0
    for count, row in enumerate(islice(table.rows(ignore), 2 * limits.DEVICES), 1):
        values.add(row.cells[place])
        if count > 2 * len(values):
            return False
    return len(values) > 0.9 * count


def _has_crowd(table: Table) -> bool:
    """Whether many rows share a moment, as they do not in one device's file."""
    return len({cells[table.places["time"]] for cells in table.sample}) < len(table.sample) / 2


def _point_reader(table: Table) -> Callable[[Row], tuple[float, float] | None]:
    """A row's latitude and longitude, or x and y; None if it has no position."""
    if keys := axes(table):
        first, second = keys
        for unused in {"latitude", "longitude", "x", "y", "latlon", "lonlat"} - set(keys):
            table.places.pop(unused, None)

        def two_cells(row: Row) -> tuple[float, float] | None:
            try:
                return row.number(first), row.number(second)
            except InputError:
                if row.text(first).lower() in _BLANKS or row.text(second).lower() in _BLANKS:
                    return None
                raise

        return two_cells
    key = "latlon" if "latlon" in table else "lonlat"

    def one_cell(row: Row) -> tuple[float, float] | None:
        text = row.text(key)
        if text.lower() in _BLANKS:
            return None
        try:
            point = POINT.fullmatch(text)
            one, other = map(parse_number, point.groups() if point else ())
        except ValueError:
            raise row.error(f"{shown(text)} is not a position such as POINT(12.5 41.9)") from None
        return (one, other) if key == "latlon" else (other, one)

    return one_cell
