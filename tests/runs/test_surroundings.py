"""The terminal, the working directory and the module path change under a run, which goes on."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

import crowdcache as api
from crowdcache.launch.launcher import launch
from crowdcache.scenario import prepare
from tests.commands import COMMAND, wait_for
from tests.runs.conftest import ENDLESS

SMALL = ("--agents", 3, "--seed", 1)


def test_ctrl_z_and_fg_stop_and_resume_the_whole_swarm(start):
    run = start(*SMALL, *ENDLESS).wait_for_step()
    parties = ("orchestrator", "agents/0", "agents/1", "agents/2")
    job = [psutil.Process(pid) for pid in (run.launcher.pid, *map(run.pid, parties))]
    for _ in range(2):
        os.killpg(run.launcher.pid, signal.SIGTSTP)
        wait_for(lambda: all(p.status() == psutil.STATUS_STOPPED for p in job), "all to stop")
        step = run.step()
        os.killpg(run.launcher.pid, signal.SIGCONT)
        run.wait_for_step(step + 10)
    os.killpg(run.launcher.pid, signal.SIGHUP)
    run.finish(130)
    result = api.result(run.out)
    assert (result.status, result.dropped, len(result.supply)) == ("interrupted", {}, 3)
    assert (run.out / "summary.json").exists()


def test_a_closed_output_leaves_a_summary(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = map(str, ["run", *SMALL, *ENDLESS, "--out", tmp_path])
    done = subprocess.run([*COMMAND, *arguments], stdout=writer, stderr=writer, timeout=60)
    os.close(writer)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], done.returncode) == ("interrupted", 141)
    assert "output was closed" in summary["reason"]


def test_a_script_that_is_hung_up_on_leaves_a_summary_and_then_dies(tmp_path):
    script = (
        "import crowdcache as c, os, signal;"
        "scenario = c.Scenario(agents=2, alpha=1e-6, out='run');"
        "c.run(scenario, lambda news: os.kill(os.getpid(), signal.SIGHUP))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGHUP
    assert json.loads((tmp_path / "run/summary.json").read_text())["status"] == "interrupted"


def test_a_run_survives_a_chdir_a_path_object_and_namesakes_of_our_packages(tmp_path, monkeypatch):
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    for name in ("mobility", "orchestrator"):
        (elsewhere / f"{name}.py").write_text("raise SystemExit('the user's own')")
    setup = prepare(api.Scenario(agents=3, seed=1, out="run"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [elsewhere, str(elsewhere), *sys.path])
    folders = []

    def started(folder):
        folders.append(folder.path)
        os.chdir(elsewhere)

    result = launch(setup, lambda news: None, started)
    assert result.converged and folders == [result.folder] == [tmp_path / "run"]
    assert api.result(tmp_path / "run").supply == result.supply


def test_a_watcher_that_raises_stops_the_run_and_leaves_a_summary(tmp_path):
    with pytest.raises(ZeroDivisionError):
        api.run(api.Scenario(agents=2, seed=1, out=tmp_path), lambda news: 1 / 0)
    assert "ZeroDivisionError" in json.loads((tmp_path / "summary.json").read_text())["reason"]
