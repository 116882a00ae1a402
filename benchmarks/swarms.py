"""Times one swarm of real processes: ours, or the floor's."""

import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from crowdcache.runfolder import RunFolder, read_log
from crowdcache.scenario import Scenario, prepare
from med_wire.codec import encode
from med_wire.messages import ORCHESTRATOR, Degree, Estimates
from mobility.graph import survey
from orchestrator.topology import neighbour_lists

WARM_UP = 8
MIB = 1 << 20


@dataclass(frozen=True)
class Timing:
    launch: float
    """Seconds from the command until every process has finished the first step."""
    iteration: float
    """Seconds for each step after the warm-up."""
    memory: list[float] = field(default_factory=list)
    """Mean PSS of a process in MiB, each time that it was sampled."""
    summary: dict[str, Any] = field(default_factory=dict)
    cpu: float = 0.0
    """Seconds, of all the processes together."""


@cache
def connected_seed(devices: int) -> int:
    """The first seed whose devices are connected where they start."""
    still = (prepare(Scenario(agents=devices, seed=seed, move=0)) for seed in itertools.count(1))
    return next(setup.seed for setup in still if survey(setup.network).parts == 1)


def floor(devices: int, steps: int, overlap: bool = False) -> Timing:
    network = prepare(Scenario(agents=devices, seed=connected_seed(devices), move=0)).network
    name = network.ids[-1]
    plan = {
        "neighbours": neighbour_lists(network.ids, next(network.frames()).links),
        "sizes": [
            len(encode(m)) for m in (Degree(name, 0, 0), Estimates(name, 0, bytes(8 * devices)))
        ],
        "steps": steps,
        "warm_up": WARM_UP,
        "overlap": overlap,
    }
    started = time.time()
    command = [sys.executable, str(Path(__file__).with_name("floor.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        assert parent.stdin and parent.stdout
        parent.stdin.write(json.dumps(plan).encode() + b"\n")
        parent.stdin.flush()
        times = [json.loads(parent.stdout.readline()) for _ in range(devices)]
        memory = _mean_pss(psutil.Process(parent.pid).children())
    first, warm, last = (max(column) for column in zip(*times, strict=True))
    return Timing(first - started, (last - warm) / (steps - 1 - WARM_UP), [memory])


def ours(devices: int, *options: object, sample_every: float | None = None) -> Timing:
    """`crowdcache run` with these options, and its usual logs."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run")
        arguments = ["--agents", devices, "--seed", connected_seed(devices), "--out", out, *options]
        command = [sys.executable, "-m", "crowdcache", "run", "--json", *map(str, arguments)]
        memory = []
        started, cpu = time.time(), _children_cpu()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
            while True:
                try:
                    summary = json.loads(run.communicate(timeout=sample_every)[0])
                    break
                except subprocess.TimeoutExpired:
                    swarm = psutil.Process(run.pid).children(recursive=True)
                    if len(swarm) > devices and (pss := _mean_pss(swarm)):
                        memory.append(pss)
        if summary["status"] == "failed" or summary["dropped"]:
            raise RuntimeError(f"{command} went wrong: {summary['reason'] or summary['dropped']}")
        clock = list(read_log(RunFolder.open(out), ORCHESTRATOR))
    if warnings := [entry["message"] for entry in clock if entry["event"] == "warning"]:
        print(f"Not a clean run: {arguments}: {warnings[0]}", file=sys.stderr)
    done = {entry["step"]: entry["time"] for entry in clock if entry["event"] == "step"}
    iteration = (clock[-1]["time"] - done[WARM_UP]) / (summary["iterations"] - 1 - WARM_UP)
    return Timing(done[0] - started, iteration, memory, summary, _children_cpu() - cpu)


def _children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _mean_pss(processes: list[psutil.Process]) -> float:
    """Zero if some of them ended meanwhile."""
    try:
        return statistics.fmean(process.memory_full_info().pss for process in processes) / MIB
    except psutil.Error:
        return 0.0
