"""Containers that are killed, cut off or paused while the run goes on."""

import time

import pytest

from tests.deploy.engine import docker, exit_code
from tests.deploy.scenarios import GATE, assert_equilibrium, await_entry, deploy, logged

IDS = ["a", "b", "c", "late"]
ON_TIME = ("agent-a", "agent-b", "agent-c", "orchestrator")
pytestmark = pytest.mark.slow


@pytest.fixture
def start(tmp_path, compose, image):
    """Gives a run that is under way, and cannot end before `agent-late` is started."""

    def running(algorithm, patience=200):
        waits = ("--deadline", 2, "--patience", patience)
        folder, _ = deploy(tmp_path, IDS, *GATE, *waits, "--algorithm", algorithm)
        project = compose(folder.path)
        project("up", "--no-start", "--no-build")
        docker("start", *map(project.container, ON_TIME))
        await_entry(folder, "step", step=20)
        return folder, project

    return running


def finish(project, *devices):
    docker("start", project.container("agent-late"))
    for service in ("orchestrator", *(f"agent-{name}" for name in devices)):
        assert exit_code(project.container(service)) == 0


def test_docker_kill_leaves_the_game_without_that_device(start):
    folder, project = start("dcrowdcache-m")
    docker("kill", project.container("agent-a"))
    finish(project, *IDS[1:])
    assert list(assert_equilibrium(folder, IDS[1:]).dropped) == ["a"]


@pytest.mark.parametrize("algorithm", ["dcrowdcache", "private"])
def test_a_device_that_is_cut_off_comes_back(start, algorithm):
    folder, project = start(algorithm)
    link = (f"{project.name}_default", project.container("agent-b"))
    docker("network", "disconnect", *link)
    docker("start", project.container("agent-late"))  # which takes the address that b had
    await_entry(folder, "dropped", id="b")
    # The others are in two parts without b, so they go on, and may not call it converged.
    await_entry(folder, "step", step=1536)
    assert not logged(folder, "end")
    docker("network", "connect", *link)
    finish(project, *IDS)
    assert not assert_equilibrium(folder, IDS).dropped


def test_a_pause_of_the_whole_swarm_loses_nobody(start):
    folder, project = start("dcrowdcache-m", patience=15)
    docker("start", project.container("result"))
    frozen = [project.container(service) for service in (*ON_TIME, "result")]
    docker("pause", *frozen)
    time.sleep(folder.swarm.patience + 2)
    docker("unpause", *frozen)
    finish(project, *IDS)
    assert_equilibrium(folder, IDS)
    assert not logged(folder, "dropped")
    assert exit_code(project.container("result")) == 0
