"""A swarm with no clocks and no losses: every device does each step at the same moment."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdcache.runfolder import public_settings
from crowdcache.scenario import Setup
from crowdcache.simulator.direct import DirectEngine
from crowdcache.simulator.engine import Engine, Logs
from crowdcache.simulator.matrix import MatrixEngine
from med_agent.game import Vector
from med_agent.rules import rule_class
from med_agent.rules.paper import PaperRule
from med_wire.journal import Log
from med_wire.swarm import Swarm
from orchestrator.referee import Outcome, Referee, diverged
from orchestrator.topology import Topology


@dataclass(frozen=True)
class State:
    """The swarm after iteration `step`, counted from 0."""

    step: int
    members: tuple[str, ...]
    supply: Vector
    outcome: Outcome | None
    """Set from the step on at which a run would have ended."""
    messages: int
    bytes: int

    @property
    def settled(self) -> bool:
        """Whether the swarm's own stopping rule has fired."""
        return self.outcome is not None and self.outcome.status == "converged"


def steps(setup: Setup) -> Iterator[State]:
    """Every iteration up to the scenario's limit, even past the one at which a run would stop.

    It writes no files, and ends early only if the estimates diverge.
    """
    swarm = Lockstep(public_settings(setup), setup)
    while swarm.steps < setup.scenario.max_iterations and not swarm.engine.diverging:
        swarm.step()
        traffic = int(swarm.messages.sum()), int(swarm.bytes.sum())
        members = swarm.topology.members
        yield State(swarm.steps - 1, members, swarm.engine.supply, swarm.outcome, *traffic)


def _no_logs(name: str) -> Log:
    def log(event: str, **fields: Any) -> None:
        pass

    return log


class Lockstep:
    """The orchestrator's own topology and referee, around an engine in place of the devices."""

    def __init__(self, swarm: Swarm, setup: Setup, logs: Logs = _no_logs) -> None:
        self.swarm = swarm
        self.steps = 0
        self.outcome: Outcome | None = None
        self.topology = Topology(setup.network)
        self.messages = np.zeros(len(swarm.ids), dtype=np.int64)
        self.bytes = np.zeros(len(swarm.ids), dtype=np.int64)
        self.engine: Engine = (
            MatrixEngine(swarm, setup.costs)
            if rule_class(swarm.algorithm) is PaperRule
            else DirectEngine(swarm, setup.costs, logs)
        )
        self._present = set(swarm.ids) - swarm.absent(0)
        self._restless = 0

    def faults(self) -> tuple[list[str], list[str]]:
        """Who is killed, and who joins, as the next step starts."""
        killed = [name for name, step in self.swarm.kill if step == self.steps]
        return killed, [name for name, step in self.swarm.join if step == self.steps]

    def step(self) -> None:
        step, topology, engine = self.steps, self.topology, self.engine
        killed, joined = self.faults()
        if step == 0 or killed or joined:
            self._present = self._present.union(joined).difference(killed)
            topology.admit(self._present)
            engine.begin(topology.rows)
            self.referee = Referee(topology)
        topology.move_to(step)
        messages, size = engine.step(step, topology.links())
        self.messages[topology.rows] += messages
        self.bytes[topology.rows] += size
        self.steps += 1
        self.outcome = self.outcome or self._judge(step)

    def _judge(self, step: int) -> Outcome | None:
        if self.engine.diverging:
            return diverged(step)
        planned = step < self.swarm.last_fault
        settled = not planned and self._all_settled()
        outcome = self.referee.judge(self.topology.links(), settled, may_heal=planned)
        if outcome is None and self.steps >= self.swarm.max_iterations:
            return self.referee.out_of_steps(self.steps)
        return outcome

    def _all_settled(self) -> bool:
        """Asks first the device that last said no, which nearly always says no again."""
        count = len(self.topology.members)
        for turn in range(self._restless, self._restless + count):
            if not self.engine.settled(turn % count):
                self._restless = turn % count
                return False
        return True
