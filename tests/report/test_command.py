"""`crowdcache report`, as a user types it."""

import shutil

import pytest

from tests.commands import crowdcache, crowdcache_json
from tests.report.pages import contents, logged_steps, unpacked


def test_a_real_run_gets_its_page_in_its_folder(tmp_path):
    run = tmp_path / "run"
    crowdcache("run", "--agents", 3, "--seed", 1, "--out", run)
    page = run / "report.html"
    assert page.as_uri() in crowdcache("report", run).stdout
    text = unpacked(page.read_bytes())
    assert "3 devices reached the equilibrium" in text
    assert "eavesdropper" in text


def test_the_page_can_go_elsewhere_and_without_the_audit(faulty, tmp_path):
    page = tmp_path / "shared.html"
    said = crowdcache_json("report", faulty.path, "--out", page, "--no-audit")
    assert said == {"report": str(page), "bytes": page.stat().st_size}
    assert "The audit was left out" in unpacked(page.read_bytes())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "nowhere is not a run folder"),
        (["copy", "--out", "no/page.html"], "folder that does not exist"),
        (["copy"], "network.npz"),
    ],
)
def test_bad_input_gets_one_line(copy, tmp_path, arguments, cause):
    copy.network_file.write_text("damaged")
    (line,) = crowdcache("report", *arguments, cwd=tmp_path, expect=2).stderr.splitlines()
    assert cause in line


def test_without_the_costs_distances_are_from_the_final_supply(copy):
    shutil.rmtree(copy.private)
    shown, logged = contents(copy), logged_steps(copy, "0")
    final = logged[max(logged)]["supply"]
    assert not shown["exact"] and not shown["privacy"]["scored"]
    distance = shown["frames"][30]["distance"][0]
    assert distance == pytest.approx(abs(logged[30]["supply"] - final), rel=0.05)


def test_a_missing_log_makes_the_totals_unknown(copy):
    shutil.rmtree(copy.party("5"))
    last = contents(copy, audit=False)["frames"][-1]
    assert last["away"] == []
    assert [device for device, supply in enumerate(last["supply"]) if supply is None] == [5]
    assert last["price"] is last["error"] is None


def test_captures_that_are_gone_cost_only_the_audit(copy):
    for capture in copy.path.rglob("capture-*"):
        capture.unlink()
    why = contents(copy)["privacy"]["absent"]
    assert "could not be made" in why
    assert str(copy.path) not in why
