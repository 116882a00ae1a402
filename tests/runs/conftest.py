import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.commands import COMMAND, wait_for

ENDLESS = ("--alpha", "1e-5", "--log-every", "10")
"""Steps too small to get anywhere: a run that lasts until the test ends it."""

GAME = """
from dataclasses import dataclass
import crowdcache

print("loading the commons")

@dataclass(frozen=True)
class Commons(crowdcache.Game):
    reward: float = 10.0

    def cost(self, own, total, device):
        if not vars(Commons).get("greeted") == device.effort:
            Commons.greeted = device.effort
            print('{"event": "gone"}')
        return device.effort * own**2 - own * (self.reward - total)

    def bounds(self, device):
        return 0.0, 10.0
"""
"""A user's game that prints, on import too. Taken for an event, its line would end a run."""
EFFORTS = {"a": 1.2345678912, "b": 2.3456789123, "c": 3.4567891234}


def write_game(folder):
    """The options of a run of `GAME`."""
    (folder / "commons.py").write_text(GAME)
    rows = "".join(f"{name},{effort}\n" for name, effort in EFFORTS.items())
    (folder / "efforts.csv").write_text("id,effort\n" + rows)
    game = f"{folder}/commons.py:Commons"
    return "--game", game, "--devices", folder / "efforts.csv", "--graph", "ring"


def with_patience(seconds):
    """Goes before a command, whose parties then wait this long for each other, and not a minute."""
    script = (
        "import sys; from dataclasses import replace\n"
        "from crowdcache import cli; from crowdcache.launch import launcher\n"
        "usual = launcher.public_settings\n"
        f"launcher.public_settings = lambda *a: replace(usual(*a), patience={seconds})\n"
        f"cli.main(sys.argv[{len(COMMAND) + 1}:])"
    )
    return [sys.executable, "-c", script]


@pytest.fixture
def mixed_devices(tmp_path):
    """Six devices: one priced out, one at its capacity, and four in between."""
    path = tmp_path / "devices.csv"
    path.write_text(
        "id,q,h,capacity\ndear,0.02,0.99,16\nsmall,0.01,0.05,2.5\n"
        "a,0.03,0.1,64\nb,0.05,0.07,64\nc,0.08,0.12,32\nd,0.02,0.14,48\n"
    )
    return path


class LiveRun:
    """A `crowdcache run` in the background, with a temporary folder of its own for sockets."""

    def __init__(self, out, temporary, arguments, env, under=()):
        self.out, self.temporary = out, temporary
        self.launcher = subprocess.Popen(
            [*under, *COMMAND, "run", "--json", "--out", out, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, "TMPDIR": str(temporary), **env},
            stdin=subprocess.DEVNULL,
            process_group=0,  # as a shell starts a job
        )
        self.processes = []

    def log(self, party):
        path = self.out / party / "log.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines]

    def pid(self, party):
        return self.log(party)[0]["pid"]

    def step(self):
        """The last that the orchestrator has logged."""
        return max(
            (e["step"] for e in self.log("orchestrator") if e["event"] == "step"), default=-1
        )

    def wait_for_step(self, step=1):
        def reached():
            assert self.launcher.poll() is None, self.launcher.communicate()
            return self.step() >= step

        wait_for(reached, f"step {step}")
        self.processes = psutil.Process(self.launcher.pid).children(recursive=True)
        return self

    def finish(self, code):
        out, self.errors = self.launcher.communicate(timeout=120)
        assert self.launcher.returncode == code, out + self.errors
        assert "Traceback" not in self.errors
        wait_for(lambda: not any(map(_alive, self.processes)), "every process to end")
        assert not list(self.temporary.iterdir())
        return json.loads(out) if out else None


def _alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture
def start(tmp_path):
    runs = []
    with tempfile.TemporaryDirectory() as short:

        def start(*arguments, under=(), **env):
            temporary = Path(short, str(len(runs)))
            temporary.mkdir()
            runs.append(LiveRun(tmp_path / f"run{len(runs)}", temporary, arguments, env, under))
            return runs[-1]

        yield start
        for run in runs:
            run.launcher.terminate()
            run.launcher.wait(60)


@pytest.fixture
def planted(tmp_path):
    """The environment of a run whose devices first run some code of the test's."""

    def plant(code):
        folder = tmp_path / "plant"
        folder.mkdir()
        guard = "import sys\nif 'crowdcache.launch.forkserver' in sys.orig_argv:\n"
        (folder / "sitecustomize.py").write_text(f"{guard}    exec({code!r})\n")
        return {"PYTHONPATH": str(folder)}

    return plant
