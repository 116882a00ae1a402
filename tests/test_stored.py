"""Run folders of every released format still open. Never regenerate one: add the next."""

import shutil

import pytest

import crowdcache as api
from crowdcache.audit import audit
from crowdcache.report import write_report
from crowdcache.runfolder import RunFolder, summarise
from tests.commands import REPOSITORY


@pytest.mark.parametrize("name", ["format-1"])
def test_a_stored_run_opens_whole(name, tmp_path):
    folder = RunFolder.open(shutil.copytree(REPOSITORY / "tests/stored" / name, tmp_path / name))
    saved, worked_out = api.result(folder.path), summarise(folder)
    assert saved.converged and worked_out.converged
    assert (saved.supply, saved.bytes) == (worked_out.supply, worked_out.bytes)
    found = audit(folder)
    assert found.observers["eavesdropper"].recovered == 3
    assert {finding.kind for finding in found.findings}.isdisjoint({"invalid", "undeclared"})
    assert write_report(folder).stat().st_size > 0
