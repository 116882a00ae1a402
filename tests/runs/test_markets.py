"""Users' code and live markets, as real processes."""

import signal

import psutil
import pytest

import crowdcache as api
from tests.commands import wait_for
from tests.runs.conftest import write_game


def test_a_users_game_prints_to_its_devices_logs_while_things_happen(start, tmp_path):
    (tmp_path / "events.csv").write_text(
        "step,event,device,name,value\n3,leave,a,,\n4,join,a,,\n5,crash,b,,\n"
        "6,set,c,effort,2\n7,set,,reward,12\n"
    )
    options = ("--events", tmp_path / "events.csv", "--steps", 12, "--secure")
    run = start(*write_game(tmp_path), *options)
    result = run.finish(0)
    assert (result["status"], list(result["supply"])) == ("finished", ["a", "c"])
    assert "dropped" not in run.errors and "loading" not in run.errors and not result["lost"]
    events = [entry["event"] for entry in run.log("agents/a")]
    assert (events.count("start"), events.count("end")) == (2, 2)
    assert [e["step"] for e in run.log("agents/c") if e["event"] == "changed"] == [6, 7]
    assert '{"event": "gone"}' in [entry.get("text") for entry in run.log("agents/c")]
    assert run.log("provider")[-1]["status"] == "finished"


def test_a_mobility_model_may_print(start, tmp_path):
    (tmp_path / "loud.py").write_text(
        "print('[1]')\ndef stay(start, size, move, rng):\n"
        "    while True:\n        print('[2]')\n        yield start\n"
    )
    run = start("--agents", 2, "--range", 900, "--mobility", f"{tmp_path}/loud.py:stay")
    run.finish(0)
    assert "[2]" in [entry.get("text") for entry in run.log("orchestrator")]


def test_a_lost_provider_fails_the_run(start):
    run = start("--agents", 2, "--seed", 1, "--forever").wait_for_step()
    psutil.Process(run.pid("provider")).kill()
    assert run.finish(3)["reason"] == "the provider failed: killed by SIGKILL"


@pytest.mark.slow
def test_churn_leaves_the_launcher_and_the_fork_server_as_they_were(start):
    options = ("--algorithm", "track", "--graph", "complete", "--forever", "--churn", 16)
    run = start("--agents", 4, "--seed", 1, *options).wait_for_step(100)
    launcher = psutil.Process(run.launcher.pid)
    (server,) = launcher.children()
    before = launcher.num_fds(), server.num_fds()
    for step in (200, 300, 400, 500):
        run.wait_for_step(step)
        assert len(run.processes) < 24 and len(list(run.temporary.glob("*/*"))) < 24
    wait_for(lambda: (launcher.num_fds(), server.num_fds()) <= before, "as few descriptors")
    launcher.send_signal(signal.SIGINT)
    assert not run.finish(130)["lost"] and "dropped" not in run.errors
    assert sum(entry["event"] == "start" for entry in api.logs(run.out)) > 100
