"""The real protocol on a virtual network: every message is encoded, sent, and lost or delivered.

It gives `simulate` its captures, losses and pace, and lets tests try any schedule in virtual time.
"""

import heapq
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from crowdcache.simulator.engine import Logs, device_seed
from med_agent.device import Device
from med_agent.games import PrivateValues
from med_agent.provider import Announcer
from med_agent.rules import rule_class
from med_agent.secret import save_epoch_key
from med_agent.state import Work
from med_wire.capture import Tap
from med_wire.changes import Change, ChangeList
from med_wire.codec import Codec
from med_wire.events import DevicesDue, Failed
from med_wire.exits import Abandoned
from med_wire.journal import Printer
from med_wire.layout import Layout
from med_wire.messages import KILLED, ORCHESTRATOR, PROVIDER, Send
from med_wire.swarm import Swarm
from mobility import Network
from orchestrator.coordinator import Coordinator
from orchestrator.stop_rule import INTERRUPTED

LATENCY = 1e-4
_Party: TypeAlias = Coordinator | Device | Announcer


class _KeptChanges(ChangeList):
    """Stands in for a file of changes, which outlives its owner."""

    def __init__(self, device: str | None) -> None:
        super().__init__(device)
        self._kept: list[Change] = []

    def post(self, values: dict[str, Any], step: int | None = None) -> None:
        super().post(values, step)
        self._kept.append(self._unread[-1])

    def keep_date(self, change: Change) -> None:
        self._kept[change.number] = change

    def rewind(self) -> None:
        self._unread = list(self._kept)


class VirtualSwarm:
    """Call `advance` until it returns false, and then `close`. Subclasses may override `delays`.

    Masking keys are kept in `run_folder`, if there is one.
    """

    longest_delay = LATENCY
    """The most that `delays` gives."""

    def __init__(
        self,
        swarm: Swarm,
        network: Network,
        costs: PrivateValues,
        logs: Logs,
        new_tap: Callable[[str], Tap],
        run_folder: Path | None = None,
        seed: int = 0,
        changes: Iterable[Change] = (),
    ) -> None:
        self.swarm = swarm
        self.now = 0.0
        self.chance = random.Random(seed)
        self.devices: dict[str, Device] = {}
        """Those that are alive, or that were there at the end."""
        self.taps: dict[str, Tap] = {}
        self.coordinator: Coordinator | None = None
        self.provider: Announcer | None = None
        self.printer: Printer | None = None
        """If set, it is pointed at the log of each party that runs."""
        self._network, self._costs, self._logs = network, costs, logs
        self._new_tap, self._run_folder, self._layout = new_tap, run_folder, Layout(swarm)
        self.codec = Codec.of(rule_class(swarm.algorithm), swarm)
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._serial = itertools.count()
        self._alarms: dict[str, float] = {}
        self._seed = seed
        self._lives: dict[str, Iterator[int]] = defaultdict(itertools.count)
        self._posted: dict[str, _KeptChanges] = {}
        self._wake_at: dict[str, float] = {}
        """When each device last asked to be woken."""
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
        if self.coordinator and not self.coordinator.outcome:
            self.coordinator.stop(INTERRUPTED)
        for name in (*self.devices, PROVIDER):
            party = self._running(name)
            if isinstance(party, Device | Announcer):
                self._end(name, party, "interrupted")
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
        self._changes_of(device or PROVIDER).post(values, step)

    def start(self, name: str, costs: PrivateValues | None = None) -> None:
        """Start a party with no memory of any earlier life. An enrolled device needs `costs`."""
        swarm, boot = self.swarm, f"{next(self._serial):016x}"
        if name in self.taps:
            self.taps[name].close()
        self.taps[name] = self._new_tap(name)
        self._print_for(name)
        changes = self._changes_of(name)
        changes.rewind()
        if name == ORCHESTRATOR:
            self.coordinator = Coordinator(
                swarm, self._network, self._log_for_coordinator, self.now
            )
        elif name == PROVIDER:
            self.provider = Announcer(swarm, "virtual", boot, self.now, self._logs(name), changes)
        else:
            values = costs or self._costs.of(swarm.rows[name])
            seed = device_seed(self._seed, name, next(self._lives[name]))
            device = self.devices[name] = Device(
                name, values, swarm, "virtual", boot, self.now, seed
            )
            self._do(name, device.take_work())
        self.send(name, [])

    def kill(self, name: str) -> None:
        if name == ORCHESTRATOR:
            self.coordinator = None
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
                party.post(self._posted[receiver].new())
                self._do(receiver, party.receive(messages, self.now))
            else:
                self.send(receiver, party.receive(messages[0], self.now))
            self._end_if_over(receiver, party)

    def wake(self, name: str) -> None:
        party = self._running(name)
        if party is None or self._alarms.get(name, math.inf) > self.now:
            return
        del self._alarms[name]
        self._print_for(name)
        try:
            if self._wanted_at(name, party) > self.now:
                self.send(name, [])
            elif isinstance(party, Device):
                party.post(self._posted[name].new())
                self._do(name, party.tick(self.now))
            else:
                self.send(name, party.tick(self.now))
        except Abandoned as error:
            Failed(str(error)).write(self._logs(name))
            self.kill(name)
        self._end_if_over(name, party)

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
        if party := self._running(sender):
            wake_at = self._wanted_at(sender, party)
            if not self.now <= self._alarms.get(sender, -1) <= wake_at:
                self._alarms[sender] = max(wake_at, self.now)
                self.at(self._alarms[sender], partial(self.wake, sender))

    def _do(self, name: str, work: Work) -> None:
        """A device's work. Its links need no opening here."""
        for change in work.dated_changes:
            self._posted[name].keep_date(change)
        for epoch, key in work.epoch_keys:
            if self._run_folder and self.taps[name].records(epoch):
                save_epoch_key(self._run_folder / self._layout.epoch_keys(name), epoch, key)
        for event in work.events:
            event.write(self._logs(name))
        self._wake_at[name] = work.wake_at
        self.send(name, work.sends)

    def _wanted_at(self, name: str, party: _Party) -> float:
        return self._wake_at[name] if isinstance(party, Device) else party.wake_at

    def _running(self, name: str) -> _Party | None:
        if name == ORCHESTRATOR:
            return self.coordinator if self.coordinator and not self.coordinator.outcome else None
        party = self.provider if name == PROVIDER else self.devices.get(name)
        return party if party and not party.status else None

    def _end(self, name: str, party: Device | Announcer, status: str) -> None:
        if isinstance(party, Announcer):
            party.end(status)
        elif status != KILLED:
            self._do(name, party.end(status))

    def _end_if_over(self, name: str, party: _Party) -> None:
        """One that ends with the run stays among `devices`."""
        if isinstance(party, Coordinator) or not party.status:
            return
        self._end(name, party, party.status)
        outcome = self.coordinator and self.coordinator.outcome
        if not (outcome and outcome.status == party.status):
            self.kill(name)
            self.taps[name].close()

    def _log_for_coordinator(self, event: str, **fields: Any) -> None:
        self._logs(ORCHESTRATOR)(event, **fields)
        for name in fields["ids"] if event == DevicesDue.name else ():
            # Late enough for the last life to have heard that it is over.
            self.at(self.now + 2 * self.longest_delay, partial(self.start, name))

    def _print_for(self, name: str) -> None:
        if self.printer:
            self.printer.log = self._logs(name)

    def _changes_of(self, name: str) -> _KeptChanges:
        if name not in self._posted:
            self._posted[name] = _KeptChanges(None if name == PROVIDER else name)
        return self._posted[name]
