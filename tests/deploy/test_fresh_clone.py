"""Someone who has only Docker and a fresh clone, and sets no variable."""

import os
import re
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from crowdcache.runfolder import RunFolder
from med_input.code import OUR_PACKAGES
from med_wire.messages import ORCHESTRATOR
from tests.commands import REPOSITORY
from tests.deploy.engine import (
    BASE_IMAGE,
    COMPOSE_V1,
    COMPOSE_V2,
    IMAGE,
    NOTHING_SET,
    docker,
    exists,
    exit_code,
    project_folder,
    suggested,
    view_of,
)
from tests.deploy.scenarios import assert_equilibrium, assert_sees_only_its_own

pytestmark = pytest.mark.slow
SOMEONE = 4321
OFFICIAL, OURS = "python:3.11-slim", "crowdcache:latest"
IDS = list("01234567")


@pytest.fixture
def default_images(image):
    """The official base image if it is here, else the stand-in under its name; and none of ours.
    Afterwards both names mean what they meant before."""
    label = '{{index .Config.Labels "crowdcache.stand-in"}}'
    with ExitStack() as undo:
        if not exists(OFFICIAL) or docker("inspect", "--format", label, OFFICIAL) == "true":
            docker("tag", BASE_IMAGE, OFFICIAL)
            undo.callback(docker, "rmi", OFFICIAL)
        if exists(OURS):
            kept = f"{IMAGE}:kept"
            docker("tag", OURS, kept)
            undo.callback(docker, "rmi", kept)
            undo.callback(docker, "tag", kept, OURS)
            docker("rmi", OURS)
        undo.callback(lambda: exists(OURS) and docker("rmi", OURS))
        yield


@pytest.fixture
def clone(tmp_path):
    """The files that `docker compose up` needs; under root, they belong to an ordinary user."""
    clone = project_folder(tmp_path)
    for package in OUR_PACKAGES:
        shutil.copytree(REPOSITORY / package, clone / package)
    for file in filter(Path.is_file, REPOSITORY.iterdir()):
        shutil.copy(file, clone)
    if os.geteuid() == 0:
        for path in (clone, clone / "docker-compose.yml"):
            os.chown(path, SOMEONE, SOMEONE)
    return clone


def up(project, clone):
    """What it prints, and the result that the logs give."""
    shown = project("up")
    services = ("orchestrator", "result", *(f"agent-{name}" for name in IDS))
    assert [exit_code(project.container(name)) for name in services] == [0] * 10
    result = assert_equilibrium(RunFolder.open(clone / "runs/compose"), IDS)
    assert re.search(rf"Price +{result.price:.6g}", shown)
    assert re.search(rf"Error +{result.error:.2g}", shown)
    return shown, result


@pytest.mark.parametrize("tool", [COMPOSE_V1, COMPOSE_V2], ids=" ".join)
def test_up_shows_the_result_and_commands_that_work(default_images, clone, compose, image, tool):
    project = compose(clone, tool, env=NOTHING_SET)
    shown, first = up(project, clone)
    logs, audit, report = suggested(shown)
    assert all(tuple(command[: len(tool)]) == tool for command in (logs, audit, report))
    assert "converged" in project.type(*logs)
    assert "eavesdropper" in project.type(*audit).lower()
    assert "runs/compose/report.html" in project.type(*report)
    assert (clone / "runs/compose/report.html").read_text().lower().startswith("<!doctype html")

    folder = RunFolder.open(clone / "runs/compose")
    for party in (ORCHESTRATOR, "0", "7"):
        container = project.container(f"agent-{party}" if party else "orchestrator")
        assert_sees_only_its_own(view_of(container), folder, party)

    if tool == COMPOSE_V1:
        assert up(project, clone)[1].supply != first.supply
        earlier = RunFolder.open(clone / "runs/compose-1")
        assert assert_equilibrium(earlier, IDS).supply == first.supply
    else:
        other = project_folder(clone / "runs")
        deploy = ("deploy", "--agents", "2", "--graph", "line", "--out", f"runs/{other.name}")
        start, *_ = suggested(project("run", "--rm", "crowdcache", *deploy))
        compose(other, tool, env=NOTHING_SET)
        logs, *_ = suggested(project.type(*start))
        assert "converged" in project.type(*logs)

    # The user can read all that is left, and remove it.
    user = (clone / "docker-compose.yml").stat()
    as_user = ("--rm", "--network", "none", "--user", f"{user.st_uid}:{user.st_gid}")
    script = "set -e; tar -cf /tmp/all.tar /runs; rm -r /runs/compose*; touch /runs/mine"
    docker("run", *as_user, "-v", f"{clone}/runs:/runs", "--entrypoint", "sh", image, "-c", script)
    assert not (clone / "runs/compose").exists()
