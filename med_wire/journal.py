"""A process's log: one JSON object a line, each on disk as soon as it is written."""

import hashlib
import json
import os
import time
from collections import Counter
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import quote

FORMAT = 1
LOG_FILE = "log.jsonl"
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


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


def line(event: str, **fields: Any) -> bytes:
    return _encode({"time": round(time.time(), 6), "event": event, **fields}).encode() + b"\n"


def write_all(descriptor: int, data: bytes) -> None:
    """Write every byte or raise: a full disk first shows as a short write."""
    while data:
        data = data[os.write(descriptor, data) :]


class Journal:
    """A `Log` on a file. It appends, so a restarted process keeps its earlier life."""

    def __init__(self, folder: Path, **identity: Any) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._file = os.open(folder / LOG_FILE, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
        size = os.fstat(self._file).st_size
        if size and os.pread(self._file, 1, size - 1) != b"\n":
            write_all(self._file, b"\n")  # the last life was cut off in mid-line
        self("start", format=FORMAT, pid=os.getpid(), **identity)

    def __call__(self, event: str, **fields: Any) -> None:
        write_all(self._file, line(event, **fields))

    def close(self) -> None:
        os.close(self._file)


class Discards:
    """Logs dropped messages: the 1st, 2nd, 4th, 8th… of each kind, so a flood fills no disk."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._counts: Counter[str] = Counter()

    def __call__(self, why: str) -> None:
        self._counts[why] += 1
        count = self._counts[why]
        if count & (count - 1) == 0:
            self._log("discard", why=why, count=count)
