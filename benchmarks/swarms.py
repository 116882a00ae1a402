"""Swarms of real processes, ours and the floor's, that run a few steps at a time.

They take turns, a few seconds each, so that a machine whose speed drifts slows them all alike.
"""

import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.runs import HERE, command, connected_seed
from crowdcache.scenario import Scenario, prepare
from med_wire.codec import encode
from med_wire.journal import LOG_FILE
from med_wire.messages import Degree, Estimates
from orchestrator.topology import neighbour_lists

_POLL_SECONDS = 0.01
_SETTLE_SECONDS = 0.2


@dataclass(frozen=True)
class Paused:
    """A swarm that has done its first step."""

    launch: float
    """Seconds from the command to the end of that step."""
    take_turn: Callable[[], float]
    """Runs one turn, and returns the seconds for each of its steps."""
    parent: int
    """The process from which all of its own descend."""


@contextmanager
def floor(devices: int, turn: int) -> Iterator[Paused]:
    network = prepare(Scenario(agents=devices, seed=connected_seed(devices), move=0)).network
    name = network.ids[-1]
    messages = Degree(name, 0, 0), Estimates(name, 0, bytes(8 * devices))
    gates, keys = zip(os.pipe(), os.pipe(), strict=True)
    plan = {
        "neighbours": neighbour_lists(network.ids, next(network.frames()).links),
        "sizes": [len(encode(message)) for message in messages],
        "turn": turn,
        "gates": gates,
    }
    arguments, pipe = [sys.executable, str(Path(__file__).with_name("floor.py"))], subprocess.PIPE
    started = time.monotonic()
    with (
        subprocess.Popen(arguments, stdin=pipe, stdout=pipe, pass_fds=gates) as parent,
        ExitStack() as closing,
    ):
        for descriptor in (*gates, *keys):
            closing.callback(os.close, descriptor)
        assert parent.stdin and parent.stdout
        arrivals, next_key = parent.stdout, itertools.cycle(keys)

        def take_turn() -> float:
            started = time.monotonic()
            os.write(next(next_key), bytes(devices))
            arrivals.read(devices)
            return (time.monotonic() - started) / turn

        with parent.stdin:
            parent.stdin.write(json.dumps(plan).encode())
        arrivals.read(devices)
        yield Paused(time.monotonic() - started, take_turn, parent.pid)


@contextmanager
def ours(devices: int, turn: int, *options: object, checkout: Path = HERE) -> Iterator[Paused]:
    """`crowdcache run` with its usual logs, frozen between turns. Those logs thin out, and must
    still hold every `turn`-th step."""
    with tempfile.TemporaryDirectory() as scratch:
        out, nowhere = Path(scratch, "run"), subprocess.DEVNULL
        arguments = command(devices, out, "--tol", 1e-12, "--deadline", 3600, *options)
        started = time.monotonic()
        with subprocess.Popen(arguments, stdout=nowhere, stderr=nowhere, cwd=checkout) as run:
            log = _follow(out / "orchestrator" / LOG_FILE, run)
            group = os.getpgid(next(log)["pid"])
            steps = (entry["step"] for entry in log if entry["event"] == "step")
            ends = itertools.count(0, turn)

            def finish_turn(started: float) -> float:
                end = next(ends)
                if next(step for step in steps if step >= end) != end:
                    raise RuntimeError(f"step {end} is not logged; take fewer or longer turns")
                os.killpg(group, signal.SIGSTOP)
                seconds = time.monotonic() - started
                time.sleep(_SETTLE_SECONDS)  # every thread has to wake in order to stop
                return seconds

            def take_turn() -> float:
                started = time.monotonic()
                os.killpg(group, signal.SIGCONT)
                return finish_turn(started) / turn

            try:
                yield Paused(finish_turn(started), take_turn, run.pid)
            finally:
                run.terminate()
                os.killpg(group, signal.SIGCONT)


def _follow(path: Path, run: subprocess.Popen[bytes]) -> Iterator[dict[str, Any]]:
    def wait() -> None:
        if run.poll() is not None:
            raise RuntimeError(f"{run.args!r} ended with code {run.returncode}")
        time.sleep(_POLL_SECONDS)

    while not path.exists():
        wait()
    with path.open("rb") as log:
        line = b""
        while True:
            line += log.readline()
            if line.endswith(b"\n"):
                yield json.loads(line)
                line = b""
            else:
                wait()
