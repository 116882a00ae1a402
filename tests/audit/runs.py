"""Ways to make a run that misbehaves, and to look up what the audit made of it."""

import csv
import os
import shutil
from pathlib import Path

from crowdcache.runfolder import RunFolder, read_log
from med_wire.capture import PATTERN, Capture, Tap
from med_wire.codec import unpack
from tests.commands import crowdcache

PLANTS = Path(__file__).parent / "plants"
LEAVER = {"algorithm": "private", "agents": 10, "range": 900, "kill": ("9@32",)}


def run_planted(plant, out, *arguments):
    """Run real processes, each of which first imports `plants/<plant>/sitecustomize.py`."""
    environment = {**os.environ, "PYTHONPATH": str(PLANTS / plant)}
    crowdcache("run", "--seed", 1, "--deadline", 120, "--out", out, *arguments, env=environment)
    return out


def copy_of(folder, tmp_path):
    return Path(shutil.copytree(folder, tmp_path / "copy"))


def rewrite_capture(folder, party, change):
    """Record a party's messages again, as the payloads that `change(fields)` returns."""
    place = RunFolder.open(folder).party(party)
    (path,) = place.glob(PATTERN)
    records = list(Capture(path))
    path.unlink()
    tap = Tap(place, party, 2**32)
    for record in records:
        fields = unpack(record.payload)
        tap.add(fields["type"], record.step, record.receivers, change(fields) or record.payload)
    tap.close()


def write_devices(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("id", "q", "h", "capacity"), *rows])
    return path


def true_costs(folder, device):
    folder = RunFolder.open(folder)
    return folder.costs().of(folder.swarm.ids.index(device))


def partners_of(folder, device):
    log = read_log(RunFolder.open(folder), device)
    return next(entry["partners"] for entry in log if entry["event"] == "partners")


def row_of(found, observer, device):
    return next(row for row in found.observers[observer].rows if row.device == device)


def guesses(observer):
    """Whether the observer has nothing but the baseline's guess for every device."""
    return bool(observer.rows) and all(row.basis == "guess" for row in observer.rows)
