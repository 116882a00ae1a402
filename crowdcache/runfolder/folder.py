"""Where everything is in a run folder, and how a new one is laid out."""

import itertools
import json
import os
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from crowdcache.scenario import Setup, read_devices, write_devices
from crowdcache.scenario.setup import listed
from med_agent.game import Costs
from med_input import InputError
from med_input.errors import shown
from med_wire.journal import folder_name
from med_wire.keys import write_private
from med_wire.messages import ORCHESTRATOR
from med_wire.swarm import Swarm, default_deadline
from mobility import Network, load_network, save_network

FORMAT = 1
CAPTURE_BYTES = 64 << 20
"""About the most that a capture takes, before compression, unless the user asks for all."""
_MANIFEST = "run.json"
_CONTENTS = (_MANIFEST, "swarm.json", "network.npz", "summary.json", "agents", "orchestrator")


def public_settings(setup: Setup, keys: dict[str, str] | None = None) -> Swarm:
    """What the swarm may know of a scenario: no cost, no seed, no file name."""
    scenario, count = setup.scenario, len(setup.ids)
    deadline = scenario.deadline or default_deadline(count, secure=bool(keys))
    if scenario.capture is None:
        step_bytes = count * (1500 + (0 if scenario.algorithm == "private" else 8 * count))
        capture_steps = max(8, CAPTURE_BYTES // step_bytes)
    else:
        capture_steps = scenario.max_iterations + 1 if scenario.capture else 0
    return Swarm(
        ids=setup.ids,
        algorithm=scenario.algorithm,
        terms={"max_price": scenario.max_price, "gamma": scenario.gamma},
        options={"alpha": scenario.alpha, "beta": scenario.beta},
        tol=scenario.tol,
        max_iterations=scenario.max_iterations,
        deadline=deadline,
        patience=max(60.0, 4 * deadline),
        kill=scenario.kill,
        join=tuple(join for join in scenario.join if join[1] > 0),  # at step 0 is not late
        drop=scenario.drop,
        capture_steps=capture_steps,
        log_every=scenario.log_every,
        keys=keys or {},
    )


@dataclass(frozen=True)
class RunFolder:
    """`docs/run-folder.md` lists its files."""

    path: Path
    swarm: Swarm
    about: dict[str, Any]
    """`run.json`: the `command`, its `transport`, whether costs were `drawn`, when it `started`."""

    @classmethod
    def create(cls, setup: Setup, swarm: Swarm, command: str, path: Path | None = None) -> Self:
        """Claim `path`, or else the scenario's `out`, or else a new folder under `runs/`."""
        about = {
            "format": FORMAT,
            "command": command,
            "transport": {"run": setup.scenario.transport, "deploy": "tcp"}.get(command),
            "drawn": setup.drawn,
            "network": setup.network.description,
            "started": time.time(),
        }
        folder = cls(_claim(path or setup.scenario.out, about), swarm, about)
        swarm.save(folder.swarm_file)
        save_network(setup.network, folder.network_file)
        folder.private.mkdir(mode=0o700)
        write_devices(folder.private / "devices.csv", setup.ids, setup.costs)
        (folder.private / "devices.csv").chmod(0o600)
        seed = json.dumps({"format": FORMAT, "seed": setup.seed})
        write_private(folder.private / "seed.json", seed + "\n")
        return folder

    @classmethod
    def open(cls, path: Path | str) -> Self:
        path = Path(path)
        if not (path / _MANIFEST).is_file():
            cause = f"it has no {_MANIFEST}" if path.exists() else "it does not exist"
            raise InputError(f"{path} is not a run folder: {cause}")
        try:
            about = json.loads((path / _MANIFEST).read_bytes())
            version = about["format"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path / _MANIFEST} is damaged") from None
        if version != FORMAT:
            raise InputError(f"{path} is in format {version}, which needs a newer crowdcache")
        try:
            return cls(path, Swarm.load(path / "swarm.json"), about)
        except ValueError as error:
            raise InputError(str(error)) from None
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None

    @property
    def swarm_file(self) -> Path:
        return self.path / "swarm.json"

    @property
    def network_file(self) -> Path:
        return self.path / "network.npz"

    @property
    def summary_file(self) -> Path:
        return self.path / "summary.json"

    @property
    def private(self) -> Path:
        """Whatever gives the costs away directly. Every command works without it."""
        return self.path / "private"

    @property
    def epoch_keys(self) -> Path:
        """The masking keys of `private`, kept for the audit while the capture is on."""
        return self.private / "keys"

    def party(self, name: str) -> Path:
        """The folder of a device's log and capture, or of the orchestrator's."""
        if name == ORCHESTRATOR:
            return self.path / "orchestrator"
        return self.path / "agents" / folder_name(name)

    def check_ids(self, option: str, names: Iterable[str]) -> None:
        """Raises InputError, naming `option`, if one of them is no device of this run."""
        for name in names:
            if name not in self.swarm.rows:
                known = listed(self.swarm.ids)
                raise InputError(f"{option} {shown(name)} is not in this run; it has {known}")

    def network(self) -> Network:
        return load_network(self.network_file)

    def costs(self) -> Costs | None:
        """The true costs in the order of `swarm.ids`, if `private/` is there and ours to read."""
        path = self.private / "devices.csv"
        if not os.access(path, os.R_OK):
            return None
        ids, costs = read_devices(path)
        if tuple(ids) != self.swarm.ids:
            raise InputError(f"{path} lists other devices than this run has")
        return costs


def _claim(path: Path | None, about: dict[str, Any]) -> Path:
    """Write the manifest, exclusively, so that two runs never share a folder."""
    try:
        if path is None:
            path = _new_folder()
        path.mkdir(parents=True, exist_ok=True)
        for name in (*_CONTENTS, "private"):
            if (path / name).exists():
                raise InputError(f"--out {path} already holds a run ({name}); choose another")
        with (path / _MANIFEST).open("x", encoding="utf-8") as file:
            file.write(json.dumps(about, indent=1) + "\n")
    except OSError as error:
        raise InputError(f"--out {path or 'runs'}: {error.strerror}") from None
    return path


def _new_folder() -> Path:
    stamp = time.strftime("%Y%m%d-%H%M%S")
    Path("runs").mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        path = Path("runs", stamp if attempt == 1 else f"{stamp}-{attempt}")
        try:
            path.mkdir()
        except FileExistsError:
            continue
        break
    return path
