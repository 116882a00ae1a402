"""What the orchestrator's log tells: the steps to show, who took part in each, and the faults."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from crowdcache.runfolder import Entry, Result, RunFolder, read_log
from med_wire.messages import ORCHESTRATOR
from mobility.arrays import Flags

# What a browser unpacks in about a second.
_MOST_FRAMES = 600
_MOST_DOTS = 200_000
_MOST_LINKS = 2_500_000
_FEWEST_FRAMES = 8


@dataclass(frozen=True)
class Fault:
    step: int
    kind: str
    """`left`, `joined` or `warning`."""
    device: int | None
    detail: str


@dataclass(frozen=True)
class Timeline:
    steps: list[int]
    """The steps that the page shows, ascending. There is always one."""
    members: Flags
    """For each of those steps, which devices were taking part."""
    faults: list[Fault]
    verdict: str | None
    """Why the orchestrator stopped a run that did not converge."""

    @classmethod
    def read(cls, folder: RunFolder, result: Result) -> Self:
        ids, late = folder.swarm.ids, folder.swarm.absent(0)
        log = list(read_log(folder, ORCHESTRATOR))
        faults = sorted(_faults(folder, log), key=lambda fault: fault.step)
        links = {entry["step"]: entry["links"] for entry in log if entry["event"] == "step"}
        room = min(_MOST_DOTS // len(ids), _MOST_LINKS // max([1, *links.values()]), _MOST_FRAMES)
        logged = sorted({*links, max(result.iterations - 1, 0)})
        steps = thinned(logged, max(room, _FEWEST_FRAMES), faults)

        members = np.tile([name not in late for name in ids], (len(steps), 1))
        for fault in faults:
            if fault.device is not None:
                members[bisect_left(steps, fault.step) :, fault.device] = fault.kind == "joined"
        return cls(steps, members, faults, log[-1].get("reason") if log else None)


def thinned(steps: Sequence[int], most: int, faults: Collection[Fault]) -> list[int]:
    """At most `most` of `steps`: the first few, both sides of each fault, and the rest evenly."""
    if len(steps) <= most:
        return list(steps)
    after = sorted({bisect_left(steps, fault.step) for fault in faults})[: most // 8]
    sides = {side for index in after for side in (index - 1, index) if 0 <= side < len(steps)}
    opening = most // 4
    rest = np.linspace(opening, len(steps) - 1, most - opening - len(sides)).round().astype(int)
    return [steps[index] for index in sorted({*range(opening), *sides, *rest.tolist()})]


def _faults(folder: RunFolder, log: list[Entry]) -> Iterator[Fault]:
    rows = folder.swarm.rows
    started = restarted = False
    for entry in log:
        match entry["event"]:
            case "start":
                started, restarted = True, started
            case "dropped":
                planned = (entry["id"], entry["step"]) in folder.swarm.kill
                why = "killed as planned" if planned else entry["why"]
                yield Fault(entry["step"], "left", rows[entry["id"]], why)
            case "epoch":
                if restarted:
                    yield Fault(entry["step"], "warning", None, "the orchestrator restarted")
                    restarted = False
                for name in entry["joined"]:
                    yield Fault(entry["step"], "joined", rows[name], "")
            case "warning":
                yield Fault(entry["step"], "warning", None, entry["message"])
