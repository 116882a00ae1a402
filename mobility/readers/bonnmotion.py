"""BonnMotion's `.movements`: a line for each node, of waypoints `t x y` or `t x y z`."""

import math

import numpy as np

from med_input import limits
from med_input.text import TextFile
from mobility.arrays import Floats
from mobility.readers.words import is_number, number, records
from mobility.recordings import Journeys, followed, numbered


def recognise(file: TextFile) -> bool:
    """Rows of bare numbers could be anything, so look for what only this format does."""
    rows = [words for _, words in records(file.head)][:100]
    if not rows or len(rows[0]) < 3 or not all(map(is_number, rows[0][:3])):
        return False
    if ".movements" in file.path.name.lower():
        return True
    if any(0 < line.strip().count("\t") < len(line.split()) - 1 for line in file.head[:100]):
        return False  # a table, with spaces within its cells
    if max(map(len, rows)) >= 9:
        return True
    start_together = len({words[0] for words in rows}) == 1
    if all(len(words) in (3, 5) for words in rows):  # as wide as a contact list
        return start_together and any("." in word for words in rows for word in words[1:3])
    return start_together or len({len(words) for words in rows}) > 1


def read(file: TextFile) -> Journeys:
    rows: dict[int, Floats] = {}
    for line, words in records(file.lines()):
        if len(rows) == limits.DEVICES:
            raise file.error(line, limits.TOO_MANY_DEVICES)
        rows[line] = np.array([number(word, "time or coordinate", file, line) for word in words])
    width = _width(file, rows)
    paths = [row.reshape(-1, width)[:, :3] for row in rows.values()]
    start = min(path[0, 0] for path in paths)
    # Until its first waypoint's time, a node waits there.
    waypoints = np.concatenate([part for path in paths for part in ([[start, *path[0, 1:]]], path)])
    devices = np.repeat(np.arange(len(paths)), [len(path) + 1 for path in paths])
    return Journeys(
        ids=numbered(len(paths)),
        named=False,
        notes=("each waypoint's fourth value ignored",) if width == 4 else (),
        start=float(start),
        end=float(waypoints[:, 0].max()),
        devices=devices,
        times=waypoints[:, 0],
        points=waypoints[:, 1:],
        joined=followed(devices),
        linger=math.inf,
    )


def _width(file: TextFile, rows: dict[int, Floats]) -> int:
    """How many values make a waypoint. The numbers decide, as `.params` files can be wrong."""
    faults = []
    for width in (4,) if file.head[0].strip().upper() == "#3D" else (3, 4):
        wrong = [(line, cause) for line, row in rows.items() if (cause := _fault(row, width))]
        if not wrong:
            return width
        faults.append(wrong)
    raise file.error(*min(faults, key=len)[0])


def _fault(row: Floats, width: int) -> str | None:
    if len(row) % width:
        return f"{len(row)} values do not make waypoints of {width} each"
    times = row[::width]
    for back in np.flatnonzero(np.diff(times) < 0)[:1]:
        return f"time goes back from {times[back]:g} to {times[back + 1]:g}"
    return None
