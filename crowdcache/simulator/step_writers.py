"""The logs of a simulation, and what one in lockstep writes of its devices' steps."""

from collections import defaultdict
from typing import Any

import numpy as np

from crowdcache.runfolder import RunFolder
from crowdcache.runfolder.packed import PackedStep, PackedSteps
from crowdcache.simulator.lockstep import Lockstep, StepStart
from med_agent.changes import applied_event
from med_agent.state import StepLog
from med_wire.changes import Change
from med_wire.events import DeviceEnded, DeviceStepped, EpochBegan
from med_wire.journal import Journal
from med_wire.messages import LEFT, ORCHESTRATOR, PROVIDER
from orchestrator.topology import neighbour_lists

BATCH = 50_000


class PartyLogs:
    """Call it with a party's name to get that party's log. They are written in batches."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._journals: dict[str, Journal] = {}
        self._unwritten = 0

    def __call__(self, name: str) -> Journal:
        if name not in self._journals:
            swarm = self._folder.swarm
            is_device = name not in (ORCHESTRATOR, PROVIDER)
            identity = {"id": name, "algorithm": swarm.algorithm} if is_device else {}
            folder = self._folder.party(name)
            self._journals[name] = Journal(folder, swarm.forever, self._count_line, **identity)
        return self._journals[name]

    def flush(self) -> None:
        """The orchestrator's goes last, so that a reader finds every step that it tells of."""
        for name in sorted(self._journals, key=lambda name: name == ORCHESTRATOR):
            self._journals[name].flush()
        self._unwritten = 0

    def flush_if_full(self) -> None:
        if self._unwritten >= BATCH:
            self.flush()

    def _count_line(self) -> None:
        self._unwritten += 1


class LogWriter:
    """Writes the lines that each device's own process would."""

    def __init__(self, swarm: Lockstep, logs: PartyLogs) -> None:
        self._swarm, self._logs = swarm, logs
        self._steps: dict[str, StepLog] = {}
        """For each device that is there."""
        self._changes: dict[str | None, list[Change]] = defaultdict(list)
        """Each device's changes so far, and under None those of the terms."""

    def start_step(self, step: int, start: StepStart) -> None:
        logs, present = self._logs, self._steps
        for name in start.joined:
            self._start_device(name)
        offers = self._swarm.last.offers() if LEFT in start.gone.values() else {}
        for name, why in start.gone.items():
            del present[name]
            if why == LEFT and name in offers:
                DeviceEnded(LEFT, step, offers[name]).write(logs(name))
        for change in start.changes:
            for name in present if change.device is None else present.keys() & {change.device}:
                applied_event(change, step).write(logs(name))
            self._changes[change.device].append(change)
        for name in present if start.epoch else ():
            EpochBegan(step, len(present)).write(logs(name))

    def step(self, step: int, settled: list[bool]) -> None:
        engine, topology = self._swarm.engine, self._swarm.topology
        supply, gap = list(self._swarm.last.offers().values()), engine.gap.tolist()
        for rank, near in enumerate(neighbour_lists(topology.members, topology.links())):
            log = self._steps[topology.members[rank]]
            log.record(DeviceStepped(step, near, supply[rank], gap[rank], settled[rank]))

    def end(self, status: str) -> None:
        beliefs = self._swarm.beliefs()
        for name, supply in self._swarm.last.offers().items():
            if name in self._steps:
                if name in beliefs:
                    beliefs[name].write(self._logs(name))
                DeviceEnded(status, self._swarm.steps, supply).write(self._logs(name))

    def _start_device(self, name: str) -> None:
        journal, row = self._logs(name), self._swarm.swarm.rows[name]
        messages, size = self._swarm.messages, self._swarm.bytes
        earlier_messages, earlier_size = messages.item(row), size.item(row)
        journal.traffic = lambda: {
            "messages": messages.item(row) - earlier_messages,
            "bytes": size.item(row) - earlier_size,
        }
        journal.start()
        self._steps[name] = StepLog(journal.add)
        for change in (*self._changes[None], *self._changes.get(name, ())):
            applied_event(change, change.step).write(journal)


class TableWriter:
    """Packs each logged step of a very large swarm into one file."""

    def __init__(self, swarm: Lockstep, logs: PartyLogs, folder: RunFolder) -> None:
        self._swarm, self._logs = swarm, logs
        self._packed = PackedSteps(folder)
        self._packed.create()
        self._logged = -1

    def start_step(self, step: int, start: StepStart) -> None:
        for change in start.changes:
            if change.device:
                applied_event(change, step).write(self._logs(change.device))

    def step(self, step: int, settled: Any) -> None:
        self._add(step, self._swarm.engine.gap, settled)

    def end(self, status: str) -> None:
        step, count = self._swarm.steps - 1, len(self._swarm.last.members)
        if step > self._logged:
            self._add(step, np.full(count, np.nan), np.full(count, status == "converged"))

    def _add(self, step: int, gap: Any, settled: Any) -> None:
        swarm, self._logged = self._swarm, step
        rows, traffic = swarm.last.rows.astype(np.int32), (swarm.messages.sum(), swarm.bytes.sum())
        arrays = swarm.last.supply, gap, np.array(settled, dtype=bool)
        self._packed.add(PackedStep(step, rows, *arrays, *traffic))
