"""Containers that are killed or cut off while the run goes on."""

import pytest

from tests.deploy.engine import docker, exit_code
from tests.deploy.scenarios import GATE, assert_equilibrium, await_entry, deploy, logged

IDS = ["a", "b", "c", "late"]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("algorithm", ["dcrowdcache", "dcrowdcache-m", "private"]),
]


@pytest.fixture
def running(tmp_path, compose, image, algorithm):
    """A run that is under way, and cannot end before `agent-late` is started."""
    waits = ("--deadline", 2, "--patience", 200)
    folder, _ = deploy(tmp_path, IDS, *GATE, *waits, "--algorithm", algorithm)
    project = compose(folder.path)
    project("up", "--no-start", "--no-build")
    docker("start", *map(project.container, ("agent-a", "agent-b", "agent-c", "orchestrator")))
    await_entry(folder, "step", step=20)
    return folder, project


def finish(project, *devices):
    docker("start", project.container("agent-late"))
    for service in ("orchestrator", *(f"agent-{name}" for name in devices)):
        assert exit_code(project.container(service)) == 0


def test_docker_kill_leaves_the_game_without_that_device(running):
    folder, project = running
    docker("kill", project.container("agent-a"))
    finish(project, *IDS[1:])
    assert list(assert_equilibrium(folder, IDS[1:]).dropped) == ["a"]


def test_a_device_that_is_cut_off_comes_back(running):
    folder, project = running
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
