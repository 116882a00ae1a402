"""Small deployments, and ways to see how they ended."""

import csv

from crowdcache import result
from crowdcache.runfolder import RunFolder, read_log
from med_wire.messages import ORCHESTRATOR
from tests.commands import crowdcache_json, wait_for

AWKWARD_IDS = ["..", "a/b", "$HOME ${x}", "Zoë \"q\" 'r'", "1e3", "no: #"]

GATE = ("--join", "late@500")
"""The run cannot pass this step until a test starts the device `late`. So a fault always comes
before the end, however fast the machine is."""


def deploy(tmp_path, ids, *options):
    """Devices in a row, each in range of the next alone. Gives the folder and service names."""
    devices, positions = tmp_path / "devices.csv", tmp_path / "positions.csv"
    with devices.open("w", newline="", encoding="utf-8") as file:
        rows = [(name, 0.02 + row / 100, 0.1, 40) for row, name in enumerate(ids)]
        csv.writer(file).writerows([("id", "q", "h", "capacity"), *rows])
    positions.write_text("x,y\n" + "".join(f"{1000 + 100 * row},1000\n" for row in range(len(ids))))
    written = crowdcache_json(
        *("deploy", "--devices", devices, "--positions", positions, "--out", tmp_path / "run"),
        *("--range", 150, "--move", 0, "--max-iterations", 10**8, *options),
    )
    return RunFolder.open(tmp_path / "run"), written["services"]


def logged(folder, event, party=ORCHESTRATOR, **fields):
    wanted = {"event": event, **fields}.items()
    return [entry for entry in read_log(folder, party) if entry.items() >= wanted]


def await_entry(folder, event, party=ORCHESTRATOR, **fields):
    return wait_for(lambda: logged(folder, event, party, **fields), f"{event} {fields}", 120)[-1]


def assert_equilibrium(folder, ids):
    """The logs give the exact equilibrium of the game among these devices."""
    ended = result(folder.path)
    assert ended.converged, ended.reason
    assert list(ended.supply) == list(ids)
    assert ended.error <= 1e-4
    return ended
