"""A device's process: the thin shell of sockets, files and clock around `Device`."""

import os
import random
import secrets
import signal
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

from med_agent.device import Device
from med_agent.rules import rule_class
from med_agent.secret import Secret, key_keeper
from med_agent.tenancy import give_way, return_memory
from med_wire.endpoint import resolve, split_tcp
from med_wire.messages import ORCHESTRATOR, Send, Step
from med_wire.station import Station, open_station
from med_wire.swarm import Swarm

SPARE_LINKS = 16
"""Links kept open to devices that left range. Walkers come back, and a handshake costs as much as
dozens of messages; but ZeroMQ holds about 120 kB for each link."""
RETURN_MEMORY_EVERY = 64


@dataclass(frozen=True)
class Place:
    """Where one device runs."""

    folder: Path
    """For its log and capture."""
    orchestrator: str
    bind: str
    advertise: str | None = None
    """What others connect to, if not the bound address. A port of `*` is the bound one."""
    key_folder: Path | None = None
    """For the masking keys of captured epochs."""
    parent: int | None = None
    """The process that started it, and that it must not outlive."""


def run_agent(swarm: Swarm, secret: Secret, place: Place) -> str:
    """Take part until the run ends, and return its status. Call it on the main thread."""
    name = secret.id
    with open_station(
        name, swarm, place.folder, place.bind, secret.key, id=name, algorithm=swarm.algorithm
    ) as station:
        if place.parent:
            give_way()
        return _Shell(swarm, secret, place, station).run()


class _Shell:
    def __init__(self, swarm: Swarm, secret: Secret, place: Place, station: Station) -> None:
        self._swarm, self._place, self._station = swarm, place, station
        rule = rule_class(swarm.algorithm)(secret.id, secret.costs, swarm, self._log)
        keep_key = key_keeper(place.key_folder, secret.id)
        self._device = Device(rule, self._address(), secrets.token_hex(8), monotonic(), keep_key)
        self._lose = random.Random().random

    def run(self) -> str:
        device = self._device
        try:
            self._loop()
        except KeyboardInterrupt:
            device.status = "interrupted"
        self._log("end", status=device.status, steps=device.steps, supply=device.rule.supply)
        return str(device.status)

    def _loop(self) -> None:
        device, endpoint, drop = self._device, self._station.endpoint, self._swarm.drop
        now = monotonic()
        while device.status is None:
            if now >= device.wake_at:
                self._tick(now)
            messages = endpoint.receive(device.wake_at - now, device.expecting)
            now = monotonic()
            for message in messages:
                if type(message) is Step and message.sender == ORCHESTRATOR:
                    self._start(message, now)
                elif drop and message.sender != ORCHESTRATOR and self._lose() < drop:
                    continue
                elif sends := device.receive(message, now):
                    self._send(sends)

    def _tick(self, now: float) -> None:
        self._check_parent()
        if self._device.idle:
            # Looked up for every hello: a name may not exist yet, and a host may have moved.
            with suppress(OSError):
                if (address := self._address()) != self._device.address:
                    self._station.endpoint.forget(())  # links from the old address are dead
                    self._device.address = address
                self._station.endpoint.route({ORCHESTRATOR: resolve(self._place.orchestrator)})
        self._send(self._device.tick(now))

    def _start(self, step: Step, now: float) -> None:
        device, endpoint = self._device, self._station.endpoint
        if (device.rule.name, step.step) in self._swarm.kill:
            os.kill(os.getpid(), signal.SIGKILL)
        self._check_parent()
        started = device.steps
        sends = device.receive(step, now)
        if device.steps > started:  # it is no stale copy, whose changes would be out of date
            endpoint.route(step.gained)
            endpoint.retire(step.lost, SPARE_LINKS)
            if step.members:  # a spare link may now lead to a dead device, and redial for ever
                endpoint.forget({ORCHESTRATOR, *step.gained})
            if step.step % RETURN_MEMORY_EVERY == 0:
                return_memory()
        self._send(sends)

    def _send(self, sends: list[Send]) -> None:
        self._station.endpoint.send(sends)
        if sends and ORCHESTRATOR in sends[-1][0]:
            self._station.tap.flush()

    def _log(self, event: str, **fields: Any) -> None:
        if event in ("step", "end"):
            fields.update(self._station.tap.traffic())
        self._station.journal(event, **fields)

    def _address(self) -> str:
        bound = self._station.endpoint.address
        if self._place.advertise is None:
            return bound
        return resolve(self._place.advertise.replace(":*", f":{split_tcp(bound)[1]}"))

    def _check_parent(self) -> None:
        if self._place.parent not in (None, os.getppid()):
            raise KeyboardInterrupt
