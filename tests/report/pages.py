"""Making runs, and reading their pages without a browser."""

import base64
import csv
import gzip
import json
import re
from itertools import accumulate

import crowdcache
from crowdcache.report import build_page
from crowdcache.runfolder import RunFolder, read_log

SLOTS = """
import pathlib
import numpy as np
import crowdcache

pathlib.Path(MARK).touch()

class Slots(crowdcache.Game):
    def cost(self, own, total, device):
        return device.effort * own @ own - own @ (np.array([3, 6, 9]) - total)

    def gradient(self, own, total, device):
        return (2 * device.effort + 1) * own + total - np.array([3, 6, 9])

    def bounds(self, device):
        print("my effort is", device.effort)
        return np.zeros(3), np.full(3, 5.0)
"""


def simulated(path, **options):
    crowdcache.simulate(crowdcache.Scenario(**{"seed": 1, **options}, out=path))
    return RunFolder.open(path)


def live_market(path):
    """Devices come and go, device 2's h changes at step 3, and γ at step 40."""
    events = path.with_suffix(".csv")
    events.write_text("step,event,device,name,value\n3,set,2,h,0.31415\n40,set,,gamma,0.004\n")
    return simulated(path, agents=6, algorithm="track", steps=80, churn=60, events=events)


def vector_game(path):
    """A user's game with three slots and no price, on a ring. It prints a private value."""
    code = path.with_suffix(".py")
    code.write_text(SLOTS.replace("MARK", repr(str(path.with_suffix(".ran")))))
    devices = path.with_suffix(".csv")
    devices.write_text("id,effort\n=1+1,1.234567\norchestrator,2\nc,3\nd,4\n")
    options = {"devices": devices, "graph": "ring", "tol": 0.01, "capture": True}
    return simulated(path, game=f"{code}:Slots", **options)


def devices_file(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("id", "q", "h", "capacity"), *rows])
    return path


def unpacked(page):
    """The JSON text that the page's scripts read."""
    packed = re.search(rb'<script id="contents"[^>]*>([^<]*)<', page)[1]
    return gzip.decompress(base64.b64decode(packed)).decode()


def contents(folder, **options):
    return json.loads(unpacked(build_page(folder, **options)))


def by_id(shown, frame, key):
    """One of a frame's lists, by the ids of the devices on its map."""
    names = (shown["ids"][device] for device in accumulate(frame["devices"]))
    return dict(zip(names, frame[key], strict=True))


def links(frame):
    return {divmod(key, len(frame["x"])) for key in accumulate(frame["links"])}


def logged_steps(folder, name):
    return {entry["step"]: entry for entry in read_log(folder, name) if entry["event"] == "step"}


def cut_log(path, step):
    """Leave a log as a kill at this step would: ending in half a line."""
    text = path.read_text()
    path.write_text(text[: text.index(f'"step":{step},')])
