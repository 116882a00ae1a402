"""Runs a `Device` on real sockets, files and time: in a process of its own, or in a thread."""

import ctypes
import random
import secrets
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from med_agent.contacts import Contacts
from med_agent.device import Device
from med_agent.games import make_game
from med_agent.neighbours.direct import DirectNeighbours
from med_agent.rules import AsyncRule, offer_of
from med_agent.secret import Secret, save_epoch_key
from med_agent.state import LinkUpdate, Work
from med_wire.changes import ChangeFile, ChangeList
from med_wire.events import Event, Warned
from med_wire.layout import Place
from med_wire.messages import KILLED, LEFT, ORCHESTRATOR, PROVIDER, Message
from med_wire.orders import Handler, take_orders
from med_wire.party import Party, PartyReadings, check_parent

SPARE_LINKS = 16
"""Links kept open to devices that left range. Walkers come back, and a handshake costs as much as
dozens of messages; but ZeroMQ holds about 120 kB for each link."""
RETURN_MEMORY_EVERY = 64
"""In changes of its links."""
_CHECK_PARENT_SECONDS = 0.5
_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


class DeviceRunner:
    """Feeds the device with messages, changes and the time, and does the work that it returns.

    Args:
        secret: The device's id and private values.
        place: Its files and addresses.
        party: Its log and sockets.
        contacts: Whom it calls, if the swarm has no orchestrator.
        first_step: The step after the last of its earlier lives.
    """

    def __init__(
        self,
        secret: Secret,
        place: Place,
        party: Party,
        contacts: Contacts | None = None,
        first_step: int = 0,
    ) -> None:
        self._place, self._party, self._contacts = place, party, contacts
        swarm = party.swarm
        values = secret.values_for(make_game(swarm.game, swarm.terms))
        address, boot = place.address(party.endpoint.address), secrets.token_hex(8)
        self.device = Device(
            secret.id,
            values,
            swarm,
            address,
            boot,
            party.time.read(),
            None,
            time.time(),
            first_step,
            secret.key,
        )
        self.lock = threading.RLock()
        """Another thread holds it to touch `device` or `changes`."""
        self.changes = ChangeList(secret.id)
        self._orders: dict[str, Handler] = {}
        if place.changes and swarm.live:
            self.changes = file = ChangeFile(secret.id, place.changes, place.folder)
            self._orders = {"set": file.take_order}
        self.on_log: Callable[[Event], None] | None = None
        self._lose = random.Random().random
        self._wake_at, self._expecting, self._link_updates = 0.0, 1, 0
        self._pace, self._drop, self._live = swarm.pace, swarm.drop, swarm.live
        self._own_clock = bool(swarm.own_clocks)
        party.journal.traffic = party.tap.traffic

    def run(self, each_turn: Callable[[], bool] | None = None, longest_turn: float = 1.0) -> str:
        """Until the device's part ends, Ctrl-C, or `each_turn` returns false. Gives its status."""
        device = self.device
        try:
            self._loop(each_turn, longest_turn)
        except KeyboardInterrupt:
            pass
        finally:
            with self.lock:
                self._log(device.take_work())
        if device.status != KILLED:
            with self.lock:
                self._do(device.end("interrupted" if self._party.swarm.orchestrated else LEFT))
        return str(device.status)

    def change(self, values: dict[str, Any]) -> None:
        """Change private values: at once on its own clock, and else at the next step."""
        with self.lock:
            self.changes.post(values)
            self.device.post(self.changes.new())
            self.device.apply_changes()

    def warn(self, message: str) -> None:
        with self.lock:
            self.device.state.log(Warned(step=max(self.device.state.step, 0), message=message))

    def readings(self) -> PartyReadings:
        """It takes no lock, so that it answers even while a user's code does not return."""
        state, rule = self.device.state, self.device.rule
        counted = rule.counted if isinstance(rule, AsyncRule) else ()
        gauges = {
            "step": max(state.step, 0),
            "members": len(counted or state.members),
            "neighbours": len(state.neighbours),
            "settled": bool(rule.settled),
        }
        if state.step < 0:
            return PartyReadings(gauges, "it has not been let in")
        problem = state.cut_off and f"cut off: {state.cut_off}"
        return PartyReadings(gauges, problem, np.ravel(offer_of(rule)).tolist())

    def knows_its_neighbours(self) -> bool:
        """Whether everyone whom it has just begun to call has had time to answer."""
        source, now = self.device.neighbours, self._party.time.now
        if not (self._contacts and isinstance(source, DirectNeighbours)):
            return True
        return self._contacts.are_known(now) and not source.awaits_answer(now)

    def _loop(self, each_turn: Callable[[], bool] | None, longest_turn: float) -> None:
        """It keeps no message and no work while it waits. A process that shares its core wakes with
        cold caches, and freeing them would then cost several times as much."""
        state, endpoint, clock = self.device.state, self._party.endpoint, self._party.time
        longest_wait = min(clock.longest_wait, longest_turn)
        check_at = clock.read()
        self._do(self.device.take_work())
        while state.status is None:
            now = clock.now
            if now >= check_at:
                check_at = now + _CHECK_PARENT_SECONDS
                check_parent(self._place.parent)
            if self._contacts:
                self._renew_contacts(self._contacts, now)
            if now >= self._wake_at:
                self._tick(now)
            if state.status or (each_turn and not each_turn()):
                return
            self._hear(endpoint.receive(min(self._wake_at - now, longest_wait), self._expecting))

    def _hear(self, messages: list[Message]) -> None:
        device, party = self.device, self._party
        if self._pace:
            messages += party.endpoint.backlog()
        now = party.time.read()
        if drop := self._drop:
            messages = [m for m in messages if m.sender == ORCHESTRATOR or self._lose() >= drop]
        with self.lock:
            if self._live:
                if self._orders:
                    messages = take_orders(messages, device.state.name, party, self._orders)
                device.post(self.changes.new())
                while self.changes.problems:
                    self.warn(self.changes.problems.pop(0))
            if messages:
                self._do(device.receive(messages, now))
            if party.time.skipped:
                self._do(device.resume(now))

    def _renew_contacts(self, contacts: Contacts, now: float) -> None:
        news, source = contacts.news(now), self.device.neighbours
        assert isinstance(source, DirectNeighbours)
        with self.lock:
            if news is not None:
                source.set_contacts(news, now)
            self._do(self.device.take_work())

    def _tick(self, now: float) -> None:
        device = self.device
        if self._party.swarm.orchestrated and device.clock.gives_address(now):
            device.state.address = self._party.look_up(self._place, device.state.address)
        with self.lock:
            self._do(device.tick(now))

    def _do(self, work: Work) -> None:
        party = self._party
        self._wake_at, self._expecting = work.wake_at, work.expecting
        for update in work.links:
            self._update_links(update)
        for change in work.dated_changes:
            self.changes.keep_date(change)
        for epoch, key in work.epoch_keys:
            if party.tap.records(epoch):
                save_epoch_key(self._place.epoch_keys, epoch, key)
        if work.events:
            self._log(work)
        if work.sends:
            party.endpoint.send(work.sends)
            if self._own_clock or ORCHESTRATOR in work.sends[-1][0]:
                party.tap.flush()

    def _log(self, work: Work) -> None:
        self._party.journal.add(*work.events)
        if self.on_log:
            for event in work.events:
                self.on_log(event)

    def _update_links(self, update: LinkUpdate) -> None:
        endpoint = self._party.endpoint
        if update.members_changed_at is not None:
            self._party.mark(update.members_changed_at)
        endpoint.set_keys(update.keys)
        endpoint.drop(update.closed)  # a link to a dead device would redial for ever
        if update.replaces_all:
            endpoint.forget({ORCHESTRATOR, PROVIDER, *update.opened})
        endpoint.route(update.opened)
        endpoint.retire(update.idle, SPARE_LINKS)
        if self._party.owns_process and self._link_updates % RETURN_MEMORY_EVERY == 0:
            _return_memory()
        self._link_updates += 1


def _return_memory() -> None:
    """glibc would keep the buffers of closed links, and so grow to fit the largest crowd yet."""
    if _malloc_trim:
        _malloc_trim(ctypes.c_size_t(0))
