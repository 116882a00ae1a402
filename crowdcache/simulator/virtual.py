"""The real protocol on a virtual network: every message is encoded, sent, and lost or delivered.

It gives `simulate` its captures, losses and pace, and lets tests try any schedule in virtual time.
"""

import heapq
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from crowdcache.simulator.engine import Logs
from med_agent.device import Device, Host
from med_agent.epoch_keys import save_epoch_key
from med_agent.games import PrivateValues
from med_agent.provider import Announcer
from med_agent.rules import rule_class
from med_wire.capture import Tap
from med_wire.changes import NewChanges, NumberedChange
from med_wire.codec import Codec
from med_wire.exits import Abandoned
from med_wire.layout import Layout
from med_wire.messages import KILLED, ORCHESTRATOR, PROVIDER, Send
from med_wire.printing import Printer
from med_wire.swarm import Swarm
from mobility import Network
from orchestrator.clock import Clock
from orchestrator.referee import INTERRUPTED

LATENCY = 1e-4
Party: TypeAlias = Clock | Device | Announcer


class VirtualSwarm:
    """Call `advance` until it returns false, and then `close`. Subclasses may override `delays`.

    `changes` have a `step`, a `device` (None for a term) and `values`. Masking keys are kept in
    `run_folder`, if there is one.
    """

    def __init__(
        self,
        swarm: Swarm,
        network: Network,
        costs: PrivateValues,
        logs: Logs,
        new_tap: Callable[[str], Tap],
        run_folder: Path | None = None,
        seed: int = 0,
        changes: Iterable[Any] = (),
    ) -> None:
        self.swarm = swarm
        self.now = 0.0
        self.chance = random.Random(seed)
        self.devices: dict[str, Device] = {}
        """Those that are alive, or that were there at the end."""
        self.taps: dict[str, Tap] = {}
        self.clock: Clock | None = None
        self.provider: Announcer | None = None
        self.printer: Printer | None = None
        """If set, it is pointed at the log of each party that runs."""
        self._network, self._costs, self._logs = network, costs, logs
        self._new_tap, self._run_folder, self._layout = new_tap, run_folder, Layout(swarm)
        self._rule = rule_class(swarm.algorithm)
        self.codec = Codec.of(self._rule, swarm)
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = itertools.count()
        self._alarms: dict[str, float] = {}
        self._posted: dict[str, list[list[Any]]] = defaultdict(list)
        for change in changes:
            self.post(change.device, change.values, change.step)
        for name in (ORCHESTRATOR, *([PROVIDER] if swarm.live else []), *swarm.present(0)):
            self.start(name)

    def advance(self) -> bool:
        """Handle the next event, if there is one."""
        if not self._events:
            return False
        self.now, _, action = heapq.heappop(self._events)
        action()
        return True

    def close(self) -> None:
        """End every party that has not ended, as interrupted."""
        if self.clock and not self.clock.outcome:
            self.clock.stop(INTERRUPTED)
        for name in (*self.devices, PROVIDER):
            party = self._running(name)
            if isinstance(party, Device | Announcer):
                party.end("interrupted")
        for tap in self.taps.values():
            tap.close()

    def at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time, next(self._serial), action))

    def delays(self, sender: str, receiver: str) -> Iterable[float]:
        """When each copy of a message arrives; none if it is lost."""
        may_be_lost = ORCHESTRATOR not in (sender, receiver)
        return () if may_be_lost and self.chance.random() < self.swarm.drop else (LATENCY,)

    def post(self, device: str | None, values: dict[str, Any], step: int | None = None) -> None:
        """Change a device's values or, with None, the terms: at `step`, or as soon as may be."""
        self._posted[device or PROVIDER].append([step, values])

    def start(self, name: str, costs: PrivateValues | None = None) -> None:
        """Start a party with no memory of any earlier life. An enrolled device needs `costs`."""
        swarm, boot = self.swarm, f"{next(self._serial):016x}"
        if name in self.taps:
            self.taps[name].close()
        self.taps[name] = self._new_tap(name)
        log = self._logs(name)
        self._print_for(name)
        if name == ORCHESTRATOR:
            self.clock = Clock(swarm, self._network, self._log_for_clock, self.now)
        elif name == PROVIDER:
            self.provider = Announcer(swarm, "virtual", boot, self.now, log, self._reader(name))
        else:
            rule = self._rule(name, costs or self._costs.of(swarm.rows[name]), swarm, log)
            host = Host(_ignore, _ignore, partial(self._keep_key, name), self._reader(name))
            self.devices[name] = Device(rule, "virtual", boot, self.now, host)
        self.send(name, [])

    def kill(self, name: str) -> None:
        if name == ORCHESTRATOR:
            self.clock = None
        elif name == PROVIDER:
            self.provider = None
        else:
            self.devices.pop(name, None)

    def deliver(self, receiver: str, *payloads: bytes) -> None:
        """Hand over a message; or, to a device, any number at once."""
        if party := self._running(receiver):
            self._print_for(receiver)
            messages = list(map(self.codec.decode, payloads))
            if isinstance(party, Device):
                self.send(receiver, party.receive_all(messages, self.now))
            else:
                self.send(receiver, party.receive(messages[0], self.now))
            if not isinstance(party, Clock) and party.status:
                self._end(receiver, party, party.status)

    def wake(self, name: str) -> None:
        party = self._running(name)
        if party is None or self._alarms.get(name, math.inf) > self.now:
            return
        del self._alarms[name]
        self._print_for(name)
        try:
            self.send(name, party.tick(self.now) if party.wake_at <= self.now else [])
        except Abandoned as error:
            self._logs(name)("error", message=str(error))
            self.kill(name)

    def send(self, sender: str, sends: list[Send]) -> None:
        """Put a party's messages on the network, and set its alarm."""
        tap = self.taps[sender]
        for receivers, message in sends:
            if not receivers:
                continue
            payload = self.codec.encode(message)
            tap.add(self.codec.names[type(message)], message.step, receivers, payload)
            for receiver in receivers:
                for delay in self.delays(sender, receiver):
                    self.at(self.now + delay, partial(self.deliver, receiver, payload))
        if sends and ORCHESTRATOR in (sender, *sends[-1][0][:1]):
            tap.flush()
        party = self._running(sender)
        if party and not self.now <= self._alarms.get(sender, -1) <= party.wake_at:
            self._alarms[sender] = max(party.wake_at, self.now)
            self.at(self._alarms[sender], partial(self.wake, sender))

    def _running(self, name: str) -> Party | None:
        if name == ORCHESTRATOR:
            return self.clock if self.clock and not self.clock.outcome else None
        party = self.provider if name == PROVIDER else self.devices.get(name)
        return party if party and not party.status else None

    def _end(self, name: str, party: Device | Announcer, status: str) -> None:
        if status != KILLED:
            party.end(status)
        if not (self.clock and self.clock.outcome and self.clock.outcome.status == status):
            self.kill(name)
            self.taps[name].close()

    def _log_for_clock(self, event: str, **fields: Any) -> None:
        self._logs(ORCHESTRATOR)(event, **fields)
        for name in fields["ids"] if event == "due" else ():
            # Late enough for the last life to have heard that it is over.
            self.at(self.now + 2 * LATENCY, partial(self.start, name))

    def _print_for(self, name: str) -> None:
        if self.printer:
            self.printer.log = self._logs(name)

    def _keep_key(self, name: str, epoch: int, key: bytes) -> None:
        if self._run_folder and self.taps[name].records(epoch):
            save_epoch_key(self._run_folder / self._layout.epoch_keys(name), epoch, key)

    def _reader(self, name: str) -> NewChanges:
        posted, count = self._posted[name], 0

        def new_changes(step: int) -> list[NumberedChange]:
            nonlocal count
            first, count = count, len(posted)
            for notice in posted[first:]:
                notice[0] = step if notice[0] is None else notice[0]
            return [NumberedChange(posted[n][0], n, posted[n][1]) for n in range(first, count)]

        return new_changes


def _ignore(news: Any) -> None:
    pass
