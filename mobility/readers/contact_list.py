"""Contact lists as SocioPatterns publishes them: `t i j`, perhaps with the groups of i and j."""

import re
from array import array

import numpy as np

from med_input.errors import shown
from med_input.text import Column, Roster, Table, TextFile, find_table, unheaded_table
from med_input.text.times import TIME_COLUMNS, Times
from mobility.arrays import Floats
from mobility.readers.words import is_number
from mobility.recordings import Meetings

SLOT_SECONDS = 20.0
"""How long one row's contact lasts, unless the list's times are closer together than this."""

_THINGS = ("", "id", "node", "user", "device", "person")
_ENDS = (("i", "j"), ("a", "b"), ("1", "2"))
_NAMES = (
    *((thing + i, thing + j) for thing in _THINGS for i, j in _ENDS if (thing or i).isalpha()),
    *(("u", "v"), ("source", "target"), ("src", "dst"), ("from", "to")),
)
_COLUMNS = {
    **TIME_COLUMNS,
    "id": Column(tuple(first for first, _ in _NAMES)),
    "other id": Column(tuple(second for _, second in _NAMES)),
}
_KEYS = ("time", "id", "other id")
# A coordinate, a date or nothing.
_NOT_AN_ID = re.compile(r"[+-]?\d*[.,]\d+([eE].*)?|\d+[-/:]\d+[-/:]\d+.*|")
_ENOUGH_ROWS = 20


def recognise(file: TextFile) -> bool:
    return _find(file) is not None


def read(file: TextFile) -> Meetings:
    table = _find(file)
    assert table is not None
    roster, clock = Roster(file), Times(table)
    moments, people = array("d"), array("q")
    for row in table:
        first = roster.index(row.text("id"), row.line)
        second = roster.index(row.text("other id"), row.line)
        if first == second:
            raise row.error(f"{shown(row.text('id'))} is in contact with itself")
        moments.append(clock.seconds(row))
        people.append(first)
        people.append(second)
    times, pairs = np.asarray(moments), np.reshape(people, (-1, 2))
    if not table.heading("time") and not _rises(times) and all(map(str.isdecimal, roster.ids)):
        third = np.array([float(name) for name in roster.ids])[pairs[:, 1]]
        if len(times) >= _ENOUGH_ROWS and _rises(third):
            cause = "the third column looks like the time; add a header such as 'i j t'"
            raise file.error(table.line + 1, cause)

    waits = np.diff(np.unique(times))
    interval = float(f"{waits.min():.6g}") if len(waits) else SLOT_SECONDS
    slot = min(interval, SLOT_SECONDS)
    return Meetings(
        ids=roster.ids,
        start=float(times.min()),
        end=float(times.max()) + slot * 0.999,  # the last slot's end is no longer within it
        interval=interval,
        pairs=pairs,
        starts=times,
        ends=times + slot,
    )


def _find(file: TextFile) -> Table | None:
    headed = find_table(file, _COLUMNS, lambda found: all(key in found for key in _KEYS))
    return headed or unheaded_table(file, _KEYS, _is_contact)


def _is_contact(cells: list[str]) -> bool:
    return (
        len(cells) in (3, 5)
        and is_number(cells[0])
        and not any(_NOT_AN_ID.fullmatch(cell) for cell in cells[1:])
    )


def _rises(values: Floats) -> bool:
    return bool((np.diff(values) >= 0).all())
