"""Where the parties of a run on several machines are started."""

import selectors
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath

from crowdcache.launch.children import Event
from crowdcache.launch.hosts import Host
from crowdcache.launch.machine import POLL_SECONDS, Failure, Machine
from crowdcache.launch.placement import Placement
from crowdcache.launch.preflight import check_installations, check_network
from crowdcache.launch.reach import any_port
from crowdcache.launch.records import store
from crowdcache.launch.remote import Remote
from crowdcache.launch.signals import uninterrupted
from crowdcache.runfolder import RunFolder
from med_input import InputError
from med_input.code import is_reference
from med_wire import capture, notices
from med_wire.changes import STAMPS_FILE
from med_wire.layout import CODE, HOSTS, SWARM

_FAREWELL_SECONDS = 10.0
"""Once the run is over, the silence after which a host's last lines are given up."""
_FLUSH_SECONDS = 2.0
_SUSPECT_SECONDS = 5.0
"""A host that has been silent for this long gets no new device, if another can take it."""


class Cluster(Machine):
    """This machine, which runs the orchestrator and the provider, and hosts for the devices.

    Making one connects to every host, and raises InputError if one is not fit for the run.
    `same_python` is for code that travels as a pickle, which only one version can load.
    """

    def __init__(self, hosts: Sequence[Host], devices: int, same_python: bool) -> None:
        self._remotes: dict[Host, Remote] = {}
        self._placement = Placement(hosts)
        self._relayed: dict[str, int] = {}
        """How much of each device's changes its host has."""
        self._relay_at = 0.0
        with ExitStack() as undo:
            for host in hosts:
                if not host.is_here:
                    self._remotes[host] = Remote(host)
                    undo.callback(self._remotes[host].close, wait=False)
            here = next((host.address for host in hosts if host.is_here), None)
            remotes = list(self._remotes.values())
            check_installations(remotes, same_python)
            here, self._addresses = check_network(remotes, here, devices)
            undo.pop_all()
        super().__init__(any_port(here), devices)

    def open(self, folder: RunFolder) -> None:
        """Raises Failure if a host cannot load the users' code."""
        super().open(folder)
        self._folder, self._layout = folder, folder.layout
        files = _for_every_host(folder)
        for host, remote in self._remotes.items():
            remote.send("open", files=files, bind=any_port(self._addresses[host]))
        for remote in self._remotes.values():
            try:
                remote.answer()
            except InputError as error:
                raise Failure(str(error)) from None
            self._selector.register(remote, selectors.EVENT_READ)

    def start(self, name: str, orchestrator: str) -> bool:
        if name not in self._folder.swarm.rows:
            return super().start(name, orchestrator)
        last_host = self._placement.homes.get(name)
        quiet = [h for h, remote in self._remotes.items() if remote.silence() > _SUSPECT_SECONDS]
        if (host := self._placement.place(name, avoid=quiet)) is None:
            return False
        if host != last_host:
            self._relayed[name] = 0
            notices.post(self._folder.path / HOSTS, id=name, host=host.name)
        if host.is_here:
            return super().start(name, orchestrator)
        secret = self._layout.secret(name)
        files = {secret: (self._folder.path / secret).read_bytes(), **self._new_changes(name)}
        (self._folder.path / secret).unlink()
        if host != last_host:
            files |= self._earlier_lives(name)
        self._write(host, files)
        self._remotes[host].send("start", name=name, orchestrator=orchestrator)
        return True

    def kill(self, name: str) -> None:
        if remote := self._remotes.get(self._placement.homes[name]):
            remote.send("kill", name=name)
        else:
            super().kill(name)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._tell_all("pause")
        with super().paused():
            give_up = time.monotonic() + _FLUSH_SECONDS
            while any(r.busy for r in self._remotes.values()) and time.monotonic() < give_up:
                time.sleep(0.01)
            yield
        self._tell_all("resume")

    def events(self) -> Iterator[Event]:
        """Also `lost`, with the `host`, `why`, and the `ids` that ran there; and before it
        `signalled`, if a signal ended that host's part, as Slurm's does."""
        for event in super().events():
            if event["event"] == "exit":
                self._placement.running.discard(event["name"])
            yield event
        for remote in list(self._remotes.values()):
            if remote.silence() > (patience := self._folder.swarm.patience):
                yield self._lose(remote, f"silent for {patience:g} s")
        if self._folder.swarm.live and time.monotonic() >= self._relay_at:
            for name in self._placement.running:
                host = self._placement.homes[name]
                if not host.is_here and (changes := self._new_changes(name)):
                    self._write(host, changes)
            self._relay_at = time.monotonic() + POLL_SECONDS

    def close(self) -> None:
        """Return once every host that still answers has ended its devices and sent their logs."""
        self._tell_all("stop")
        try:
            super().close()
            while self._selector.get_map():
                for key, _ in self._selector.select(POLL_SECONDS):
                    self._read(key.fileobj)
                for remote in list(self._remotes.values()):
                    if remote.silence() > _FAREWELL_SECONDS:
                        self._lose(remote, "silent")
        finally:
            for remote in list(self._remotes.values()):
                self._lose(remote, "closed")

    def _read(self, source: object) -> list[Event]:
        if not isinstance(source, Remote):
            return super()._read(source)
        with uninterrupted():  # or Ctrl-C could leave a gap in a file, or in the channel's count
            if (events := source.read()) is None:
                return [self._lose(source, source.last_words())]
            passed = []
            for event in events:
                if event["event"] == "signalled":
                    passed.append(event)
                elif self._placement.homes.get(event.get("name", "")) != source.host:
                    continue  # a host speaks only for its own devices
                elif event["event"] == "record":
                    store(self._folder.path, self._layout, event["name"], event["piece"])
                else:
                    passed.append(event)
        return passed

    def _lose(self, remote: Remote, why: str) -> Event:
        host = remote.host
        if remote in self._selector.get_map():
            self._selector.unregister(remote)
        del self._remotes[host]
        remote.close(wait=False)
        ids = self._placement.lose(host)
        return {"event": "lost", "host": host.name, "why": why, "ids": ids}

    def _earlier_lives(self, name: str) -> dict[PurePosixPath, bytes]:
        """What a new host needs of them: when changes were applied, and which captures exist."""
        logs, folder = self._layout.logs(name), self._folder.party(name)
        files = {logs / path.name: b"" for path in folder.glob(capture.PATTERN)}
        return files | {logs / path.name: path.read_bytes() for path in folder.glob(STAMPS_FILE)}

    def _new_changes(self, name: str) -> dict[PurePosixPath, bytes]:
        changes = self._layout.changes(name)
        try:
            with (self._folder.path / changes).open("rb") as file:
                file.seek(self._relayed[name])
                data = file.read()
        except FileNotFoundError:
            return {}
        self._relayed[name] += len(data)
        return {changes: data} if data else {}

    def _write(self, host: Host, files: dict[PurePosixPath, bytes]) -> None:
        self._remotes[host].send("write", files={str(path): data for path, data in files.items()})

    def _tell_all(self, request: str) -> None:
        for remote in self._remotes.values():
            remote.send(request)


def _for_every_host(folder: RunFolder) -> dict[str, bytes]:
    """The public settings, and the code of the game and the algorithm. A mobility model's stays."""
    run, swarm = folder.path, folder.swarm
    paths = [run / SWARM, *(run / CODE).glob("*")]
    for reference in filter(is_reference, (swarm.game, swarm.algorithm)):
        paths += (run / CODE / reference.rpartition("#")[2]).rglob("*")
    return {path.relative_to(run).as_posix(): path.read_bytes() for path in paths if path.is_file()}
