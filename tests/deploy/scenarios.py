"""Small deployments, and ways to see how they ended."""

import csv
import os
import shutil

from crowdcache import result
from crowdcache.runfolder import RunFolder, read_log
from med_wire.messages import ORCHESTRATOR, PROVIDER
from tests.commands import REPOSITORY, crowdcache_json, wait_for
from tests.deploy.engine import project_folder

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
    limit = () if {"--steps", "--forever"} & set(options) else ("--max-iterations", 10**8)
    places = ("--positions", positions, "--range", 150, "--move", 0)
    return deploy_any(tmp_path, "--devices", devices, *places, *limit, *options)


def deploy_any(tmp_path, *options):
    written = crowdcache_json("deploy", "--out", project_folder(tmp_path), *options)
    return RunFolder.open(written["folder"]), written["services"]


def deployed_in_format_1(tmp_path):
    """A copy of what version 0.1 deployed, as this user would have it."""
    path = shutil.copytree(REPOSITORY / "tests/deploy/format-1", project_folder(tmp_path))
    for name in "abc":  # git keeps no empty folder
        (path / "agents" / name).mkdir(parents=True)
        (path / "private/keys" / name).mkdir(parents=True)
    (path / "orchestrator").mkdir()
    compose = path / "docker-compose.yml"
    text = compose.read_text().replace("CHECKOUT", str(REPOSITORY))
    compose.write_text(text.replace("65532:65532", f"{os.getuid()}:{os.getgid()}"))
    return RunFolder.open(path)


def write_events(tmp_path, *rows):
    """The option that gives these rows of `step,event,device,name,value`."""
    (tmp_path / "events.csv").write_text("\n".join(["step,event,device,name,value", *rows, ""]))
    return "--events", tmp_path / "events.csv"


def logged(folder, event, party=ORCHESTRATOR, **fields):
    wanted = {"event": event, **fields}.items()
    return [entry for entry in read_log(folder, party) if entry.items() >= wanted]


def await_entry(folder, event, party=ORCHESTRATOR, **fields):
    return wait_for(lambda: logged(folder, event, party, **fields), f"{event} {fields}", 120)[-1]


def assert_equilibrium(folder, ids):
    """The logs give the exact equilibrium of the game among these devices."""
    ended = result(folder.path, trust_code=True)
    assert ended.converged, ended.reason
    assert list(ended.supply) == list(ids)
    assert ended.error <= 1e-4
    return ended


def assert_sees_only_its_own(view, folder, party, also=()):
    """Of a container's `view`. `also` starts the paths of any other files that it may read."""
    assert view["uid"] != 0
    files, places = dict(view["files"]), folder.layout
    role = {ORCHESTRATOR: "orchestrator", PROVIDER: "provider"}.get(party, "device")
    assert files.pop(f"/run/secrets/{role}") == (folder.path / places.secret(party)).read_text()
    public = {"/data/swarm.json", *["/data/network.npz"] * (party == ORCHESTRATOR)}
    if folder.swarm.live:
        admissions = "admissions/admissions.jsonl"
        also = (*also, admissions if party == ORCHESTRATOR else places.changes(party))
    own = tuple(f"/data/{path}" for path in (f"{places.logs(party)}/", *also))
    own += (f"/data/{places.epoch_keys(party)}/",) * (role == "device")
    assert {path for path in files if not path.startswith(own)} == public
