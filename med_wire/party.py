"""What every party's process has: a log, a tap, sockets and a clock."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple, Protocol

from med_wire.addresses import resolve
from med_wire.capture import Tap
from med_wire.codec import Codec
from med_wire.endpoint import Endpoint
from med_wire.events import Event, Failed
from med_wire.exits import describe, ignore_signals, trace
from med_wire.journal import Discards, Journal, prints_to
from med_wire.layout import Place
from med_wire.messages import ORCHESTRATOR
from med_wire.swarm import Swarm


class RunningTime:
    """A clock that stands still while its process does not run.

    A party reads it at least every `longest_wait`. A much longer gap means that the party was
    frozen, starved or busy, and that says nothing about its peers, so little of it counts.
    """

    def __init__(self, swarm: Swarm) -> None:
        self.now = 0.0
        self.skipped = False
        """Whether the last reading left time out."""
        self._longest_gap = min(swarm.deadline, swarm.patience) / 8
        self.longest_wait = 0.9 * self._longest_gap
        self.read_at = monotonic()

    def read(self, was_waiting: bool = False) -> float:
        """If it `was_waiting` for the network since the last reading, all of that time counts."""
        before, self.read_at = self.read_at, monotonic()
        gap = self.read_at - before
        self.skipped = gap > self._longest_gap and not was_waiting
        self.now += self._longest_gap if self.skipped else gap
        return self.now


MOST_COMPRESSED = 64
"""The captures of a larger swarm are mostly floats, which take long to shrink by very little."""
LIVES_CAPTURED = 16
"""In a run without end, a device that has started this often gets no further capture file."""


@dataclass(frozen=True)
class Party:
    journal: Journal
    tap: Tap
    endpoint: Endpoint
    time: RunningTime
    swarm: Swarm
    owns_process: bool = True

    def mark(self, step: int) -> None:
        """Have the tap record around this step, at which the members change."""
        swarm = self.swarm
        self.tap.mark(step, len(swarm.kill) + len(swarm.leave) + len(swarm.join))

    def look_up(self, place: Place, address: str) -> str:
        """Find the orchestrator, and return where we are now, having been at `address`.

        It is done for every hello: a name may not exist yet, and a host may have moved.
        """
        self.time.read()
        with suppress(OSError):
            if (found := place.address(self.endpoint.address)) != address:
                self.endpoint.redial()  # links from the old address are dead
                address = found
            self.endpoint.route({ORCHESTRATOR: resolve(place.orchestrator)})
        self.time.read(was_waiting=True)  # with the network gone, a look-up takes many seconds
        return address


class PartyReadings(NamedTuple):
    """What a party shows of itself to whoever monitors it."""

    gauges: Mapping[str, float]
    problem: str | None = None
    """Why it is not healthy."""
    offer: Sequence[float] = ()


class PartyMonitor(Protocol):
    def watch(self, party: Party, read: Callable[[], PartyReadings]) -> None:
        """From now on it calls `read`, in a thread of its own."""


class _UnwrittenJournal(Journal):
    def __init__(self) -> None:
        super().__init__(Path(), batched=lambda: None)

    def add(self, *events: Event) -> None:
        pass


def check_parent(parent: int | None) -> None:
    """Raises KeyboardInterrupt if the process that this one must not outlive has ended."""
    if parent is not None and parent != os.getppid():
        raise KeyboardInterrupt


@contextmanager
def open_party(
    name: str,
    swarm: Swarm,
    folder: Path | None,
    bind: str,
    secret: str | None,
    rule: Any = None,
    owns_process: bool = True,
    **identity: Any,
) -> Iterator[Party]:
    """Open a party's files and sockets. However the block ends, its exception is logged first.

    `rule` is the class of a device's algorithm, and `identity` goes in the log's first line.
    With no `folder`, nothing is written. Unless it `owns_process`, it leaves the signals and the
    standard streams alone.
    """
    journal = Journal(folder, swarm.forever, **identity) if folder else _UnwrittenJournal()
    tap = endpoint = None
    try:
        lives = LIVES_CAPTURED if swarm.forever else None
        tap = Tap(
            folder or Path(),
            name,
            swarm.capture_steps if folder else 0,
            swarm.size <= MOST_COMPRESSED,
            lives,
        )
        codec = Codec.of(rule, swarm)
        endpoint = Endpoint(name, swarm, bind, secret, tap, Discards(journal), codec)
        with prints_to(journal) if owns_process else nullcontext():
            yield Party(journal, tap, endpoint, RunningTime(swarm), swarm, owns_process)
    except Exception as error:
        with suppress(OSError):  # the error may be that the disk is full
            Failed(describe(error), trace(error)).write(journal)
        raise
    finally:
        if owns_process:
            ignore_signals()
        if tap:
            with suppress(OSError):  # readers know a capture that has no end
                tap.close()
        if endpoint:
            # The orchestrator's last word is `stop`, and a device may say goodbye.
            says_goodbye = swarm.own_clocks or swarm.forever
            endpoint.close(linger=1.0 if not name else 0.2 if says_goodbye else 0.0)
        journal.close()
