"""A short tour of every library that we depend on, which `.ci/install` takes on each Python."""

import subprocess
import sys
from functools import partial

import openpyxl
import pytest

from tests.commands import crowdcache, crowdcache_json

pytestmark = pytest.mark.slow

FROM_PYTHON = """
import crowdcache

class Commons(crowdcache.Game):
    def cost(self, own, total, device):
        return device.effort * own**2 - own * (10 - total)

    def bounds(self, device):
        return 0.0, 10.0

if __name__ == "__main__":
    scenario = crowdcache.Scenario(game=Commons, devices={"effort": [1, 1, 1]}, graph="ring")
    for answer in (crowdcache.run(scenario), crowdcache.solve(scenario)):
        assert abs(answer.total_supply - 5) < 1e-2, answer
"""


@pytest.fixture
def command(tmp_path):
    """Away from the checkout, so that it is the installation that runs."""
    return partial(crowdcache_json, cwd=tmp_path)


def test_a_private_run_from_a_workbook_is_audited_and_reported(tmp_path, command):
    book = openpyxl.Workbook()
    book.active.append(["id", "latitude", "longitude"])
    for row in range(6):
        book.active.append([f"p{row}", 33.42 + row / 5000, -111.93])
    book.save(tmp_path / "places.xlsx")
    scenario = ("--positions", "places.xlsx", "--seed", 1, "--algorithm", "private", "--secure")
    assert command("run", *scenario, "--out", "run")["error"] <= 1e-4
    assert command("audit", "run")["fields"]
    assert command("report", "run")["bytes"] > 100_000
    assert "converged" in crowdcache("summary", "run", cwd=tmp_path).stdout


def test_a_class_from_python_is_run_and_solved(tmp_path):
    subprocess.run([sys.executable, "-c", FROM_PYTHON], cwd=tmp_path, check=True)


def test_a_study_is_swept_and_drawn(tmp_path, command):
    command("experiment", "scaling", "--agents", 8, "--agents", 16, "--repetitions", 2, "--jobs", 1)
    assert list((tmp_path / "results/scaling").glob("*.png"))


def test_a_study_runs_on_dask(tmp_path, command):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        small = ("--agents", 8, "--repetitions", 2)
        command("experiment", "scaling", *small, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks


def test_a_live_market_is_deployed_and_joined(command):
    command("deploy", "--agents", 3, "--graph", "ring", "--forever", "--out", "live")
    assert command("enrol", "live")["service"] == "agent-new-1"
