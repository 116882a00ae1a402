"""A swarm whose devices keep dying and coming back, watched for leaks."""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.runs import MIB

STAYERS, CHURNERS = 4, 10


@dataclass(frozen=True)
class Sample:
    """The largest among the processes that last the whole run."""

    memory: float
    descriptors: int


def soak(changes: int = 2000) -> list[Sample]:
    """Real SIGKILLs and restarts, ten at a time. Raises unless the swarm then converges."""
    arguments = ["--agents", str(STAYERS + CHURNERS), "--seed", "1", "--deadline", "1"]
    for turn in range(changes // (2 * CHURNERS)):
        for name in range(STAYERS, STAYERS + CHURNERS):
            arguments += ["--kill", f"{name}@{6 * turn + 3}", "--join", f"{name}@{6 * turn + 6}"]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run")
        command = [sys.executable, "-m", "crowdcache", "run", "--json", "--out", str(out)]
        samples = []
        with subprocess.Popen(
            command + arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as run:
            while True:
                try:
                    summary = json.loads(run.communicate(timeout=2)[0])
                    break
                except subprocess.TimeoutExpired:
                    with suppress(OSError, ValueError, psutil.Error):  # starting, or ending
                        samples.append(_sample(out))
    if summary["status"] != "converged" or summary["dropped"]:
        raise RuntimeError(f"the soak went wrong: {summary['reason'] or summary['dropped']}")
    return samples


def _sample(out: Path) -> Sample:
    lasting = []
    for party in ("orchestrator", *(f"agents/{name}" for name in range(STAYERS))):
        with (out / party / "log.jsonl").open() as log:
            lasting.append(psutil.Process(json.loads(log.readline())["pid"]))
    return Sample(
        max(process.memory_info().rss for process in lasting) / MIB,
        max(process.num_fds() for process in lasting),
    )
