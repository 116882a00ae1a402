"""The orchestrator's process: the thin shell of sockets, files and clock around `Clock`."""

import os
from pathlib import Path
from time import monotonic
from typing import Any

from med_wire.journal import Log
from med_wire.messages import ORCHESTRATOR, Hello, Send
from med_wire.station import Station, open_station
from med_wire.swarm import Swarm
from mobility import Network
from orchestrator.clock import Clock
from orchestrator.referee import INTERRUPTED, Outcome

PROGRESS_SECONDS = 0.2


def run_orchestrator(
    swarm: Swarm,
    network: Network,
    folder: Path,
    bind: str,
    key: str | None = None,
    watch: Log | None = None,
    parent: int | None = None,
) -> Outcome:
    """Keep time until the run ends. Call it on the main thread.

    `watch` hears every logged event but `step`, and `progress` a few times a second. The process
    does not outlive `parent`.
    """
    with open_station(ORCHESTRATOR, swarm, folder, bind, key) as station:

        def log(event: str, **fields: Any) -> None:
            station.journal(event, **fields)
            if watch and event != "step":
                watch(event, **fields)

        log("listening", address=station.endpoint.address)
        clock = Clock(swarm, network, log, monotonic())
        try:
            _keep_time(clock, station, watch, parent)
        except KeyboardInterrupt:
            if clock.outcome is None:
                station.endpoint.send(clock.stop(INTERRUPTED))
        return clock.outcome or INTERRUPTED


def _keep_time(clock: Clock, station: Station, watch: Log | None, parent: int | None) -> None:
    endpoint = station.endpoint
    now = report_at = monotonic()
    while clock.outcome is None:
        messages = endpoint.receive(min(clock.wake_at - now, PROGRESS_SECONDS), clock.expecting)
        now = monotonic()
        sends: list[Send] = []
        for message in messages:
            if clock.outcome:
                break
            if type(message) is Hello and message.sender in clock.roster:
                endpoint.route({message.sender: message.address})
            sends += clock.receive(message, now)
        if now >= clock.wake_at and clock.outcome is None:
            sends += clock.tick(now)
        if sends:
            endpoint.send(sends)
            station.tap.flush()
            clock.look_ahead()
        if now >= report_at:
            report_at = now + PROGRESS_SECONDS
            if parent not in (None, os.getppid()):
                raise KeyboardInterrupt
            if watch:
                roster = clock.roster
                devices = len(roster.members or roster.waiting)
                parts = clock.referee.parts
                watch(
                    "progress", step=clock.step, devices=devices, settled=clock.settled, parts=parts
                )
