"""GPS logs: a table with a row for each fix, in any order."""

from array import array
from itertools import pairwise

import numpy as np

from med_input.text import ID, Column, Roster, Table, TextFile, find_table
from med_input.text.times import TIME_COLUMNS, Times
from mobility.arrays import Flags, Floats, Ints
from mobility.geometry import distances
from mobility.readers.coordinates import COORDINATES, axes, check_table
from mobility.recordings import Journeys, followed

GAP_INTERVALS = 10
"""A silence of more than this many of a device's usual intervals is an absence."""
SHORTEST_GAP, LONGEST_BRIDGE = 60.0, 3600.0
SAME_FIX_METRES = 100.0

# In a log, a plain "id" beside a "device_id" numbers the rows.
_ID_NAMES = (
    *(name for name in ID.names if name not in ("id", "name")),
    *("individuallocalidentifier", "mmsi", "imei", "trajectoryid", "trackid", "id", "name"),
)
_COLUMNS = {"id": Column(_ID_NAMES), **TIME_COLUMNS, **COORDINATES}
_NO_FIX = ("", "NA", "N/A", "NULL", "null")


def recognise(file: TextFile) -> bool:
    return _find(file) is not None


def read(file: TextFile) -> Journeys:
    table = _find(file)
    assert table is not None
    if "id" not in table:
        raise file.error(table.line, "no column for id; a GPS log needs id, time and position")
    geographic = axes(table) == ("latitude", "longitude")
    ids, devices, times, points, lines, lost = _fixes(table, geographic)
    check_table(table, points, lines, geographic)
    order = np.lexsort((times, devices))
    devices, times, points, lines = devices[order], times[order], points[order], lines[order]

    repeats = np.flatnonzero(followed(devices) & (times == np.roll(times, -1)))
    apart = distances(points[repeats], points[repeats + 1], geographic)
    for row in repeats[apart > SAME_FIX_METRES][:1]:
        cause = f"{ids[devices[row]]!r} is somewhere else at the same time on line {lines[row]}"
        raise file.error(int(lines[row + 1]), cause)
    if len(repeats):
        kept = np.delete(np.arange(len(times)), repeats)
        devices, times, points = devices[kept], times[kept], points[kept]

    joined, interval = _bridged(devices, times)
    counts = {
        "rows with no position skipped": lost,
        "repeated fixes skipped": len(repeats),
        "gaps taken as absences": np.count_nonzero(followed(devices) & ~joined),
    }
    return Journeys(
        ids=ids,
        notes=tuple(f"{what}: {number:,}" for what, number in counts.items() if number),
        start=float(times.min()),
        end=float(times.max()),
        interval=interval,
        devices=devices,
        times=times,
        points=points,
        joined=joined,
        linger=interval,
        geographic=geographic,
    )


def _find(file: TextFile) -> Table | None:
    return find_table(file, _COLUMNS, lambda found: "time" in found and axes(found) is not None)


def _fixes(
    table: Table, geographic: bool
) -> tuple[tuple[str, ...], Ints, Floats, Floats, Ints, int]:
    """Ids; each fix's device, time, point and line; and how many rows had no position."""
    first, second = ("latitude", "longitude") if geographic else ("x", "y")
    roster, clock, lost = Roster(table.file), Times(table), 0
    devices, lines, times, points = array("q"), array("q"), array("d"), array("d")
    for row in table:
        if row.text(first) in _NO_FIX and row.text(second) in _NO_FIX:
            lost += 1
            continue
        devices.append(roster.index(row.text("id"), row.line))
        times.append(clock.seconds(row))
        points.append(row.number(first))
        points.append(row.number(second))
        lines.append(row.line)
    if not lines:
        raise table.file.error(table.line, "no row under the header has a position")
    fixes = np.asarray(devices), np.asarray(times), np.reshape(points, (-1, 2)), np.asarray(lines)
    return roster.ids, *fixes, lost


def _bridged(devices: Ints, times: Floats) -> tuple[Flags, float]:
    """Which fixes lead straight to the next, and the log's usual interval between fixes."""
    joined, waits = followed(devices), np.diff(times, append=times[-1])
    if not joined.any():
        return joined, 1.0
    interval = _usual(waits[joined])
    longest = max(LONGEST_BRIDGE, GAP_INTERVALS * interval)
    for first, end in pairwise([0, *(np.flatnonzero(~joined) + 1)]):
        if len(own := waits[first : end - 1]):
            bridge = min(max(GAP_INTERVALS * _usual(own), SHORTEST_GAP), longest)
            joined[first : end - 1] = own <= bridge
    return joined, float(f"{interval:.3g}" if interval < 100 else round(interval))


def _usual(waits: Floats) -> float:
    """The lower median: of one short wait and one long, the long one is the gap."""
    middle = (len(waits) - 1) // 2
    return float(np.partition(waits, middle)[middle])
