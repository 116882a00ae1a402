"""Run folders of every released format still open. Never regenerate one: add the next."""

import shutil
from contextlib import closing

import nbformat
import pytest
from nbclient import NotebookClient

import crowdcache as api
from crowdcache.audit import audit
from crowdcache.report import write_report
from crowdcache.runfolder import RunFolder, summarise
from med_wire.messages import ORCHESTRATOR, PROVIDER
from med_wire.notices import post
from tests.commands import REPOSITORY, crowdcache, crowdcache_json, wait_for
from tests.deploy.hosts import Hosts, last_words
from tests.deploy.scenarios import await_entry

STORED = REPOSITORY / "tests/stored"


@pytest.mark.parametrize("name", ["format-1"])
def test_a_stored_run_opens_whole(name, tmp_path):
    folder = RunFolder.open(shutil.copytree(STORED / name, tmp_path / name))
    saved, worked_out = api.result(folder.path), summarise(folder)
    assert saved.converged and worked_out.converged
    assert (saved.supply, saved.bytes) == (worked_out.supply, worked_out.bytes)
    found = audit(folder)
    assert found.observers["eavesdropper"].recovered == 3
    assert {finding.kind for finding in found.findings}.isdisjoint({"invalid", "undeclared"})
    assert write_report(folder).stat().st_size > 0


@pytest.mark.parametrize(("name", "leaks"), [("format-2", True), ("format-2-game", None)])
def test_a_stored_live_market_opens_whole(name, leaks, tmp_path):
    path = shutil.copytree(STORED / name, tmp_path / name)
    saved = api.result(path)
    last = saved.history[-1]
    assert (saved.status, last["step"] + 1) == ("finished", saved.iterations)
    assert (last["price"], last["error"]) == pytest.approx((saved.price, saved.error))
    assert write_report(path).stat().st_size > 0
    worked_out = summarise(RunFolder.open(path, trust_code=True))
    assert (worked_out.supply, worked_out.error) == (saved.supply, pytest.approx(saved.error))
    if leaks:
        assert audit(path).observers["eavesdropper"].recovered >= 2


@pytest.mark.parametrize(
    ("name", "recovered"),
    [
        ("0.2-private", 0),
        ("0.2-track", 4),
        ("0.2-own-algorithm", 3),
        ("0.2-simulated", None),
        ("0.3-gossip", None),
        ("0.3-limits", None),
        ("0.3-delivered", None),
        ("0.3-driven", None),
    ],
)
def test_a_stored_run_gives_the_result_that_it_gave(name, recovered, tmp_path):
    path = shutil.copytree(STORED / name, tmp_path / name)
    assert write_report(path).stat().st_size > 0
    saved, worked_out = api.result(path), summarise(RunFolder.open(path, trust_code=True))
    for key in ("status", "iterations", "supply", "messages", "bytes", "lost"):
        assert getattr(worked_out, key) == getattr(saved, key), key
    assert list(worked_out.dropped) == list(saved.dropped)
    for key in ("price", "error", "tracking"):
        assert getattr(worked_out, key) == pytest.approx(getattr(saved, key)), key
    assert saved.history[-1]["price"] == pytest.approx(saved.price)
    lines = sum(len(log.read_text().splitlines()) for log in path.rglob("log.jsonl"))
    assert len(list(api.logs(path))) == lines
    if recovered is not None:
        found = audit(path, trust_code=True)
        assert found.attacked and found.passed == (recovered == 0)
        assert found.observers["eavesdropper"].recovered == recovered


EXAMPLES = {
    "0.2": [
        "run --game battery.py:Battery --devices battery.csv",
        "simulate --game charging.py:Charging --agents 4 --set cars=4 --tol 1e-2",
        "simulate --game cournot.py:Cournot --devices cournot.csv --graph ring",
        "simulate --algorithm koshal.py:Koshal --agents 8 --set rate=4",
    ],
    "0.3": [
        "simulate --game river.py:River --devices river.csv --graph ring --algorithm gossip",
        "simulate --algorithm push_sum.py:PushSum --agents 6 --graph ring --directed",
    ],
}


@pytest.mark.parametrize(
    ("release", "command"), [(release, each) for release in EXAMPLES for each in EXAMPLES[release]]
)
def test_a_released_example_still_runs(release, command, tmp_path):
    examples = shutil.copytree(STORED / f"{release}-examples", tmp_path / "examples")
    assert crowdcache_json(*command.split(), "--seed", 1, cwd=examples)["status"] == "converged"


@pytest.mark.slow
def test_the_notebook_of_0_2_still_runs(tmp_path):
    notebook = nbformat.read(STORED / "0.2-examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("converged" in each.get("data", {}).get("text/html", "") for each in outputs)


def stored_deployment(release, tmp_path):
    folder = RunFolder.open(shutil.copytree(STORED / f"{release}-deployment", tmp_path / "copy"))
    for party in (*folder.swarm.ids, ORCHESTRATOR, PROVIDER):  # git keeps no empty folder
        folder.party(party).mkdir(parents=True, exist_ok=True)
    return folder


def test_a_deployment_of_0_2_takes_a_change_and_runs(tmp_path):
    folder = stored_deployment("0.2", tmp_path)
    post(folder.path / "private/terms/changes.jsonl", step=5, values={"gamma": 0.002})
    with closing(Hosts()) as hosts:
        for process in hosts.everyone(folder).values():
            assert last_words(process).startswith("finished")
    ended = api.result(folder.path)
    assert (ended.status, ended.iterations, list(ended.supply)) == ("finished", 20, ["0", "1", "2"])
    assert ended.price == pytest.approx(1 - 0.002 * ended.total_supply)


def test_a_deployment_of_0_3_obeys_its_operator(tmp_path):
    folder = stored_deployment("0.3", tmp_path)
    with closing(Hosts()) as hosts:
        started = hosts.everyone(folder)
        await_entry(folder, "step", step=3)
        crowdcache("stop", folder.path, "--orchestrator", hosts.address)
        for process in started.values():
            last_words(process)
    ended = api.result(folder.path)
    assert (ended.status, list(ended.supply)) == ("finished", ["0", "1", "2"])


def test_the_folders_of_peers_of_0_3_read_as_one_run(tmp_path):
    path = shutil.copytree(STORED / "0.3-peers", tmp_path / "peers")
    assert api.result(path).supply == pytest.approx({"ann": 26 / 3, "bo": 16}, rel=1e-3)
    assert write_report(path).stat().st_size > 0


@pytest.mark.parametrize("name", ["0.3-gossip", "0.3-peers"])
def test_the_capture_of_encrypted_links_is_still_audited(name, tmp_path):
    found = audit(shutil.copytree(STORED / name, tmp_path / name)).observers
    assert found["eavesdropper"].recovered == 0 < found["neighbour"].recovered


def test_the_keys_of_0_3_still_admit_their_peers():
    values, keys = {"q": 0.05, "h": 0.1, "capacity": 32}, STORED / "0.3-keys"
    with (
        api.Agent("ann", values, keys=keys) as ann,
        api.Agent("bo", values, keys=keys, peers=[ann.address]) as bo,
    ):
        wait_for(lambda: bo.settled and len(bo.members) == 2, "the two to agree")
