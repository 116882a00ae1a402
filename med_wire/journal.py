"""A process's log: one JSON object a line, each on disk as soon as it is written."""

import errno
import hashlib
import io
import json
import math
import os
import time
from _json import encode_basestring_ascii, make_encoder
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import quote

from med_input.stored import FORMATS
from med_wire.events import (
    ChangeApplied,
    Continued,
    DeviceEnded,
    DeviceStepped,
    Discarded,
    Event,
    Printed,
    Started,
    UnknownEvent,
    Warned,
)
from med_wire.version import __version__

LOG_FILE = "log.jsonl"
OLDER_LOG_FILE = "log.1.jsonl"
ROLL_BYTES = 2 << 20
"""The size at which a log that rolls over does so."""
_WITH_TRAFFIC = (DeviceStepped.name, DeviceEnded.name)
_WITH_STEP = (*_WITH_TRAFFIC, ChangeApplied.name, Warned.name)
_TAIL_BYTES = 16384
_LONGEST_PRINT = 4096
APPEND = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)

_NO_ROOM = (errno.EFBIG, errno.ENOSPC, errno.EDQUOT)


def _plain(value: Any) -> Any:
    """numpy's arrays and numbers as Python's; anything else that a user logs, as text."""
    return value.tolist() if hasattr(value, "tolist") else repr(value)


# `json.dumps` makes one of these for each call, which is a third of the time of a short line.
_encode = make_encoder(None, _plain, encode_basestring_ascii, None, ":", ",", False, False, True)


class Log(Protocol):
    """Where a state machine reports, so that it does no I/O itself."""

    def __call__(self, event: str, **fields: Any) -> None: ...


def folder_name(device: str) -> str:
    """A file name for any id: the id itself where that is safe, else percent-encoded."""
    name = quote(device, safe="")
    if name.startswith("."):
        name = "%2E" + name[1:]
    if len(name) > 120:
        name = f"{name[:80]}+{hashlib.sha256(device.encode()).hexdigest()[:32]}"
    return name


def line(event: str, fields: dict[str, Any]) -> bytes:
    now = time.time_ns() // 1000 / 1e6  # to the microsecond, in a fifth of the time of `round`
    return "".join(_encode({"time": now, "event": event, **fields}, 0)).encode() + b"\n"


def write_all(descriptor: int, data: bytes) -> None:
    """Write every byte or raise: a full disk first shows as a short write."""
    try:
        while data:
            data = data[os.write(descriptor, data) :]
    except OSError as error:
        if error.errno in _NO_ROOM:
            with suppress(OSError):  # only Linux tells a descriptor's name
                error.filename = os.readlink(f"/proc/self/fd/{descriptor}")
        raise


def last_lines(folder: Path, file_name: str = LOG_FILE) -> list[bytes]:
    """Those near the end of a log; none if it cannot be read. The first may lack its start."""
    try:
        with (folder / file_name).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            return file.readlines()
    except OSError:
        return []


def next_step(folder: Path) -> int:
    """The step after the last that a party's log names. A party that starts again goes on from
    there, so that its changes keep their order and the history goes on."""
    steps = [0]
    for text in (*last_lines(folder, OLDER_LOG_FILE), *last_lines(folder)):
        with suppress(ValueError, KeyError, TypeError):
            fields = json.loads(text)
            if fields["event"] in _WITH_STEP:
                steps.append(int(fields["steps"] if "steps" in fields else fields["step"] + 1))
    return max(steps)


class Journal:
    """A `Log` on a file. It appends, so a restarted process keeps its earlier life.

    If it `rolls`, a full file replaces the older one, and a new one starts with `continued`. One
    that is `batched` keeps no file open, since a simulation has thousands. It calls that function
    whenever it gets lines, and writes only at `flush`.
    """

    def __init__(
        self,
        folder: Path,
        rolls: bool = False,
        batched: Callable[[], None] | None = None,
        **identity: Any,
    ) -> None:
        self.recap: Callable[[], dict[str, Any]] = dict
        """What a reader needs of the lines that a roll-over will lose."""
        self.traffic: Callable[[], dict[str, int]] = dict
        """What a device has sent in this life, which its steps and its end carry."""
        self._unwritten: list[bytes] = []
        self._path = folder / LOG_FILE
        self._most = ROLL_BYTES if rolls else math.inf
        self._identity = {
            "format": FORMATS.log,
            "pid": os.getpid(),
            **identity,
            "version": __version__,
        }
        self._file, self._size, self._batched = None, 0, batched
        if not batched:
            self._file = self._open()
            if self._size and not self._ends_with_newline():
                self._unwritten.append(b"\n")  # the last life was cut off in mid-line
            self.start()

    def __call__(self, event: str, **fields: Any) -> None:
        self.add(UnknownEvent(event, fields))

    def add(self, *events: Event) -> None:
        """Log these, with one write."""
        if self._file is not None and self._size >= self._most:
            self._roll_over()  # before the lines, so that a log's last is its end
        for event in events:
            name, fields = event.name, event.fields()
            if name in _WITH_TRAFFIC:
                fields.update(self.traffic())
            self._unwritten.append(line(name, fields))
        if self._batched:
            self._batched()
        elif self._file is not None:
            self._write(self._file)

    def start(self) -> None:
        """Log the first line of a life."""
        self(Started.name, **self._identity)

    def flush(self) -> None:
        if self._unwritten:
            self._file = self._open()
            try:
                self._write(self._file)
                if self._size >= self._most:
                    self._roll_over()
            finally:
                self.close()

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _write(self, file: int) -> None:
        data = b"".join(self._unwritten)
        self._unwritten.clear()
        write_all(file, data)
        self._size += len(data)

    def _open(self) -> int:
        """The shared lock tells readers that the party is running."""
        try:
            file = os.open(self._path, APPEND, 0o666)
        except FileNotFoundError:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            file = os.open(self._path, APPEND, 0o666)
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(file, fcntl.LOCK_SH)
        self._size = os.fstat(file).st_size
        return file

    def _ends_with_newline(self) -> bool:
        with self._path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() == b"\n"

    def _roll_over(self) -> None:
        self.close()  # Windows renames no open file
        with suppress(PermissionError):  # nor one that a reader has open; try later
            self._path.replace(self._path.with_name(OLDER_LOG_FILE))
        self._file, self._size = self._open(), 0
        write_all(self._file, line(Continued.name, self._identity | self.recap()))


class Sparingly:
    """Counts happenings, and picks the 1st, 2nd, 4th, 8th… of each, so a flood fills no disk."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def __call__(self, what: str) -> int:
        """How often it has happened, if this time is to be logged; else 0."""
        count = self._counts[what] = self._counts[what] + 1
        return 0 if count & (count - 1) else count


class Discards:
    """Logs dropped messages, sparingly."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._count = Sparingly()

    def __call__(self, why: str) -> None:
        if count := self._count(why):
            Discarded(why, count).write(self._log)


class Printer(io.TextIOBase):
    """Logs each line that users' code prints. Set `log` to print for another party."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._unfinished = ""

    @property
    def log(self) -> Log:
        return self._log

    @log.setter
    def log(self, log: Log) -> None:
        self.finish_line()
        self._log = log

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in lines:
            Printed(line[:_LONGEST_PRINT]).write(self._log)
        if len(self._unfinished) > _LONGEST_PRINT:
            self.finish_line()
        return len(text)

    def finish_line(self) -> None:
        if self._unfinished:
            self.write("\n")


@contextmanager
def prints_to(log: Log) -> Iterator[Printer]:
    """Within the block, standard output goes to `log`."""
    printer = Printer(log)
    try:
        with redirect_stdout(printer):
            yield printer
    finally:
        printer.finish_line()
