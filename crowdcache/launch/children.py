"""The launcher's handle on the fork server, and through it on every process of the run."""

import json
import os
import resource
import selectors
import shutil
import signal
import subprocess
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from med_input import InputError

_SHUTDOWN_SECONDS = 20.0
_LEAN = {
    # One thread and one heap each: the swarm is the parallelism.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "MALLOC_ARENA_MAX": "1",
}


def descriptors_needed(devices: int) -> int:
    """Raises InputError if this machine cannot give one process that many."""
    needed = 3 * devices + 64  # for each peer: a socket, its connection, and one coming in
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise InputError(
            f"{devices} devices need {needed} open files in one process, but the hard limit is "
            f"{hard}; raise it (ulimit -Hn), or use simulate"
        )
    return needed


class Children:
    def __init__(self, swarm_file: Path, transport: str, descriptors: int) -> None:
        module = "crowdcache.launch.forkserver"
        self._server = subprocess.Popen(
            [sys.executable, "-P", "-m", module, swarm_file, transport, str(descriptors)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, **_LEAN, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # it must outlive a signal to our group, to clean up
        )
        assert self._server.stdin and self._server.stdout
        self._requests, self._replies = self._server.stdin, self._server.stdout
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._replies, selectors.EVENT_READ)
        self._unread = b""
        self._events: deque[dict[str, Any]] = deque()
        self._sockets: str | None = None

    def start(self, name: str, **request: Path | str) -> None:
        line = json.dumps({"name": name, **{key: str(value) for key, value in request.items()}})
        with suppress(BrokenPipeError):  # `next_event` reports a dead server
            self._requests.write(line.encode() + b"\n")

    def next_event(self, seconds: float | None) -> dict[str, Any]:
        """The next event; `silence` after `seconds` with none, and `gone` once all have ended."""
        while not self._events:
            if not self._selector.select(seconds):
                return {"event": "silence"}
            if not (data := self._replies.read(1 << 16)):
                return {"event": "gone"}
            *lines, self._unread = (self._unread + data).split(b"\n")
            for line in lines:
                with suppress(ValueError):  # a user's mobility model may print
                    self._events.append({"event": "", **json.loads(line)})
        event = self._events.popleft()
        if event["event"] == "ready":
            self._sockets = event["sockets"]
        return event

    def close(self) -> None:
        """Return once no process and no socket file is left."""
        self._requests.close()
        # Every child holds the pipe, so it ends only when the last of them has.
        while (event := self.next_event(_SHUTDOWN_SECONDS)["event"]) != "gone":
            if event == "silence":
                with suppress(ProcessLookupError):
                    os.killpg(self._server.pid, signal.SIGKILL)
                break
        self._server.wait()
        self._selector.close()
        self._replies.close()
        if self._sockets:
            shutil.rmtree(self._sockets, ignore_errors=True)
