"""Faults by real signals, for all three algorithms."""

import os
import signal

import pytest

import crowdcache as api
from crowdcache.scenario import prepare
from tests.commands import crowdcache_json, wait_for
from tests.protocol.swarms import ALGORITHMS, error_of

pytestmark = pytest.mark.parametrize("algorithm", ALGORITHMS)
SCENARIO = ("--agents", 6, "--seed", 1, "--deadline", 2)


def assert_equilibrium_of(members, result):
    assert result["status"] == "converged" and list(result["supply"]) == list(members)
    setup = prepare(api.Scenario(agents=6, seed=1))
    assert error_of(setup, members, list(result["supply"].values())) <= 1e-4


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_planned_kills_joins_and_losses(command, algorithm, tmp_path):
    faults = ("--kill", "0@7", "--kill", "1@7", "--join", "1@20", "--join", "5@12", "--drop", 0.2)
    options = (*SCENARIO, *faults, "--algorithm", algorithm, "--out", tmp_path / "run")
    result = crowdcache_json(command, *options)
    assert_equilibrium_of("12345", result)
    assert list(result["dropped"]) == ["0"]
    assert [e["event"] for e in api.logs(tmp_path / "run", ["1"])].count("start") == 2
    assert min(e["step"] for e in api.logs(tmp_path / "run", ["5"]) if "step" in e) == 12


def test_planned_faults_in_lockstep(algorithm, tmp_path):
    faults = ("--kill", "0@7", "--kill", "1@7", "--join", "1@20", "--join", "5@500")
    result = crowdcache_json(
        "simulate", *SCENARIO, *faults, "--algorithm", algorithm, "--out", tmp_path
    )
    assert_equilibrium_of("12345", result)
    assert result["dropped"] == {"0": "at step 7: killed"}


def test_devices_killed_frozen_and_thawed_from_outside(start, algorithm):
    def dropped(name):
        return any(entry.get("id") == name for entry in run.log("orchestrator"))

    # The late joiner keeps the run going for as long as the signals need.
    run = start(*SCENARIO, "--algorithm", algorithm, "--join", "5@800").wait_for_step()
    os.kill(run.pid("agents/1"), signal.SIGKILL)
    os.kill(run.pid("agents/2"), signal.SIGSTOP)
    wait_for(lambda: dropped("2"), "the first drops")
    os.kill(run.pid("agents/3"), signal.SIGSTOP)
    wait_for(lambda: dropped("3"), "the last drop")
    os.kill(run.pid("agents/3"), signal.SIGCONT)
    result = run.finish(0)
    assert_equilibrium_of("0345", result)
    assert "SIGKILL" in result["dropped"]["1"] and "silent" in result["dropped"]["2"]
