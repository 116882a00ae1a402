"""The parent of every process of a local run.

The launcher has read everyone's costs, so a child forked from it would hold them all. This process
starts afresh, imports what devices need once, and forks them: they share its memory, and it has
never seen a secret. Each child reads its own from a file, and deletes it.

Requests come as JSON lines on standard input, and events leave on standard output. When the input
closes, however the launcher ended, every child is ended and the sockets are removed.
"""

import errno
import gc
import json
import os
import resource
import select
import shutil
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from med_agent.process import Place, run_agent
from med_agent.rules import rule_class
from med_agent.secret import Secret
from med_wire.messages import ORCHESTRATOR
from med_wire.station import EXIT_CODES, describe, ignore_signals, interrupt_on_signals
from med_wire.swarm import Swarm

GRACE_SECONDS = 3.0
_FORWARDED = ("listening", "awaiting", "dropped", "warning", "progress")
_LONGEST_SOCKET_FOLDER = 80  # an ipc path holds 103 characters on macOS


def emit(event: str, **fields: Any) -> None:
    """Children share the pipe, and a write this short is never interleaved with another."""
    with suppress(BrokenPipeError):
        os.write(1, json.dumps({"event": event, **fields}).encode() + b"\n")


class ForkServer:
    def __init__(self, swarm: Swarm, sockets: Path | None) -> None:
        self._swarm, self._sockets = swarm, sockets
        self._pid = os.getpid()
        self._children: dict[int, str] = {}
        self._wakeup, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)

    def serve(self) -> None:
        unread = b""
        while True:
            if self._wait(0, seconds=None):
                if not (data := os.read(0, 1 << 16)):
                    return
                *lines, unread = (unread + data).split(b"\n")
                for line in lines:
                    self._fork(json.loads(line))

    def shut_down(self) -> None:
        """Ask, wait while children keep leaving, then kill."""
        self._signal_all(signal.SIGTERM)
        self._signal_all(signal.SIGCONT)
        give_up = time.monotonic() + GRACE_SECONDS
        while (left := len(self._children)) and time.monotonic() < give_up:
            self._wait(seconds=0.1)
            if len(self._children) < left:
                give_up = time.monotonic() + GRACE_SECONDS
        self._signal_all(signal.SIGKILL)
        while self._children:
            self._wait(seconds=0.1)

    def _signal_all(self, number: int) -> None:
        for pid in self._children:
            os.kill(pid, number)

    def _wait(self, *files: int, seconds: float | None) -> bool:
        """Report the children that have ended; true if one of `files` can be read."""
        ready, _, _ = select.select([self._wakeup, *files], [], [], seconds)
        if self._wakeup in ready:
            os.read(self._wakeup, 4096)
        while self._children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            emit(
                "exit", name=self._children.pop(ended[0]), code=os.waitstatus_to_exitcode(ended[1])
            )
        return any(file in ready for file in files)

    def _fork(self, request: dict[str, Any]) -> None:
        # Blocked, so that no signal finds a child that is not yet on the list.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            if (pid := os.fork()) == 0:
                self._be_child(request, mask)
            self._children[pid] = request["name"]
        except OSError as error:
            emit(
                "error", name=request["name"], message=f"cannot fork: {describe(error)}", fatal=True
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _be_child(self, request: dict[str, Any], mask: set[int | signal.Signals]) -> NoReturn:
        status = "failed"
        try:
            signal.set_wakeup_fd(-1)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            bind = f"ipc://{self._sockets}/{os.getpid()}" if self._sockets else "tcp://127.0.0.1:*"
            play = self._orchestrate if request["name"] == ORCHESTRATOR else self._take_part
            status = play(request, bind)
        except KeyboardInterrupt:
            status = "interrupted"
        except Exception as error:
            full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
            emit("error", name=request["name"], message=describe(error)[:300], fatal=full)
        finally:
            os._exit(EXIT_CODES.get(status, EXIT_CODES["failed"]))

    def _take_part(self, request: dict[str, Any], bind: str) -> str:
        path = Path(request["secret"])
        secret = Secret.load(path)
        path.unlink()
        place = Place(
            folder=Path(request["folder"]),
            orchestrator=request["orchestrator"],
            bind=bind,
            key_folder=Path(request["key_folder"]),
            parent=self._pid,
        )
        return run_agent(self._swarm, secret, place)

    def _orchestrate(self, request: dict[str, Any], bind: str) -> str:
        from mobility import load_network  # here, so that no device carries it
        from orchestrator.process import run_orchestrator

        def watch(event: str, **fields: Any) -> None:
            if event in _FORWARDED:
                emit(event, **fields)

        path = Path(request["secret"])
        key = path.read_text() or None
        path.unlink()
        network, folder = load_network(Path(request["network"])), Path(request["folder"])
        return run_orchestrator(self._swarm, network, folder, bind, key, watch, self._pid).status


def _socket_folder() -> Path:
    base = tempfile.gettempdir()
    short = len(os.fsencode(base)) + len("/crowdcache-12345678") <= _LONGEST_SOCKET_FOLDER
    return Path(tempfile.mkdtemp(prefix="crowdcache-", dir=base if short else "/tmp"))


def main(swarm_file: str, transport: str, descriptors: str) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < int(descriptors):
        resource.setrlimit(resource.RLIMIT_NOFILE, (int(descriptors), hard))
    if sys.platform == "linux":
        # A woken process then waits its turn, and finds many messages when it runs, not one.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    swarm = Swarm.load(Path(swarm_file))
    _ = rule_class(swarm.algorithm), swarm.rows  # made here, so that the children share them
    gc.freeze()  # or each child's collector would write to, and so copy, the shared pages
    sockets = _socket_folder() if transport == "ipc" else None
    server = ForkServer(swarm, sockets)
    try:
        interrupt_on_signals()
        emit("ready", sockets=sockets and str(sockets))
        with suppress(KeyboardInterrupt):
            server.serve()
    finally:
        ignore_signals()
        server.shut_down()
        if sockets:
            shutil.rmtree(sockets, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
