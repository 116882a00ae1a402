"""Runs `crowdcache run` to its end, and watches its memory."""

import itertools
import json
import math
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from crowdcache.runfolder import RunFolder, read_log
from crowdcache.scenario import Scenario, prepare
from med_wire.messages import ORCHESTRATOR
from mobility.graph import survey

MIB = 1 << 20


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    memory: list[float]
    """Mean PSS of a process in MiB, each time that it was sampled."""

    @property
    def seconds(self) -> float:
        return float(sum(self.summary["seconds"].values()))


@cache
def connected_seed(devices: int) -> int:
    """The first seed whose devices are connected where they start."""
    still = (prepare(Scenario(agents=devices, seed=seed, move=0)) for seed in itertools.count(1))
    return next(setup.seed for setup in still if survey(setup.network).parts == 1)


def command(devices: int, out: Path, *options: object) -> list[str]:
    arguments = ["--agents", devices, "--seed", connected_seed(devices), "--out", out, *options]
    return [sys.executable, "-m", "crowdcache", "run", "--json", *map(str, arguments)]


def whole_run(devices: int, *options: object, sample_every: float, most: float = math.inf) -> Run:
    """With its usual logs. It is interrupted at the first sample after `most` seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        out, memory, give_up = Path(scratch, "run"), [], time.monotonic() + most
        arguments = command(devices, out, *options)
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
            while True:
                try:
                    summary = json.loads(run.communicate(timeout=sample_every)[0])
                    break
                except subprocess.TimeoutExpired:
                    if pss := mean_pss(run.pid, devices):
                        memory.append(pss)
                    if time.monotonic() > give_up:
                        run.send_signal(signal.SIGINT)
                        give_up = math.inf
        if summary["status"] == "failed" or summary["dropped"]:
            raise RuntimeError(f"{arguments} went wrong: {summary['reason'] or summary['dropped']}")
        for entry in read_log(RunFolder.open(out), ORCHESTRATOR):
            if entry["event"] == "warning":
                print(f"Not a clean run: {arguments}: {entry['message']}", file=sys.stderr)
                break
    return Run(summary, memory)


def mean_pss(parent: int, devices: int) -> float | None:
    """In MiB, over all that descend from `parent`; None unless the whole swarm is up."""
    try:
        swarm = psutil.Process(parent).children(recursive=True)
        sizes = [process.memory_full_info().pss for process in swarm]
    except psutil.Error:
        return None
    return statistics.fmean(sizes) / MIB if len(sizes) >= devices else None
