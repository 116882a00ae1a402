"""Swarms in memory: odd networks, odd costs, and a network that misbehaves on request."""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from crowdcache.runfolder import public_settings
from crowdcache.scenario import Scenario, prepare
from crowdcache.simulator import steps
from crowdcache.simulator.virtual import VirtualSwarm
from crowdcache.solver import equilibrium, relative_error
from med_agent.games.storage import Costs
from med_wire.capture import Tap
from med_wire.messages import ORCHESTRATOR
from mobility import Frame, Network

ALGORITHMS = ("dcrowdcache", "dcrowdcache-m", "private")


@dataclass
class Timetable:
    """A source of links that repeats a list of steps."""

    links: list
    geographic = False
    ranges = None

    @property
    def still(self):
        return len(self.links) == 1

    @property
    def steps(self):
        return len(self.links)

    def frames(self):
        for pairs in self.links:
            rows = sorted({tuple(sorted(pair)) for pair in pairs})
            yield Frame(np.array(rows, dtype=np.int64).reshape(-1, 2), None)


def setup_for(links=None, wide=False, **options):
    """`links` lists each step's pairs; `wide` spreads the costs over four orders of magnitude."""
    setup = prepare(Scenario(**{"seed": 1, "capture": False, **options}))
    if links:
        setup = replace(setup, network=Network(setup.ids, False, "", Timetable(links)))
    if wide:
        q, h, capacity = 10 ** np.random.default_rng(setup.seed).uniform(-4, 0, (3, len(setup.ids)))
        setup = replace(setup, costs=Costs(q, h, 1e4 * capacity))
    return setup


def clique(devices):
    return list(itertools.combinations(devices, 2))


def chain(count):
    return list(itertools.pairwise(range(count)))


def error_of(setup, members, supply):
    rows = [setup.ids.index(name) for name in members]
    return relative_error(np.array(supply), equilibrium(setup.costs.of(rows), setup.market).supply)


def last_state(setup):
    """Simulates to the end, and checks every offer on the way."""
    for state in steps(setup):
        assert (state.supply >= 0).all() and (state.supply <= setup.costs.capacity).all()
        if state.outcome:
            return state
    raise AssertionError("the run has no outcome")


class Troubled(VirtualSwarm):
    """Delays, reorders and repeats messages, and can freeze parties or cut them apart.

    `settings` replace those of the swarm.
    """

    def __init__(self, setup, seed=0, jitter=0.0, repeats=0.0, changes=(), **settings):
        self.setup, self.jitter, self.repeats = setup, jitter, repeats
        self.longest_delay += jitter
        self.logged = []
        self.sent = []
        self.frozen = {}
        self.sides = {}
        """Parties hear each other unless both have a side, and the sides differ."""
        super().__init__(
            replace(public_settings(setup), **settings),
            setup.network,
            setup.costs,
            lambda name: lambda event, **fields: self.logged.append((name, event, fields)),
            lambda name: Tap(Path(), name, 0),
            seed=seed,
            changes=changes,
        )

    def delays(self, sender, receiver):
        if len({self.sides.get(sender), self.sides.get(receiver)} - {None}) == 2:
            return []
        copies = [*super().delays(sender, receiver)] * (1 + (self.chance.random() < self.repeats))
        return [delay + self.jitter * self.chance.random() for delay in copies]

    def deliver(self, receiver, *payloads):
        if receiver in self.frozen:
            self.frozen[receiver].append(partial(self.deliver, receiver, *payloads))
            return
        self.sent += payloads
        super().deliver(receiver, *payloads)
        if device := self.devices.get(receiver):
            assert 0 <= device.rule.supply <= device.rule.costs.capacity

    def wake(self, name):
        if name in self.frozen:
            self.frozen[name].append(partial(self.wake, name))
        else:
            super().wake(name)

    def freeze(self, name):
        self.frozen.setdefault(name, [])

    def thaw(self, name):
        """A device then finds all that has come at once, as a process would."""
        actions = self.frozen.pop(name, [])
        if name in self.devices and not self.devices[name].status:
            backlog = [action.args[1] for action in actions if action.func == self.deliver]
            actions = [action for action in actions if action.func != self.deliver]
            self.deliver(name, *backlog)
        for action in actions:
            self.at(self.now, action)

    def run(self, until=lambda: False, events=400_000):
        for _ in range(events):
            if until() or not self.advance():
                return self
        raise AssertionError(f"still going at step {self.coordinator and self.coordinator.step}")

    def run_to_step(self, step):
        return self.run(lambda: self.coordinator.step >= step)

    def events(self, event, name=ORCHESTRATOR):
        return [fields for *source, fields in self.logged if source == [name, event]]

    @property
    def ending(self):
        return self.events("end")[-1]

    @property
    def supply(self):
        """As the members logged it when they ended, which is what a result holds."""
        return [self.events("end", name)[-1]["supply"] for name in self.ending["members"]]

    def messages(self, kind):
        return [message for message in map(self.codec.decode, self.sent) if type(message) is kind]

    def assert_converged(self, members=None):
        assert self.ending["status"] == "converged", self.ending
        assert self.ending["members"] == list(members or self.setup.ids)
        assert error_of(self.setup, self.ending["members"], self.supply) <= self.swarm.tol
