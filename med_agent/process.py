"""A device's process: the thin shell of sockets, files and clock around `Device`."""

import random
import secrets
from typing import Any

from med_agent.device import Device, Host
from med_agent.epoch_keys import save_epoch_key
from med_agent.games import make_game
from med_agent.os_tuning import give_way, return_memory
from med_agent.rules import Rule, rule_class
from med_agent.secret import Secret
from med_wire.changes import ChangeFile
from med_wire.messages import KILLED, ORCHESTRATOR, PROVIDER, Send, Step
from med_wire.party import Party, check_parent, open_party
from med_wire.place import Place as Place
from med_wire.signals import crash
from med_wire.swarm import Swarm

SPARE_LINKS = 16
"""Links kept open to devices that left range. Walkers come back, and a handshake costs as much as
dozens of messages; but ZeroMQ holds about 120 kB for each link."""
RETURN_MEMORY_EVERY = 64


def run_agent(swarm: Swarm, secret: Secret, place: Place) -> str:
    """Take part in a run as one device. Call it on the main thread.

    Args:
        swarm: The public settings. Any user's code that they name must have been loaded.
        secret: The device's id, private values and key.
        place: Its files and addresses.

    Returns:
        The run's status; or `left` or `withdrawn`, if the run goes on without this device.

    Raises:
        Abandoned: The orchestrator was silent for longer than the swarm's patience.
        OSError: It cannot listen, or cannot write its log.
    """
    name, rule = secret.id, rule_class(swarm.algorithm)
    identity = {"id": name, "algorithm": swarm.algorithm}
    with open_party(name, swarm, place.folder, place.bind, secret.key, rule, **identity) as party:
        if place.parent:
            give_way()
        return _Shell(swarm, rule, secret, place, party).run()


class _Shell:
    def __init__(
        self, swarm: Swarm, rule_type: type[Rule], secret: Secret, place: Place, party: Party
    ) -> None:
        self._swarm, self._place, self._party = swarm, place, party
        values = secret.values_for(make_game(swarm.game, swarm.terms))
        rule = rule_type(secret.id, values, swarm, self._log)
        host = Host(
            follow=self._follow,
            find_provider=lambda address: party.endpoint.route({PROVIDER: address}),
            keep_key=self._keep_key,
            new_changes=ChangeFile(place.changes, place.folder),
        )
        address = place.address(party.endpoint.address)
        self._device = Device(rule, address, secrets.token_hex(8), party.time.read(), host)
        self._lose = random.Random().random

    def run(self) -> str:
        device = self._device
        try:
            self._loop()
        except KeyboardInterrupt:
            device.status = "interrupted"
        if device.status == KILLED:
            crash()
        device.end("interrupted")
        return str(device.status)

    def _loop(self) -> None:
        device, drop = self._device, self._swarm.drop
        endpoint, time = self._party.endpoint, self._party.time
        now = time.read()
        while device.status is None:
            if now >= device.wake_at:
                self._tick(now)
            seconds = min(device.wake_at - now, time.longest_wait)
            messages = endpoint.receive(seconds, device.expecting)
            if self._swarm.pace:
                messages += endpoint.backlog()
            now = time.read()
            if drop:
                messages = [m for m in messages if m.sender == ORCHESTRATOR or self._lose() >= drop]
            if messages and (sends := device.receive_all(messages, now)):
                self._send(sends)
            if time.skipped:
                device.resume(now)

    def _tick(self, now: float) -> None:
        check_parent(self._place.parent)
        if self._device.gives_address(now):
            self._device.address = self._party.look_up(self._place, self._device.address)
        self._send(self._device.tick(now))

    def _follow(self, step: Step) -> None:
        check_parent(self._place.parent)
        endpoint = self._party.endpoint
        if step.members or step.joined or step.left or step.keys:
            self._party.mark(step.step)
            endpoint.set_keys(step.keys)
            endpoint.drop(step.left)  # a link to a dead device would redial for ever
            if step.members:
                endpoint.forget({ORCHESTRATOR, PROVIDER, *step.gained})
        if step.gained or step.lost:
            endpoint.route(step.gained)
            endpoint.retire(step.lost, SPARE_LINKS)
        if step.step % RETURN_MEMORY_EVERY == 0:
            return_memory()

    def _keep_key(self, epoch: int, key: bytes) -> None:
        if self._party.tap.records(epoch):
            save_epoch_key(self._place.epoch_keys, epoch, key)

    def _send(self, sends: list[Send]) -> None:
        self._party.endpoint.send(sends)
        if sends and ORCHESTRATOR in sends[-1][0]:
            self._party.tap.flush()

    def _log(self, event: str, **fields: Any) -> None:
        if event in ("step", "end"):
            fields.update(self._party.tap.traffic())
        self._party.journal(event, **fields)
