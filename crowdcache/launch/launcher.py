"""Starts a swarm, watches it until it ends, and writes its summary."""

import itertools
import signal
from contextlib import suppress
from typing import Any

from crowdcache.launch.children import Children, descriptors_needed
from crowdcache.progress import Progress, Watcher
from crowdcache.runfolder import (
    Interrupted,
    Result,
    RunFolder,
    public_settings,
    read_log,
    summarise,
)
from crowdcache.scenario import Setup
from med_agent.secret import Secret
from med_wire.keys import new_keypair, write_private
from med_wire.messages import ORCHESTRATOR
from med_wire.station import EXIT_CODES


def launch(setup: Setup, watch: Watcher) -> Result:
    scenario = setup.scenario
    descriptors = descriptors_needed(len(setup.ids))
    pairs = {name: new_keypair() for name in (ORCHESTRATOR, *setup.ids) if scenario.secure}
    swarm = public_settings(setup, {name: public for name, (public, _) in pairs.items()})
    folder = RunFolder.create(setup, swarm, "run")
    children = Children(folder.swarm_file, scenario.transport, descriptors)
    keys = {name: secret for name, (_, secret) in pairs.items()}
    supervisor = _Supervisor(setup, folder, keys, children, watch)
    ending = None
    try:
        supervisor.supervise()
    except KeyboardInterrupt:
        ending = "interrupted", "stopped by a signal"
    except _Failure as failure:
        ending = "failed", str(failure)
    finally:
        children.close()
    result = summarise(folder, ending, supervisor.deaths)
    if result.status == "failed":
        with suppress(OSError):  # it may have failed because the disk is full
            result.save()
    else:
        result.save()
    if ending and ending[0] == "interrupted":
        raise Interrupted(result)
    return result


class _Failure(Exception):
    """The run cannot go on."""


class _Supervisor:
    """Starts each process when it is due. It takes no part in the iteration."""

    def __init__(
        self,
        setup: Setup,
        folder: RunFolder,
        keys: dict[str, str],
        children: Children,
        watch: Watcher,
    ) -> None:
        self.deaths: dict[str, str] = {}
        self._setup, self._folder, self._keys = setup, folder, keys
        self._children, self._watch = children, watch
        self._files = (folder.private / f"handover-{n}" for n in itertools.count())
        self._running: set[str] = set()
        self._dropped: set[str] = set()
        self._address = ""
        self._over = False

    def supervise(self) -> None:
        folder, secret = self._folder, next(self._files)
        write_private(secret, self._keys.get(ORCHESTRATOR, ""))
        self._children.start(
            ORCHESTRATOR,
            folder=folder.party(ORCHESTRATOR),
            network=folder.network_file,
            secret=secret,
        )
        while not self._over or self._running - self._dropped:
            event = self._children.next_event(folder.swarm.deadline if self._over else None)
            if event["event"] == "silence":
                return
            self._handle(event)

    def _handle(self, event: dict[str, Any]) -> None:
        swarm = self._folder.swarm
        match event:
            case {"event": "progress", **numbers}:
                self._watch(Progress(**numbers))
            case {"event": "listening", "address": address}:
                self._address, late = address, swarm.absent(0)
                self._start([name for name in swarm.ids if name not in late])
            case {"event": "awaiting", "step": step}:
                self._start([name for name, at in swarm.join if at == step])
            case {"event": "dropped", "id": name, "step": step, "why": why}:
                self._dropped.add(name)
                self._watch(f"device {name} dropped at step {step}: {self.deaths.get(name, why)}")
            case {"event": "warning", "message": message}:
                self._watch(message)
            case {"event": "error", "name": name, "message": message, "fatal": fatal}:
                self.deaths[name] = message
                if fatal:
                    raise _Failure(f"{_who(name)} failed in {self._folder.path}: {message}")
            case {"event": "exit", "name": name, "code": code}:
                self._ended(name, code)
            case {"event": "gone"}:
                raise _Failure("the process that starts the others has died")

    def _start(self, names: list[str]) -> None:
        costs, folder = self._setup.costs, self._folder
        for name in names:
            path = next(self._files)
            Secret(name, costs.of(folder.swarm.rows[name]), self._keys.get(name)).save(path)
            self._children.start(
                name,
                folder=folder.party(name),
                secret=path,
                orchestrator=self._address,
                key_folder=folder.epoch_keys,
            )
            self._running.add(name)
            self._dropped.discard(name)
            self.deaths.pop(name, None)

    def _ended(self, name: str, code: int) -> None:
        self._running.discard(name)
        if code in (EXIT_CODES["converged"], EXIT_CODES["not_converged"]):
            self._over |= name == ORCHESTRATOR
            return
        how = f"killed by {signal.Signals(-code).name}" if code < 0 else f"exited with code {code}"
        how = self.deaths.setdefault(name, how)
        if name == ORCHESTRATOR:
            raise _Failure(f"the orchestrator failed: {how}")
        if not self._running and not self._over:
            raise _Failure(f"no device is left; the last was {name}: {how}")
        if not self._over and not self._has_stepped(name):
            raise _Failure(f"device {name} failed before its first step: {how}")

    def _has_stepped(self, name: str) -> bool:
        planned = any(killed == name for killed, _ in self._folder.swarm.kill)
        return planned or any(entry["event"] == "epoch" for entry in read_log(self._folder, name))


def _who(name: str) -> str:
    return f"device {name}" if name else "the orchestrator"
