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


@pytest.mark.parametrize(("name", "leaks"), [("format-2", True), ("format-2-game", None)])
def test_a_stored_live_market_opens_whole(name, leaks, tmp_path):
    path = shutil.copytree(REPOSITORY / "tests/stored" / name, tmp_path / name)
    saved = api.result(path)
    last = saved.history[-1]
    assert (saved.status, last["step"] + 1) == ("finished", saved.iterations)
    assert (last["price"], last["error"]) == pytest.approx((saved.price, saved.error))
    assert write_report(path).stat().st_size > 0
    worked_out = summarise(RunFolder.open(path, trust_code=True))
    assert (worked_out.supply, worked_out.error) == (saved.supply, pytest.approx(saved.error))
    if leaks:
        assert audit(path).observers["eavesdropper"].recovered >= 2
