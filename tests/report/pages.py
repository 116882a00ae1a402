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


def simulated(path, **options):
    crowdcache.simulate(crowdcache.Scenario(**{"seed": 1, **options}, out=path))
    return RunFolder.open(path)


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
