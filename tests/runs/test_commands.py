"""What a person sees: results, progress, logs and refusals."""

import json
import os
import pty
import shutil
import subprocess
from contextlib import suppress

import pytest
from click.testing import CliRunner

import crowdcache as api
from crowdcache.cli import COMMANDS, cli
from crowdcache.scenario import draw_costs, write_devices
from tests.commands import COMMAND, crowdcache, crowdcache_json, wait_for
from tests.runs.conftest import ENDLESS


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("finished") / "run"
    return api.run(api.Scenario(agents=5, seed=1, range=90, out=out))


def test_the_result_and_the_commands_that_it_suggests(tmp_path):
    shown = crowdcache("run", "--agents", 4, "--seed", 1, cwd=tmp_path)
    for label in ("converged", "Price", "Total supply", "Steps", "Error", "Traffic", "Logs"):
        assert label in shown.stdout
    assert "\x1b" not in shown.stdout + shown.stderr
    suggested = [line.split("#")[0].split() for line in shown.stdout.splitlines() if "#" in line]
    assert [words[1] for words in suggested] == ["logs", "audit", "report"]
    for words in suggested:
        crowdcache(*words[1:], cwd=tmp_path)


def test_a_terminal_gets_a_live_bar(tmp_path):
    ours, theirs = pty.openpty()
    arguments = ["simulate", "--agents", "4", "--out", tmp_path]
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen([*COMMAND, *arguments], stdout=theirs, stderr=theirs, env=env):
        os.close(theirs)
        screen = b""
        with suppress(OSError):
            while piece := os.read(ours, 4096):
                screen += piece
    os.close(ours)
    assert "━".encode() in screen and b"of 4 settled" in screen and b"converged" in screen


def test_a_log_tells_a_devices_story(finished):
    entries = list(api.logs(finished.folder, ["2"]))
    assert (entries[0]["event"], entries[-1]["event"]) == ("start", "end")
    assert entries[-1]["supply"] == finished.supply["2"]
    neighbours = set()
    for entry in entries:
        if entry["event"] == "links":
            neighbours = neighbours - set(entry["lost"]) | set(entry["gained"])
        elif entry["event"] == "step":
            assert set(entry["neighbours"]) == neighbours and entry["gap"] >= 0
    assert sum(entry["event"] == "links" for entry in entries) > 1


def test_logs_are_merged_by_time_and_filtered(finished):
    def entries(*options):
        lines = crowdcache("logs", finished.folder, "--json", *options).stdout.splitlines()
        return [json.loads(line) for line in lines]

    times = [entry["time"] for entry in entries()]
    assert times == sorted(times)
    ends = entries("--agent", 1, "--agent", 3, "--event", "end")
    assert sorted(entry["agent"] for entry in ends) == ["1", "3"]


def test_long_runs_thin_their_logs(tmp_path):
    api.simulate(api.Scenario(agents=2, alpha=1e-6, max_iterations=2500, out=tmp_path))
    steps = [entry["step"] for entry in api.logs(tmp_path, ["0"]) if entry["event"] == "step"]
    assert steps[:256] == list(range(256)) and len(steps) < 1000 and steps[-1] > 2400


def test_follow_prints_a_live_run_and_ends_with_it(start):
    run = start("--agents", 3, *ENDLESS).wait_for_step()
    command = [*COMMAND, "logs", run.out, "--follow", "--json", "--agent", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as follower:
        assert json.loads(follower.stdout.readline())["event"] == "start"
        run.launcher.terminate()
        rest = follower.stdout.readlines()
    assert follower.returncode == 0 and json.loads(rest[-1])["event"] == "end"
    wait_for(lambda: run.launcher.poll() == 130, "the launcher")


def test_everything_opens_without_the_private_folder_or_a_whole_last_line(finished, tmp_path):
    copy = shutil.copytree(finished.folder, tmp_path / "copy", ignore=lambda *_: ["private"])
    (copy / "summary.json").unlink()
    with (copy / "agents/0/log.jsonl").open("a") as log:
        log.write('{"time":1,"eve')
    result = crowdcache_json("summary", copy)
    assert (result["supply"], result["error"]) == (finished.supply, None)
    for command in ("logs", "audit", "report"):
        crowdcache(command, copy)


def test_ids_are_text(tmp_path):
    ids = ("..", "a/b", "Zoë [red]", "$(x) `y` 'z'", "../../up")
    write_devices(tmp_path / "devices.csv", ids, draw_costs(5, 1))
    out = tmp_path / "in" / "run"
    result = crowdcache_json(
        "run", "--devices", tmp_path / "devices.csv", "--seed", 1, "--out", out
    )
    assert tuple(result["supply"]) == ids and len(list((out / "agents").iterdir())) == 5
    assert list(out.parent.iterdir()) == [out]
    shown = crowdcache("logs", out, "--raw", "--agent", ids[3]).stdout
    assert all(ids[3] in line for line in shown.splitlines()) and "Zoë [red]" in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run --agents 0", "--agents"),
        ("run --positions absent.csv", "absent.csv"),
        ("run --kill 99@3", "99"),
        ("run --out {run}", "already holds a run"),
        ("simulate --out {run}/run.json/under", "--out"),
        ("logs nowhere", "does not exist"),
        ("logs {run} --agent nobody", "nobody"),
        ("summary .", "not a run folder"),
    ],
)
def test_bad_input_gets_one_line_and_starts_nothing(arguments, cause, finished, tmp_path):
    refused = crowdcache(*arguments.format(run=finished.folder).split(), expect=2, cwd=tmp_path)
    assert cause in refused.stderr and len(refused.stderr.splitlines()) == 1
    assert not refused.stdout and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    shown = CliRunner().invoke(cli, [command, "--help"], prog_name="crowdcache")
    assert shown.exit_code == 0 and f"Usage: crowdcache {command}" in shown.stdout
