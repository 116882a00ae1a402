"""What the devices' logs tell, at the steps that the page shows."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from rich.filesize import decimal

from crowdcache.report.timeline import Timeline
from crowdcache.runfolder import Entry, RunFolder, read_log

_MOST_LINES = 20_000
_FEWEST_LINES_EACH = 4
_LONGEST_LINE = 240


@dataclass(frozen=True)
class Line:
    """A log line other than a step's, in words."""

    step: int
    event: str
    text: str


class Histories:
    """Tables with a row for each step of the timeline and a column for each device."""

    def __init__(self, folder: RunFolder, timeline: Timeline) -> None:
        shape = timeline.members.shape
        self._steps = timeline.steps
        self.supply = np.full(shape, np.nan)
        """NaN where the device was away, or its log is not at hand."""
        self.gap = np.full(shape, np.nan)
        self.settled = np.full(shape, np.nan)
        """1 or 0, where the log says."""
        self._sent = np.zeros((*shape, 2), dtype=np.int64)
        self.members = timeline.members.copy()
        most = max(_MOST_LINES // shape[1], _FEWEST_LINES_EACH)
        self.lines = [
            _abridged(self._read(folder, device), most) for device in range(len(folder.swarm.ids))
        ]

    def traffic(self) -> list[list[int]]:
        """The messages and bytes that all devices had sent by each step."""
        totals: list[list[int]] = np.maximum.accumulate(self._sent).sum(axis=1).tolist()
        return totals

    def _read(self, folder: RunFolder, device: int) -> list[Line]:
        lines: list[Line] = []
        step, last = 0, self._steps[-1]
        sent = earlier_lives = (0, 0)
        for entry in read_log(folder, folder.swarm.ids[device]):
            event, step = entry["event"], entry.get("step", step)
            if event == "start":
                earlier_lives = sent
            elif event == "epoch" and lines and lines[-1].event == "start":
                lines[-1] = Line(step, "start", lines[-1].text)  # only now is its step known
            elif event == "end":
                step = max(entry["steps"] - 1, step)
            # In a run that is live or was cut short, devices are ahead of the orchestrator's log.
            if event == "end" or (event == "step" and step <= last):
                sent = earlier_lives[0] + entry["messages"], earlier_lives[1] + entry["bytes"]
                row = bisect_left(self._steps, min(step, last))
                self._sent[row, device] = sent
                if self._steps[row] == min(step, last):
                    self._record(row, device, entry)
            if event not in ("step", "links"):
                lines.append(Line(step, event, _in_words(entry)[:_LONGEST_LINE]))
        return lines

    def _record(self, row: int, device: int, entry: Entry) -> None:
        if entry["event"] == "step":
            self.members[row, device] = True
            self.supply[row, device] = entry["supply"]
            self.gap[row, device] = entry["gap"]
            self.settled[row, device] = entry["settled"]
        elif self.members[row, device] and math.isnan(self.supply[row, device]):
            # The last step is seldom a logged one, so the end stands in for it.
            self.supply[row, device] = entry["supply"]
            self.settled[row, device] = 1 if entry["status"] == "converged" else np.nan


def _in_words(entry: Entry) -> str:
    """Only the fields named here reach the page: no pid, address or traceback."""
    match entry["event"]:
        case "start":
            return f"running {entry['algorithm']}"
        case "epoch":
            return f"{entry['members']:,} taking part"
        case "partners":
            return f"{len(entry['partners'])} for masking" + (
                "" if entry["enough"] else ": too few"
            )
        case "discard":
            return f"{entry['why']} ({entry['count']:,} so far)"
        case "end":
            status = entry["status"].replace("_", " ")
            return f"{status}; sent {entry['messages']:,} messages, {decimal(entry['bytes'])}"
    return str(entry.get("message", ""))


def _abridged(lines: list[Line], most: int) -> list[Line]:
    if len(lines) <= most:
        return lines
    head, tail = lines[: most // 2], lines[-(most // 2) :]
    left_out = len(lines) - len(head) - len(tail)
    return [*head, Line(head[-1].step, "…", f"{left_out:,} lines left out"), *tail]
