"""What a device's process and the orchestrator's have in common: a log, a tap and sockets."""

import signal
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

from med_wire.capture import Tap
from med_wire.endpoint import Endpoint
from med_wire.journal import Discards, Journal
from med_wire.swarm import Swarm

EXIT_CODES = {"converged": 0, "not_converged": 1, "failed": 3, "interrupted": 130}
MOST_COMPRESSED = 64
"""The captures of a larger swarm are mostly floats, which take long to shrink by very little."""


class Abandoned(Exception):
    """The other side has been silent for too long to wait any more."""


@dataclass(frozen=True)
class Station:
    journal: Journal
    tap: Tap
    discard: Discards
    endpoint: Endpoint


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    ignore_signals()  # a second signal must not cut the clean-up short
    raise KeyboardInterrupt


def interrupt_on_signals() -> None:
    """Treat SIGTERM as Ctrl-C, so that there is one way to end early."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)


def ignore_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


def describe(error: BaseException) -> str:
    """An error in one line, for a person."""
    if isinstance(error, Abandoned):
        return str(error)
    if isinstance(error, OSError):
        return error.strerror or str(error)
    return f"{type(error).__name__}: {error}"


@contextmanager
def open_station(
    name: str, swarm: Swarm, folder: Path, bind: str, secret: str | None, **identity: Any
) -> Iterator[Station]:
    """Open a party's files and sockets. However the block ends, its exception is logged first."""
    journal = Journal(folder, **identity)
    tap = endpoint = None
    try:
        tap = Tap(folder, name, swarm.capture_steps, len(swarm.ids) <= MOST_COMPRESSED)
        discard = Discards(journal)
        endpoint = Endpoint(name, swarm, bind, secret, tap, discard)
        yield Station(journal, tap, discard, endpoint)
    except Exception as error:
        with suppress(OSError):  # the error may be that the disk is full
            journal("error", message=describe(error), traceback=traceback.format_exc())
        raise
    finally:
        ignore_signals()
        if tap:
            with suppress(OSError):  # readers know a capture that has no end
                tap.close()
        if endpoint:
            endpoint.close(linger=0.0 if name else 1.0)  # the orchestrator's last word is `stop`
        journal.close()
