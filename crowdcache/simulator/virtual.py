"""The real protocol on a virtual network: every message is encoded, sent, and lost or delivered.

It gives `simulate` its captures and losses, and lets tests try any schedule in virtual time.
"""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from crowdcache.simulator.engine import Logs
from med_agent.device import Device
from med_agent.game import Costs
from med_agent.rules import rule_class
from med_agent.secret import key_keeper
from med_wire.capture import Tap
from med_wire.codec import decode, encode
from med_wire.messages import NAMES, ORCHESTRATOR, Send, Step
from med_wire.station import Abandoned
from med_wire.swarm import Swarm
from mobility import Network
from orchestrator.clock import Clock

LATENCY = 1e-4


class VirtualSwarm:
    """Call `advance` until it returns false. Subclasses may override `delays`."""

    def __init__(
        self,
        swarm: Swarm,
        network: Network,
        costs: Costs,
        logs: Logs,
        new_tap: Callable[[str], Tap],
        key_folder: Path | None = None,
        seed: int = 0,
    ) -> None:
        self.swarm = swarm
        self.now = 0.0
        self.chance = random.Random(seed)
        self.devices: dict[str, Device] = {}
        """Those that are alive, or that have been told to stop."""
        self.taps: dict[str, Tap] = {}
        self.clock: Clock | None = None
        self._network, self._costs, self._logs = network, costs, logs
        self._new_tap, self._key_folder = new_tap, key_folder
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = itertools.count()
        self._alarms: dict[str, float] = {}
        self._joins = set(swarm.join)
        late = swarm.absent(0)
        for name in (ORCHESTRATOR, *(name for name in swarm.ids if name not in late)):
            self.start(name)

    def advance(self) -> bool:
        """Handle the next event, if there is one."""
        if not self._events:
            return False
        self.now, _, action = heapq.heappop(self._events)
        action()
        return True

    def at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time, next(self._serial), action))

    def delays(self, sender: str, receiver: str) -> Iterable[float]:
        """When each copy of a message arrives; none if it is lost."""
        between_devices = ORCHESTRATOR not in (sender, receiver)
        return () if between_devices and self.chance.random() < self.swarm.drop else (LATENCY,)

    def start(self, name: str) -> None:
        """Start a party with no memory of any earlier life."""
        swarm = self.swarm
        self.taps[name] = self._new_tap(name)
        if name == ORCHESTRATOR:
            self.clock = Clock(swarm, self._network, self._logs(name), self.now)
        else:
            costs = self._costs.of(swarm.rows[name])
            rule = rule_class(swarm.algorithm)(name, costs, swarm, self._logs(name))
            boot = f"{next(self._serial):016x}"
            keep_key = key_keeper(self._key_folder, name)
            self.devices[name] = Device(rule, "virtual", boot, self.now, keep_key)
        self._send(name, [])

    def kill(self, name: str) -> None:
        if name == ORCHESTRATOR:
            self.clock = None
        else:
            self.devices.pop(name, None)

    def deliver(self, receiver: str, payload: bytes) -> None:
        party, message = self._running(receiver), decode(payload)
        if party is None:
            return
        if type(message) is Step and (receiver, message.step) in self.swarm.kill:
            self.kill(receiver)
        else:
            self._send(receiver, party.receive(message, self.now))

    def wake(self, name: str) -> None:
        party = self._running(name)
        if party is None or self._alarms.get(name, math.inf) > self.now:
            return
        del self._alarms[name]
        try:
            self._send(name, party.tick(self.now) if party.wake_at <= self.now else [])
        except Abandoned as error:
            self._logs(name)("error", message=str(error))
            self.kill(name)

    def _running(self, name: str) -> Clock | Device | None:
        if name == ORCHESTRATOR:
            return self.clock if self.clock and not self.clock.outcome else None
        device = self.devices.get(name)
        return device if device and not device.status else None

    def _send(self, sender: str, sends: list[Send]) -> None:
        for receivers, message in sends:
            payload = encode(message)
            if receivers:
                self.taps[sender].add(NAMES[type(message)], message.step, receivers, payload)
            for receiver in receivers:
                for delay in self.delays(sender, receiver):
                    self.at(self.now + delay, partial(self.deliver, receiver, payload))
        if sends and ORCHESTRATOR in (sender, *sends[-1][0][:1]):
            self.taps[sender].flush()
        party = self._running(sender)
        if party and not self.now <= self._alarms.get(sender, -1) <= party.wake_at:
            self._alarms[sender] = max(party.wake_at, self.now)
            self.at(self._alarms[sender], partial(self.wake, sender))
        if isinstance(party, Clock):
            for name, step in sorted(join for join in self._joins if join[1] <= party.step):
                self._joins.remove((name, step))
                self.start(name)
