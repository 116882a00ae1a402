"""Time in which a process did not run makes a run slow, and nothing else."""

import signal
import time

import psutil

from tests.runs.conftest import with_patience

# The late joiner keeps the run going for as long as the signals need.
SCENARIO = ("--agents", 4, "--seed", 1, "--graph", "complete", "--join", "3@300")


def test_a_swarm_frozen_for_longer_than_its_patience_loses_nobody(start):
    run = start(*SCENARIO, "--deadline", 2, under=with_patience(3)).wait_for_step()
    everyone = [psutil.Process(run.launcher.pid), *run.processes]
    for process in everyone:
        process.suspend()
    assert run.step() < 290
    time.sleep(4)
    for process in reversed(everyone):
        process.resume()
    result = run.finish(0)
    assert (len(result["supply"]), result["dropped"]) == (4, {})


def test_a_device_that_stutters_is_waited_for_and_named(start):
    run = start(*SCENARIO, "--deadline", 2.1).wait_for_step()
    device = psutil.Process(run.pid("agents/1"))
    for _ in range(4):
        device.send_signal(signal.SIGSTOP)
        time.sleep(1)
        device.send_signal(signal.SIGCONT)
        time.sleep(0.01)
    result = run.finish(0)
    assert (len(result["supply"]), result["dropped"]) == (4, {})
    warnings = [entry for entry in run.log("orchestrator") if entry["event"] == "warning"]
    assert any("1" in entry.get("slow", ()) for entry in warnings) and "slow" in run.errors
    assert not any("carried nothing" in entry["message"] for entry in warnings)
