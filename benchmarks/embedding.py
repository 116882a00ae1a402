"""An `Agent` in a program: how soon a change shows, its memory, and its log. A device's image."""

import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.runs import HERE
from benchmarks.table import row, target
from crowdcache import Agent
from med_agent.clocks.own import QUIET_LOG_SECONDS

PACE = 0.1
VALUES = {"q": 0.05, "h": 0.1, "capacity": 32}
_MEMORY = """
import sys, numpy, zmq
def rss():
    return int(next(line for line in open("/proc/self/status") if "VmRSS" in line).split()[1])
bare = rss()
import crowdcache
with crowdcache.Agent("ann", {values}, peers=[sys.argv[1]]) as agent:
    assert agent.wait(20) and len(agent.members) == 2
    print((rss() - bare) / 1024, *{{"scipy", "matplotlib", "plotly"}} & sys.modules.keys())
"""


def embedding(repeats: int) -> None:
    near, far = zip(*(_periods_to_change() for _ in range(3 * repeats)), strict=True)
    target("Periods from set() to the offer of that device", near, 1)
    target("Periods from set() to the offer three links away", far, 6)
    with Agent("bo", VALUES) as other:
        script = [sys.executable, "-c", _MEMORY.format(values=VALUES), other.address]
        memory, *heavy = subprocess.check_output(script, text=True).split()
    target("An Agent's MiB above Python with numpy and zmq", [float(memory)], 15)
    row("  of scipy, matplotlib and plotly, it imports", ", ".join(heavy) or "none")
    target("kB that a settled Agent writes in an hour, from two minutes", [_kb_an_hour()], 100)


def image(_repeats: int) -> None:
    """Builds both images with Docker. `BASE_IMAGE` names another base than the Dockerfile's."""
    base = os.environ.get("BASE_IMAGE", "python:3.11-slim")
    build = ["docker", "build", "--quiet", "--build-arg", f"BASE_IMAGE={base}"]
    device, whole = (
        subprocess.check_output([*build, *stage, str(HERE)], text=True).strip()
        for stage in (["--target", "device"], [])
    )
    target("A device's image, MB above its base", [_megabytes(device) - _megabytes(base)], 180)
    row("The whole installation's", f"{_megabytes(whole) - _megabytes(base):.0f}")


def _megabytes(image: str) -> float:
    size = subprocess.check_output(["docker", "image", "inspect", "--format", "{{.Size}}", image])
    return int(size) / 1e6


def _periods_to_change() -> tuple[float, float]:
    with ExitStack() as stack:
        chain: list[Agent] = []
        for name in "abcd":
            time.sleep(random.uniform(0, PACE))  # or they would tick in the kindest order
            peers = [agent.address for agent in chain[-1:]]
            chain.append(stack.enter_context(Agent(name, VALUES, pace=PACE, peers=peers)))
        while not all(agent.wait(10) and len(agent.members) == 4 for agent in chain):
            time.sleep(PACE)
        time.sleep(random.uniform(0, PACE))
        before = [agent.action for agent in chain]
        started, periods = time.monotonic(), []
        chain[0].set(capacity=1)
        for place in (0, 3):
            while chain[place].action == before[place]:
                time.sleep(0.001)
            periods.append((time.monotonic() - started) / PACE)
    return periods[0], periods[1]


def _kb_an_hour() -> float:
    """All files count. The capture of the first steps is over before the count begins."""
    seconds = 2 * QUIET_LOG_SECONDS
    with (
        tempfile.TemporaryDirectory() as out,
        Agent("ann", VALUES, out=out) as ann,
        Agent("bo", VALUES, peers=[ann.address]),
    ):
        sizes = []
        for pause in (20, seconds):
            time.sleep(pause)
            sizes.append(sum(path.stat().st_size for path in Path(out).rglob("*")))
    return (sizes[1] - sizes[0]) / 1000 * 3600 / seconds
