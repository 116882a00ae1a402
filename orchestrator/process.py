"""The orchestrator's process: the thin shell of sockets, files and clock around `Clock`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from med_wire.journal import Log
from med_wire.messages import ORCHESTRATOR, PROVIDER, Hello, Send, Stuck
from med_wire.notices import Notices
from med_wire.party import Party, check_parent, open_party
from med_wire.swarm import Swarm
from mobility import Network
from orchestrator.clock import Clock
from orchestrator.referee import INTERRUPTED, Outcome

PROGRESS_SECONDS = 0.2
_LAST_WORD_SECONDS = 1.0


def run_orchestrator(
    swarm: Swarm,
    network: Network,
    folder: Path,
    bind: str,
    key: str | None = None,
    watch: Log | None = None,
    parent: int | None = None,
    admissions: Path | None = None,
) -> Outcome:
    """Keep time until the run ends. Call it on the main thread.

    Args:
        swarm: The public settings.
        network: Who hears whom at each step.
        folder: For its log and capture.
        bind: Where to listen.
        key: Its secret key, where links are encrypted.
        watch: Hears every logged event but `step`, and `progress` a few times a second.
        parent: A process that this one must not outlive.
        admissions: In a live market, the file of devices enrolled and keys withdrawn.

    Returns:
        How the run ended.

    Raises:
        OSError: It cannot listen, or cannot write its log.
    """
    terminal = sys.stdout

    def tell(event: str, **fields: Any) -> None:
        if watch:
            with redirect_stdout(terminal):
                watch(event, **fields)

    with open_party(ORCHESTRATOR, swarm, folder, bind, key) as party:
        notices = Notices(admissions) if admissions and swarm.live else None
        return _Shell(swarm, network, party, tell, parent, notices).run()


class _Shell:
    def __init__(
        self,
        swarm: Swarm,
        network: Network,
        party: Party,
        tell: Log,
        parent: int | None,
        admissions: Notices | None,
    ) -> None:
        self._party, self._tell, self._parent, self._admissions = party, tell, parent, admissions
        self._log("listening", address=party.endpoint.address)
        clock = self._clock = Clock(swarm, network, self._log, party.time.read())
        party.journal.recap = lambda: {"step": clock.step, "ids": list(clock.roster.members)}

    def run(self) -> Outcome:
        clock = self._clock
        try:
            self._loop()
        except KeyboardInterrupt:
            if clock.outcome is None:
                self._party.endpoint.send(clock.stop(INTERRUPTED))
        return clock.outcome or INTERRUPTED

    def _loop(self) -> None:
        clock, endpoint, time = self._clock, self._party.endpoint, self._party.time
        now = chores_at = time.read()
        while clock.outcome is None:
            if now >= chores_at:
                chores_at = now + PROGRESS_SECONDS
                self._do_chores(now)
            seconds = min(clock.wake_at - now, PROGRESS_SECONDS, time.longest_wait)
            messages = endpoint.receive(seconds, clock.expecting)
            now = time.read()
            sends: list[Send] = []
            for message in messages:
                if type(message) in (Hello, Stuck):
                    self._route(message)
                sends += clock.receive(message, now)
                if clock.outcome:
                    break
            if now >= clock.wake_at and clock.outcome is None:
                sends += clock.tick(now)
            if sends:
                endpoint.send(sends)
                self._party.tap.flush()
                clock.look_ahead()

    def _route(self, message: Hello | Stuck) -> None:
        if message.sender in self._clock.roster or message.sender == PROVIDER:
            self._party.endpoint.route({message.sender: message.address})

    def _do_chores(self, now: float) -> None:
        check_parent(self._parent)
        clock, roster, endpoint = self._clock, self._clock.roster, self._party.endpoint
        for notice in self._admissions.new() if self._admissions else ():
            endpoint.send(clock.admit(notice, now))
        # A withdrawn member finishes its step, and is told to stop, before it is cut off.
        endpoint.set_keys({n: k for n, k in roster.keys.items() if k or n not in roster.members})
        here = {PROVIDER, *roster.members, *roster.waiting, *roster.without_terms}
        endpoint.forget(here, linger=_LAST_WORD_SECONDS)
        devices = len(roster.members or roster.waiting)
        parts = clock.referee.parts
        self._tell("progress", step=clock.step, devices=devices, settled=clock.settled, parts=parts)

    def _log(self, event: str, **fields: Any) -> None:
        self._party.journal(event, **fields)
        if event == "epoch":
            self._party.mark(fields["step"])
        if event != "step":
            self._tell(event, **fields)
