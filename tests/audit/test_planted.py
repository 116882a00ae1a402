"""Real processes that have been made to leak. An audit that cannot fail proves nothing."""

import pytest

from crowdcache.audit import audit
from tests.audit.runs import guesses, row_of, run_planted
from tests.commands import crowdcache


@pytest.fixture(scope="module")
def leaky(tmp_path_factory):
    out = tmp_path_factory.mktemp("planted") / "run"
    return audit(run_planted("leaks", out, "--agents", 8, "--tol", 1e-2))


def findings(found, device):
    return {f.kind: f for f in found.findings if f.device == device and f.kind != "capacity"}


def test_an_added_field_is_a_finding_and_a_row(leaky):
    assert "degree.battery" in findings(leaky, "1")["undeclared"].what
    (row,) = [row for row in leaky.fields if not row.declared]
    assert (row.message, row.field) == ("degree", "battery")


def test_q_hidden_in_an_estimate_is_found(leaky):
    secret = findings(leaky, "2")["secret"]
    assert (secret.what, secret.step) == ("its Q, as float64 in estimates.values", 3)


def test_q_disguised_in_an_estimate_breaks_the_protocols_arithmetic(leaky):
    found = findings(leaky, "3")
    assert list(found) == ["tampered"]
    assert found["tampered"].step == 3


def test_estimates_sent_to_the_orchestrator_are_found_and_let_it_solve_for_the_costs(leaky):
    assert "to the orchestrator" in findings(leaky, "4")["misrouted"].what
    assert row_of(leaky, "orchestrator", "4").recovered
    assert not row_of(leaky, "orchestrator", "6").recovered


def test_a_supply_passed_to_the_orchestrator_as_an_id_is_found(leaky):
    assert "done.missed" in findings(leaky, "5")["invalid"].what


def test_the_honest_are_not_blamed(leaky):
    assert {f.device for f in leaky.findings if f.kind != "capacity"} == set("12345")


def test_private_falls_without_its_masks(tmp_path):
    arguments = ("--agents", 8, "--algorithm", "private")
    out = run_planted("no_masks", tmp_path / "run", *arguments)
    found = audit(out)
    collector, *others = found.observers["eavesdropper"].rows
    assert (collector.device, collector.basis) == ("0", "supply")  # its own values never leave it
    # Each device still adds noise that no seed fixes, which now and then moves an h by over 1%.
    assert {row.basis for row in others} <= {"exact", "approximate"}
    assert max(row.q_error for row in others) < 0.05
    assert sum(row.exposed for row in others) >= 3
    assert found.observers["neighbour"].recovered >= 2
    assert found.observers["coalition"].leaks
    assert guesses(found.observers["orchestrator"])
    crowdcache("audit", out, "--fail-on-leak", expect=1)
