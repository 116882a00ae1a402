"""A handle on one machine's fork server, and through it on every party that runs there."""

import json
import os
import selectors
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from crowdcache.support.installation import ROOT
from med_input.code import OUR_PACKAGES
from med_wire.journal import write_all

Event: TypeAlias = dict[str, Any]


"""The folder that holds our packages."""
_SHUTDOWN_SECONDS = 20.0
_LEAN = {
    # One thread and one heap each: the swarm is the parallelism.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "MALLOC_ARENA_MAX": "1",
    # A step frees dozens of messages of one size, and the next can reuse them as they lie.
    "GLIBC_TUNABLES": "glibc.malloc.tcache_count=64:glibc.malloc.mxfast=0",
}


class Children:
    """Parties listen on `bind`: a TCP address whose port is `*`, or else `ipc`.

    A `disposable` run folder is removed if this process dies without calling `close`.
    """

    def __init__(self, run: Path, bind: str, disposable: bool = False) -> None:
        # Not its standard streams, which users' code may read or print to.
        their_requests, self._requests = os.pipe()
        self._events, their_events = os.pipe()
        pipes = their_requests, their_events
        module = "crowdcache.launch.forkserver"
        try:
            self._server = subprocess.Popen(
                [sys.executable, "-P", "-m", module, run, bind, *map(str, pipes)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=pipes,
                env={**os.environ, **_LEAN, "PYTHONPATH": os.pathsep.join(_search_path())},
                start_new_session=True,  # it must outlive a signal to our group, to clean up
            )
        finally:
            for pipe in pipes:
                os.close(pipe)
        self._unread = b""
        self._sockets: str | None = None
        if disposable:
            self.send("dispose", wanted=True)

    def fileno(self) -> int:
        """Readable when `read` has something to say."""
        return self._events

    def send(self, request: str, **fields: Any) -> None:
        with suppress(BrokenPipeError):  # `read` reports a dead server
            write_all(self._requests, json.dumps({"request": request, **fields}).encode() + b"\n")

    def read(self) -> list[Event] | None:
        """The next events, or None once the server and all its children have ended."""
        if not (data := os.read(self._events, 1 << 16)):
            return None
        *lines, self._unread = (self._unread + data).split(b"\n")
        events = []
        for line in lines:
            with suppress(ValueError):  # its writer was killed in mid-line
                events.append(json.loads(line))
        for event in events:
            self._sockets = event.get("sockets", self._sockets)
        return events

    def close(self) -> None:
        """Return once no process and no socket file is left."""
        self.send("dispose", wanted=False)
        os.close(self._requests)
        with selectors.DefaultSelector() as selector:
            selector.register(self, selectors.EVENT_READ)
            # Every child holds the pipe, so it ends only when the last of them has.
            while (heard := selector.select(_SHUTDOWN_SECONDS)) and self.read() is not None:
                pass
        if not heard:
            with suppress(ProcessLookupError, PermissionError):  # the latter is macOS's word
                os.killpg(self._server.pid, signal.SIGKILL)
        self._server.wait()
        os.close(self._events)
        if self._sockets:
            shutil.rmtree(self._sockets, ignore_errors=True)


def _search_path() -> list[str]:
    """Our `sys.path`, for a new interpreter. A folder with a module that has the name of one of our
    packages goes after ours."""

    def hides_ours(folder: str) -> bool:
        names = (name + end for name in OUR_PACKAGES for end in (".py", "/__init__.py"))
        return folder != str(ROOT) and any(os.path.exists(f"{folder}/{name}") for name in names)

    folders = [os.path.abspath(entry) for entry in sys.path if isinstance(entry, str | Path)]
    return sorted(dict.fromkeys([*folders, str(ROOT)]), key=hides_ours)
