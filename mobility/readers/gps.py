"""Logs of positions: a row for each fix, in any order and in any layout."""

import math
from itertools import pairwise

import numpy as np

from med_input.errors import shown
from med_input.progress import report
from mobility.arrays import Flags, Floats, Ints
from mobility.geometry import distances
from mobility.readers import coordinates, identities
from mobility.readers.fixes import NO_DEVICE, NO_POSITION, Fixes, FixReader
from mobility.readers.tables import TraceTables
from mobility.recordings import Journeys, followed, lingering

GAP_INTERVALS = 10
"""A silence of more than this many of a device's usual intervals is an absence."""
SHORTEST_GAP, LONGEST_BRIDGE = 60.0, 3600.0
SAME_FIX_METRES = 100.0
SAME_MINUTE_METRES = 6000.0
"""How far apart two fixes may be where the log's dates leave out the seconds."""
_NAME_THE_ID = "say which column is the device with --columns"


def read(tables: TraceTables) -> Journeys:
    reader = FixReader(tables)
    fixes = reader.read()
    report(f"putting {len(fixes.times):,} fixes in order")
    _drop_placeholders(fixes, reader, tables)
    _drop_faulty_points(fixes, reader, tables)
    fixes.keep(np.lexsort((fixes.times, fixes.devices)))
    report(f"joining {len(fixes.times):,} fixes into journeys")
    _drop_repeats(fixes, reader, tables)
    tables.tally.check()
    ids, devices = identities.only_used(reader.roster.ids, fixes.devices)
    _check_plausible(ids, fixes, tables)

    max_gap, stays = tables.hints.max_gap, tables.layout.never_absent
    if max_gap is None and stays:
        max_gap = math.inf
    joined, interval = _bridged(devices, fixes.times, max_gap)
    if max_gap is None:
        joined[:-1] &= ~np.isin(fixes.rows[1:], reader.segment_starts)
    tables.tally.count("gaps taken as absences", int((followed(devices) & ~joined).sum()))
    tables.tally.remark(*reader.roster.notes, *identities.look_alikes(ids))
    return Journeys(
        ids=ids,
        notes=tables.tally.notes(),
        start=float(fixes.times.min()),
        end=float(fixes.times.max()),
        interval=interval,
        devices=devices,
        times=fixes.times,
        points=fixes.points,
        joined=joined,
        linger=math.inf if stays and max_gap == math.inf else lingering(interval, max_gap),
        geographic=reader.geographic,
    )


def _drop_placeholders(fixes: Fixes, reader: FixReader, tables: TraceTables) -> None:
    nobody = identities.placeholders(reader.roster.ids, tables.layout.no_device)[fixes.devices]
    nowhere = coordinates.placeholders(fixes.points, reader.geographic)
    tables.tally.count(NO_DEVICE, int(nobody.sum()))
    tables.tally.count(NO_POSITION, int((nowhere & ~nobody).sum()))
    if not len(fixes.keep(~(nobody | nowhere)).times):
        tables.tally.check()
        raise tables.error("no row has a device and a position")


def _drop_faulty_points(fixes: Fixes, reader: FixReader, tables: TraceTables) -> None:
    for find in (coordinates.off_the_map, coordinates.strays):
        if fault := find(fixes.points, reader.geographic):
            rows, cause = fault
            tables.tally.bad(reader.error(fixes.rows[rows[0]], cause), len(rows))
            tables.tally.check()
            fixes.keep(np.delete(np.arange(len(fixes.rows)), rows))
    if not reader.geographic:
        coordinates.check_metres(reader.first_table, fixes.points)


def _drop_repeats(fixes: Fixes, reader: FixReader, tables: TraceTables) -> None:
    """Of two fixes of a device at one time, the later row counts."""
    times, points = fixes.times, fixes.points
    repeated = followed(fixes.devices) & (times == np.roll(times, -1))
    repeats = np.flatnonzero(repeated)
    if not len(repeats):
        return
    whole_minutes = times[0] > 1e8 and not (times % 60).any()
    apart = distances(points[repeats], points[repeats + 1], reader.geographic)
    clashes = repeats[apart > (SAME_MINUTE_METRES if whole_minutes else SAME_FIX_METRES)]
    for at in clashes[:1]:
        who, other = shown(reader.roster.ids[fixes.devices[at]]), reader.where(fixes.rows[at])
        cause = f"{who} is somewhere else at the same time on {other}"
        tables.tally.bad(reader.error(fixes.rows[at + 1], cause), len(clashes))
    tables.tally.count("repeated fixes skipped", len(repeats) - len(clashes))
    fixes.keep(~repeated)


def _check_plausible(ids: tuple[str, ...], fixes: Fixes, tables: TraceTables) -> None:
    by_file = tables.is_folder and len(ids) <= len(tables.files)
    if len(ids) > 2 and not by_file:
        if identities.look_like_times(ids) and fixes.times.max() < 1e8:
            tables.doubt(f"ids such as {shown(ids[0])} look like times", _NAME_THE_ID)
        if len(ids) > 0.9 * len(fixes.times) and np.ptp(fixes.times) > 0:
            cause = f"{len(ids):,} devices have about one fix each, as if the ids numbered the rows"
            tables.doubt(cause, _NAME_THE_ID)


def _bridged(devices: Ints, times: Floats, max_gap: float | None) -> tuple[Flags, float]:
    """Which fixes lead straight to the next, and the log's usual interval between fixes."""
    joined, waits = followed(devices), np.diff(times, append=times[-1])
    if not joined.any():
        return joined, 1.0
    interval = _usual(waits[joined])
    longest = max(LONGEST_BRIDGE, GAP_INTERVALS * interval)
    if max_gap is not None:
        joined &= np.round(waits, 6) <= max_gap
    else:
        for first, end in pairwise([0, *(np.flatnonzero(~joined) + 1)]):
            if len(own := waits[first : end - 1]):
                bridge = min(max(GAP_INTERVALS * _usual(own), SHORTEST_GAP), longest)
                joined[first : end - 1] = own <= bridge
    return joined, float(f"{interval:.3g}" if interval < 100 else round(interval))


def _usual(waits: Floats) -> float:
    """The lower median: of one short wait and one long, the long one is the gap."""
    middle = (len(waits) - 1) // 2
    return float(np.partition(waits, middle)[middle])
