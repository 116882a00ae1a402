"""Reading logs, which may be growing or may have been cut short."""

import heapq
import json
import time
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, TypeAlias

from crowdcache.runfolder.folder import RunFolder
from med_wire.journal import LOG_FILE
from med_wire.messages import ORCHESTRATOR

Entry: TypeAlias = dict[str, Any]
"""A line of a log, plus `agent`: the device's id, or None for the orchestrator."""

_POLL_SECONDS = 0.2
_PIECE = 16384


class _Cursor:
    """Reads a log's whole lines from where it last stopped. It keeps no descriptor open, since a
    merge reads thousands side by side."""

    def __init__(self, folder: RunFolder, name: str) -> None:
        self._path = folder.party(name) / LOG_FILE
        self._agent = name or None
        self._offset = 0
        self.alive = False
        """Whether the last life has started and not ended."""

    def __iter__(self) -> Iterator[Entry]:
        while lines := self._read():
            for line in lines:
                try:
                    entry = json.loads(line)
                except ValueError:
                    continue  # cut off by a kill or a full disk
                if isinstance(entry, dict) and "time" in entry and "event" in entry:
                    self.alive = entry["event"] not in ("end", "error")
                    yield {"agent": self._agent, **entry}

    def _read(self) -> list[bytes]:
        try:
            with self._path.open("rb") as file:
                file.seek(self._offset)
                lines = [line for line in file.readlines(_PIECE) if line.endswith(b"\n")]
        except FileNotFoundError:
            return []
        self._offset += sum(map(len, lines))
        return lines


def read_log(folder: RunFolder, name: str) -> Iterator[Entry]:
    """One party's log; empty if it never started."""
    return iter(_Cursor(folder, name))


def read_logs(folder: RunFolder, agents: Sequence[str] = ()) -> Iterator[Entry]:
    """These devices' logs merged by time; by default everyone's, the orchestrator's too."""
    return heapq.merge(*_cursors(folder, agents), key=itemgetter("time"))


def follow_logs(folder: RunFolder, agents: Sequence[str] = ()) -> Iterator[Entry]:
    """Like `read_logs`, but waits for new lines until the run is over."""
    cursors = _cursors(folder, agents)
    clock = _Cursor(folder, ORCHESTRATOR)
    ended_at = None
    while True:
        over = folder.summary_file.exists()
        yield from heapq.merge(*cursors, key=itemgetter("time"))
        if ended_at is None and any(entry["event"] == "end" for entry in clock):
            ended_at = time.monotonic()
        # A run whose launcher was killed, or that had none, gets no summary.
        late = ended_at is not None and time.monotonic() - ended_at > 2
        if over or late or (ended_at and not any(cursor.alive for cursor in cursors)):
            return
        time.sleep(_POLL_SECONDS)


def _cursors(folder: RunFolder, agents: Sequence[str]) -> list[_Cursor]:
    folder.check_ids("--agent", agents)
    names = agents or (ORCHESTRATOR, *folder.swarm.ids)
    return [_Cursor(folder, name) for name in dict.fromkeys(names)]
