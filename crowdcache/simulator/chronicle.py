"""A lockstep simulation that logs on behalf of the parties that it has none of."""

from collections import defaultdict
from typing import Any

from crowdcache.progress import Progress
from crowdcache.runfolder import RunFolder
from crowdcache.scenario import Setup
from crowdcache.scenario.changes import Change
from crowdcache.simulator.journals import Journals
from crowdcache.simulator.lockstep import Lockstep, News
from med_agent.history import History
from med_wire.messages import LEFT, ORCHESTRATOR, PROVIDER
from med_wire.printing import Printer
from orchestrator.events import Events
from orchestrator.referee import Outcome
from orchestrator.topology import neighbour_lists


class Chronicle:
    def __init__(self, setup: Setup, folder: RunFolder, logs: Journals, printer: Printer) -> None:
        self._settings, self._logs = folder.swarm, logs
        for name in (ORCHESTRATOR, PROVIDER) if folder.swarm.live else (ORCHESTRATOR,):
            logs.start(name)
        self._swarm = swarm = Lockstep(folder.swarm, setup, logs, printer)
        self._events = Events(logs(ORCHESTRATOR))
        self._histories: dict[str, History] = {}
        self._applied: dict[str | None, list[Change]] = defaultdict(list)
        """Each device's changes so far, and under None the provider's."""
        self._offers: tuple[tuple[str, ...], Any] = (), swarm.supply[:0]
        """The members and their supplies after the last whole step."""
        self._settled = 0
        logs.traffic = self._traffic
        logs.recap = lambda: {"step": swarm.steps, "ids": swarm.topology.members}

    @property
    def running(self) -> str | None:
        return self._swarm.running

    def advance(self) -> bool:
        """Do a step, and say whether another follows."""
        swarm = self._swarm
        step, news = swarm.steps, swarm.news()
        if news.epoch or news.changes:
            self._log_news(step, news)
        swarm.step()
        self._offers = swarm.topology.members, swarm.supply
        if self._settings.logs_step(step):
            self._log_step(step)
        return swarm.outcome is None

    def progress(self) -> Progress:
        swarm = self._swarm
        counts = swarm.steps, len(swarm.topology.members), self._settled, swarm.referee.parts
        return Progress(*counts, offers=self._offers_by_id)

    def finish(self, otherwise: Outcome) -> None:
        """Log the end, which is `otherwise` if the run was cut short."""
        swarm, offers = self._swarm, self._offers_by_id()
        outcome = swarm.outcome or otherwise
        for name, supply in offers.items():
            if name in self._histories:
                self._histories[name].end(outcome.status, swarm.steps, supply)
        if self._settings.live:
            self._logs(PROVIDER)("end", status=outcome.status, steps=swarm.steps)
        self._events.end(outcome, swarm.steps, [n for n in offers if n in self._histories])

    def _offers_by_id(self) -> dict[str, Any]:
        members, supply = self._offers
        return dict(zip(members, supply.tolist(), strict=True))

    def _log_news(self, step: int, news: News) -> None:
        for name in news.joined:
            self._start(name)
        offers = self._offers_by_id() if LEFT in news.gone.values() else {}
        for name, why in news.gone.items():
            history = self._histories.pop(name)
            if why == LEFT and name in offers:
                history.end(LEFT, step, offers[name])
            self._events.dropped(step, name, why, planned=True)
        for change in news.changes:
            self._log_change(change)
        if news.epoch:
            self._events.epoch(step, len(self._histories), news.joined if step else [])
            for history in self._histories.values():
                history.epoch(step, len(self._histories))

    def _start(self, name: str) -> None:
        row = self._settings.rows[name]
        self._swarm.messages[row] = self._swarm.bytes[row] = 0  # a log counts each life apart
        self._logs.start(name)
        history = self._histories[name] = History(self._logs(name))
        for owner in (None, name):
            for number, change in enumerate(self._applied.get(owner, ())):
                history.changed(change.step, number, change.values, terms=owner is None)

    def _log_change(self, change: Change) -> None:
        step, owner, values = change.step, change.device, change.values
        number = len(self._applied[owner])
        self._applied[owner].append(change)
        if owner is None:
            self._logs(PROVIDER)("changed", step=step, number=number, values=values)
        for name in self._histories if owner is None else {owner} & self._histories.keys():
            self._histories[name].changed(step, number, values, terms=owner is None)

    def _log_step(self, step: int) -> None:
        engine, topology = self._swarm.engine, self._swarm.topology
        members, links = topology.members, topology.links()
        settled = [engine.settled(rank) for rank in range(len(members))]
        supply, gap = engine.supply.tolist(), engine.gap.tolist()
        for rank, near in enumerate(neighbour_lists(members, links)):
            history = self._histories[members[rank]]
            history.record(step, near, supply[rank], gap[rank], settled[rank])
        self._settled = sum(settled)
        self._events.step(step, len(links), self._settled)

    def _traffic(self, name: str) -> dict[str, int]:
        row = self._settings.rows[name]
        return {"messages": int(self._swarm.messages[row]), "bytes": int(self._swarm.bytes[row])}
