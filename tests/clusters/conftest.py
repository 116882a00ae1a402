import itertools
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.clusters.testbed import HOSTS, OPERATOR, SSHD, Testbed
from tests.runs.conftest import LiveRun

_TOOLS = (str(SSHD), "ip", "munged", "nsenter", "slurmctld", "slurmd", "srun", "ssh", "unshare")
_numbers = itertools.count()


@pytest.fixture(scope="module")
def testbed():
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        pytest.skip(f"there is no {missing[0]}; .ci/clusters installs it")
    if os.geteuid() or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        pytest.skip("only root can make the namespaces that stand for hosts")
    with tempfile.TemporaryDirectory(prefix="testbed-") as folder:
        bed = Testbed(Path(folder))
        try:
            bed.start()
            yield bed
        finally:
            bed.close()


@pytest.fixture
def desk(testbed):
    """A folder that the operator's machine has, and no host."""
    folder = testbed[OPERATOR].home / f"desk{next(_numbers)}"
    folder.mkdir()
    return folder


@pytest.fixture
def start(testbed, desk):
    """Starts `crowdcache run` on the operator's machine."""
    runs = []

    def start(*arguments, under=()):
        operator, out = testbed[OPERATOR], desk / f"run{len(runs)}"
        under = [*operator.enter, *under]
        runs.append(LiveRun(out, operator.temporary, arguments, testbed.env, under))
        return runs[-1]

    yield start
    for name in HOSTS:
        testbed.plug(name, connected=True)
    for run in runs:
        run.launcher.terminate()
        run.launcher.wait(60)
    testbed.assert_nothing_is_left()


def homes(folder):
    """Each device's last host."""
    lines = (folder / "hosts.jsonl").read_text().splitlines()
    return {notice["id"]: notice["host"] for notice in map(json.loads, lines)}
