"""Any algorithm, by calling each device's own rule and handing its messages straight over."""

import numpy as np

from crowdcache.simulator.engine import Logs
from med_agent.game import Costs
from med_agent.rules import Rule, rule_class
from med_wire.codec import encode
from med_wire.messages import Message
from med_wire.swarm import Swarm
from mobility.arrays import Ints
from orchestrator.topology import neighbour_lists


class DirectEngine:
    def __init__(self, swarm: Swarm, costs: Costs, logs: Logs) -> None:
        self._swarm, self._costs, self._logs = swarm, costs, logs
        self._rules: list[Rule] = []
        self.supply = self.gap = np.zeros(0)
        self.diverging = False

    def begin(self, rows: Ints) -> None:
        swarm, make = self._swarm, rule_class(self._swarm.algorithm)
        staying = {rule.name: rule for rule in self._rules}
        self._members = [swarm.ids[row] for row in rows]
        self._rules = [
            staying.get(name) or make(name, self._costs.of(row), swarm, self._logs(name))
            for name, row in zip(self._members, rows, strict=True)
        ]
        for rule in self._rules:
            rule.begin(self._members)
        self._links: Ints | None = None

    def step(self, step: int, links: Ints) -> tuple[Ints, Ints]:
        if links is not self._links:
            self._links, self._neighbours = links, neighbour_lists(self._members, links)
        devices = list(zip(self._rules, self._neighbours, strict=True))
        said = {rule.name: rule.first(step, near) for rule, near in devices}
        firsts = [{name: said[name] for name in near} for _, near in devices]
        seconds: dict[str, dict[str, Message]] = {name: {} for name in self._members}
        sent = []
        for (rule, near), heard in zip(devices, firsts, strict=True):
            name = rule.name
            size = len(near) * len(encode(said[name]))
            for receivers, message in rule.second(step, near, heard):
                size += len(receivers) * len(encode(message))
                for receiver in receivers:
                    seconds[receiver][name] = message
            sent.append(size)
        for rule, heard in zip(self._rules, firsts, strict=True):
            rule.update(heard, seconds[rule.name])
        self.supply = np.array([rule.supply for rule in self._rules])
        self.gap = np.array([rule.gap for rule in self._rules])
        self.diverging = any(rule.diverging for rule in self._rules)
        return np.array([2 * len(near) for near in self._neighbours]), np.array(sent)

    def settled(self, rank: int) -> bool:
        return self._rules[rank].settled
