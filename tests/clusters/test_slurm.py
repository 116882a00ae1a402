"""`run --slurm`, on a real Slurm with two nodes."""

import json
import shlex
import signal

import psutil
import pytest

from tests.clusters.conftest import homes
from tests.clusters.testbed import NODES
from tests.commands import COMMAND, wait_for
from tests.runs.conftest import ENDLESS

pytestmark = pytest.mark.slow
SIX = ("--agents", 6, "--seed", 1, "--slurm")
ALLOCATION = ("--nodes=2", "--exclusive")


@pytest.fixture(scope="module", autouse=True)
def slurm(testbed):
    testbed.start_slurm()


@pytest.fixture
def sbatch(testbed, request):
    """Submits a run. Its script runs on the first node, which alone has the run folder."""
    first = testbed[NODES[0]]
    out = first.home / request.node.originalname

    def sbatch(*arguments):
        command = shlex.join(map(str, [*COMMAND, "run", *SIX, *arguments, "--out", out]))
        # Slurm passes one environment to all nodes, and each has its own temporary folder.
        options = [*ALLOCATION, "--parsable", f"--output={out}.txt", f"--wrap=exec {command}"]
        return testbed.slurm(f"TMPDIR=/run sbatch {shlex.join(options)}"), out

    yield sbatch
    testbed.slurm("scancel --partition=all")
    wait_until_idle(testbed)


def wait_until_idle(testbed):
    wait_for(lambda: not testbed.slurm("sleep 0.2; squeue --noheader"), "the job to end")
    testbed.assert_nothing_is_left()
    for node in NODES:
        assert "crowdcache" not in testbed[node].shell("ls /run")


def has_stepped(out):
    return all(b'"step"' in _read(out / f"agents/{name}/log.jsonl") for name in "012345")


def _read(path):
    return path.read_bytes() if path.exists() else b""


def test_a_batch_job_spreads_devices_by_the_nodes_cpus(sbatch, testbed):
    _, out = sbatch()
    wait_until_idle(testbed)
    result = json.loads((out / "summary.json").read_text())
    assert (result["status"], len(result["supply"])) == ("converged", 6)
    assert sorted(homes(out).values()) == [NODES[0]] * 4 + [NODES[1]] * 2


def test_scancel_leaves_a_summary_and_no_process(sbatch, testbed):
    job, out = sbatch(*ENDLESS)
    wait_for(lambda: has_stepped(out), "the first steps")
    assert len(testbed[NODES[1]].processes()) >= 4
    testbed.slurm(f"scancel {job}")
    wait_until_idle(testbed)
    assert json.loads((out / "summary.json").read_text())["status"] == "interrupted"


def test_a_launcher_killed_on_the_login_node_leaves_no_process(start, testbed):
    # The allocation outlasts the launcher, so that it is not Slurm that ends the devices.
    keep = ["sh", "-c", 'TMPDIR=/run "$@"; exec sleep 100', "sh"]
    run = start(*SIX, *ENDLESS, under=["salloc", *ALLOCATION, *keep]).wait_for_step()
    (launcher,) = (p for p in run.processes if p.cmdline()[: len(COMMAND)] == COMMAND)
    launcher.send_signal(signal.SIGKILL)
    testbed.assert_nothing_is_left()
    assert testbed.slurm("squeue --noheader --format=%T") == "RUNNING"
    psutil.Process(run.launcher.pid).children()[0].kill()
    wait_until_idle(testbed)


def test_scancel_interrupts_a_run_on_the_login_node(start, testbed):
    run = start(*SIX, *ENDLESS, under=["salloc", *ALLOCATION, "env", "TMPDIR=/run"]).wait_for_step()
    testbed.slurm("scancel --partition=all")
    run.launcher.communicate(timeout=60)
    wait_for((run.out / "summary.json").exists, "the summary")
    assert json.loads((run.out / "summary.json").read_text())["status"] == "interrupted"
    wait_until_idle(testbed)
