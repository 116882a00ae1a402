"""Runs a simulation into a run folder, with the logs that real processes would have left."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from crowdcache.progress import Progress, Watcher
from crowdcache.runfolder import Interrupted, Result, RunFolder, public_settings, summarise
from crowdcache.scenario import Setup
from crowdcache.simulator.lockstep import Lockstep
from crowdcache.simulator.virtual import VirtualSwarm
from med_agent.history import History
from med_wire import journal
from med_wire.capture import Tap
from med_wire.messages import ORCHESTRATOR
from orchestrator.process import PROGRESS_SECONDS
from orchestrator.referee import INTERRUPTED
from orchestrator.topology import neighbour_lists


def simulate(setup: Setup, watch: Watcher) -> Result:
    """In lockstep, unless a capture or losses call for every message to be really sent."""
    scenario, swarm = setup.scenario, public_settings(setup)
    if not scenario.capture:
        swarm = replace(swarm, capture_steps=0)
    folder = RunFolder.create(setup, swarm, "simulate")
    logs = _Logs(folder)
    simulation = (_Messages if scenario.capture or scenario.drop else _Steps)(setup, folder, logs)
    report_at = 0.0
    try:
        for _ in simulation.run():
            if time.monotonic() >= report_at:
                report_at = time.monotonic() + PROGRESS_SECONDS
                watch(simulation.progress())
    except KeyboardInterrupt:
        pass  # `finish` finds a run with no outcome, and logs it as interrupted
    simulation.finish()
    logs.flush()
    result = summarise(folder)
    result.save()
    if result.status == "interrupted":
        raise Interrupted(result)
    return result


class _Logs:
    """Every party's log, written in batches so that no file stays open."""

    _BATCH = 50_000

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._lines: dict[str, list[bytes]] = {}
        self._count = 0
        self.traffic: Callable[[str], dict[str, int]] = lambda name: {}

    def __call__(self, name: str) -> journal.Log:
        return partial(self._write, name)

    def start(self, name: str) -> None:
        self._folder.party(name).mkdir(parents=True, exist_ok=True)
        identity = {"id": name, "algorithm": self._folder.swarm.algorithm} if name else {}
        self._write(name, "start", format=journal.FORMAT, pid=os.getpid(), **identity)

    def flush(self) -> None:
        while self._lines:
            name, lines = self._lines.popitem()
            with (self._folder.party(name) / journal.LOG_FILE).open("ab") as file:
                file.writelines(lines)
        self._count = 0

    def _write(self, name: str, event: str, **fields: Any) -> None:
        if name and event in ("step", "end"):
            fields.update(self.traffic(name))
        self._lines.setdefault(name, []).append(journal.line(event, **fields))
        self._count += 1
        if self._count >= self._BATCH:
            self.flush()


class _Steps:
    """A lockstep simulation, which logs on behalf of the parties that it has none of."""

    def __init__(self, setup: Setup, folder: RunFolder, logs: _Logs) -> None:
        self._swarm = Lockstep(folder.swarm, setup, logs)
        self._logs, self._clock = logs, logs(ORCHESTRATOR)
        self._rows = folder.swarm.rows
        self._histories: dict[str, History] = {}
        self._dropped: dict[str, int] = {}
        self._settled = 0
        logs.traffic = self._traffic
        logs.start(ORCHESTRATOR)

    def run(self) -> Iterator[None]:
        swarm = self._swarm
        while swarm.outcome is None:
            self._log_faults()
            swarm.step()
            if swarm.swarm.logs_step(swarm.steps - 1):
                self._log_step(swarm.steps - 1)
            yield

    def progress(self) -> Progress:
        swarm = self._swarm
        return Progress(swarm.steps, len(self._histories), self._settled, swarm.referee.parts)

    def finish(self) -> None:
        swarm = self._swarm
        outcome, members = swarm.outcome or INTERRUPTED, swarm.topology.members
        ending = {"steps": swarm.steps, "members": members, "dropped": self._dropped}
        self._clock("end", **asdict(outcome), **ending)
        for name, supply in zip(members, swarm.engine.supply.tolist(), strict=False):
            self._logs(name)("end", status=outcome.status, steps=swarm.steps, supply=supply)

    def _log_faults(self) -> None:
        step, settings = self._swarm.steps, self._swarm.swarm
        killed, joined = self._swarm.faults()
        if step and not killed and not joined:
            return
        late = settings.absent(0)
        for name in joined if step else [n for n in settings.ids if n not in late] + joined:
            row = self._rows[name]
            self._swarm.messages[row] = self._swarm.bytes[row] = 0  # a log counts each life apart
            self._logs.start(name)
            self._histories[name] = History(self._logs(name))
            self._dropped.pop(name, None)
        for name in killed:
            del self._histories[name]
            self._dropped[name] = step
            self._clock("dropped", step=step, id=name, why="killed")
        self._clock("epoch", step=step, members=len(self._histories), joined=joined)
        for name in self._histories:
            self._logs(name)("epoch", step=step, members=len(self._histories))

    def _log_step(self, step: int) -> None:
        engine, topology = self._swarm.engine, self._swarm.topology
        members, links = topology.members, topology.links()
        settled = [engine.settled(rank) for rank in range(len(members))]
        supply, gap = engine.supply.tolist(), engine.gap.tolist()
        for rank, near in enumerate(neighbour_lists(members, links)):
            history = self._histories[members[rank]]
            history.record(step, near, supply[rank], gap[rank], settled[rank])
        self._settled = sum(settled)
        self._clock("step", step=step, links=len(links), settled=self._settled)

    def _traffic(self, name: str) -> dict[str, int]:
        row = self._rows[name]
        return {"messages": int(self._swarm.messages[row]), "bytes": int(self._swarm.bytes[row])}


class _Messages:
    """A simulation of every message, whose parties write their own logs."""

    def __init__(self, setup: Setup, folder: RunFolder, logs: _Logs) -> None:
        def new_tap(name: str) -> Tap:
            logs.start(name)
            return Tap(folder.party(name), name, folder.swarm.capture_steps)

        self._logs = logs
        self._swarm = VirtualSwarm(
            folder.swarm, setup.network, setup.costs, logs, new_tap, folder.epoch_keys, setup.seed
        )
        assert self._swarm.clock
        self._clock = self._swarm.clock
        logs.traffic = lambda name: self._swarm.taps[name].traffic()

    def run(self) -> Iterator[None]:
        while self._swarm.advance():
            yield

    def progress(self) -> Progress:
        clock = self._clock
        return Progress(clock.step, len(clock.roster.members), clock.settled, clock.referee.parts)

    def finish(self) -> None:
        if self._clock.outcome is None:
            self._clock.stop(INTERRUPTED)
        for name, device in self._swarm.devices.items():
            status = device.status or "interrupted"
            self._logs(name)("end", status=status, steps=device.steps, supply=device.rule.supply)
        for tap in self._swarm.taps.values():
            tap.close()
