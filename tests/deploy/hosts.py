"""Parties started by hand, each from a folder that holds only what its host would."""

import random
import shutil
import socket
import subprocess
from contextlib import suppress

from med_wire.messages import ORCHESTRATOR, PROVIDER
from tests.commands import COMMAND

_PORTS = iter(random.SystemRandom().sample(range(20_000, 32_000), 1000))


def free_port():
    """One below those that systems hand out, so that no connection takes it in the meantime."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", next(_PORTS)))
            return probe.getsockname()[1]


class Hosts:
    def __init__(self):
        self.address = f"127.0.0.1:{free_port()}"
        self._started = []

    def orchestrator(self, folder, *options):
        return self.start("orchestrator", folder.path, "--bind", self.address, *options)

    def agent(self, folder, name, *options):
        home = folder.path.parent / f"host-{len(self._started)}"
        home.mkdir()
        shutil.copy(folder.swarm_file, home)
        shutil.copy(folder.path / folder.layout.secret(name), home / "mine.json")
        if (changes := folder.path / folder.layout.changes(name)).exists():
            (home / folder.layout.changes(name)).parent.mkdir(parents=True)
            (home / folder.layout.changes(name)).symlink_to(changes)
        (home / "agents").symlink_to(folder.path / "agents")  # in place of gathering the logs
        arguments = ("--secret", home / "mine.json", "--orchestrator", self.address, *options)
        return self.start("agent", home, *arguments)

    def everyone(self, folder, *options):
        """All but those who join late, by name."""
        on_time = [name for name in folder.swarm.ids if name not in folder.swarm.absent(0)]
        agents = {name: self.agent(folder, name, *options) for name in on_time}
        if folder.swarm.live:
            agents[PROVIDER] = self.start("provider", folder.path, "--orchestrator", self.address)
        return {ORCHESTRATOR: self.orchestrator(folder, *options), **agents}

    def start(self, *arguments):
        command = [*COMMAND, *map(str, arguments)]
        self._started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        return self._started[-1]

    def close(self):
        for process in self._started:
            with process:
                process.kill()


def last_words(process, code=0):
    """The last line of a process, which must exit with `code`."""
    _, said = process.communicate(timeout=120)
    assert process.returncode == code, said
    assert "Traceback" not in said
    return said.splitlines()[-1]
