"""What each observer recovers from the paper's algorithms."""

import shutil
import tracemalloc
from dataclasses import replace

import pytest

from crowdcache.audit import audit
from crowdcache.runfolder import RunFolder, read_log
from tests.audit.runs import copy_of, guesses, row_of, true_costs, write_devices

RULES = {
    "default step": {"algorithm": "dcrowdcache"},
    "default step and momentum": {},
    "the paper's step": {"algorithm": "dcrowdcache", "alpha": 20},
    "the paper's step and momentum": {"alpha": 20, "beta": 0.8},
    "fixed step, default momentum, fast moves": {"alpha": 8, "move": 150},
}
SHORT = {"agents": 32, "max_iterations": 24}


def unclipped(folder):
    """The devices whose logs show several offers inside their bounds."""
    run = RunFolder.open(folder)

    def offers(name, capacity):
        steps = (entry for entry in read_log(run, name) if entry["event"] == "step")
        return sum(0 < entry["supply"] < capacity for entry in steps)

    devices = zip(run.swarm.ids, run.costs().capacity, strict=True)
    return {name for name, capacity in devices if offers(name, capacity) >= 5}


@pytest.mark.parametrize("options", RULES.values(), ids=RULES)
def test_an_eavesdropper_recovers_all_who_sell_inside_their_bounds(simulated, options):
    folder = simulated(**SHORT, **options)
    found, inside = audit(folder), unclipped(folder)
    eavesdropper = found.observers["eavesdropper"]
    assert len(inside) >= 31
    assert {row.device for row in eavesdropper.rows if row.recovered} >= inside
    assert eavesdropper.solved == eavesdropper.recovered
    assert eavesdropper.median_q_error < 1e-9
    assert found.observers["orchestrator"].rows == found.baseline.rows
    assert found.baseline.recovered == 0
    assert {finding.kind for finding in found.findings} <= {"capacity"}


def test_with_the_default_step_one_neighbour_is_enough(simulated):
    assert audit(simulated(**SHORT)).observers["neighbour"].recovered == 32


def test_an_observer_solves_only_devices_that_it_heard(simulated):
    folder = simulated(**SHORT, move=0)
    run = RunFolder.open(folder)
    links = next(iter(run.network().frames())).links
    near = {run.swarm.ids[a + b - 5] for a, b in links.tolist() if 5 in (a, b)}
    rows = audit(folder, coalition=["5"]).observers["coalition"].rows
    assert 0 < len(near) < len(rows)
    assert {row.device for row in rows if row.basis != "guess"} == near
    assert {row.device for row in rows if row.recovered} == near


def test_a_fixed_step_falls_to_the_first_offer_and_the_last(simulated):
    found = audit(simulated(agents=16, alpha=8, beta=0.8, move=0, range=130, largest_group=True))
    rows = found.observers["neighbour"].rows
    assert all(row.recovered for row in rows)
    assert {row.basis for row in rows} == {"exact", "approximate"}


def test_losses_kills_joins_and_restarts_neither_stop_the_attack_nor_raise_alarms(simulated):
    faults = {"drop": 0.2, "kill": ("3@8",), "join": ("5@12", "3@20")}
    found = audit(simulated(agents=10, alpha=8, max_iterations=40, **faults))
    assert found.observers["eavesdropper"].recovered == 10
    assert {finding.kind for finding in found.findings} <= {"capacity"}


def test_clipped_devices_give_away_their_capacity_and_no_false_costs(simulated, tmp_path):
    rows = [("full", 0.01, 0.05, 2.37), ("idle", 0.05, 1.5, 16), ("free", 0.0, 0.0, 900)]
    rows += [(f"plain {n}", 0.03 + n / 100, 0.125, 64) for n in range(3)]
    found = audit(simulated(devices=write_devices(tmp_path / "devices.csv", rows), range=900))
    full, idle = (row_of(found, "eavesdropper", name) for name in ("full", "idle"))
    assert (full.capacity, full.q) == (2.37, None)
    assert (idle.capacity, idle.q, idle.basis) == (None, None, "guess")
    assert found.observers["eavesdropper"].recovered == 4
    assert [(f.kind, f.device) for f in found.findings] == [("capacity", "full")]
    assert found.baseline.median_q_error is None  # these costs have no public range


def test_the_true_costs_only_score_the_attacks(simulated, tmp_path):
    folder = simulated(**SHORT)
    stripped = copy_of(folder, tmp_path)
    shutil.rmtree(stripped / "private")
    scored, unscored = audit(folder), audit(stripped)
    for name, observer in unscored.observers.items():
        assert observer.recovered is None
        estimates = [(row.q, row.h) for row in observer.rows]
        assert estimates == [(row.q, row.h) for row in scored.observers[name].rows]
    assert row_of(unscored, "neighbour", "7").q == pytest.approx(true_costs(folder, "7").q)
    assert unscored.leaks


def test_encryption_stops_the_eavesdropper_and_not_the_neighbour(simulated):
    folder = RunFolder.open(simulated(**SHORT))
    found = audit(replace(folder, swarm=replace(folder.swarm, keys={"0": "a key"})))
    assert guesses(found.observers["eavesdropper"])
    assert found.observers["neighbour"].recovered == 32


def test_memory_does_not_grow_with_the_steps(simulated):
    peaks = []
    for steps in (60, 300):
        # A kill that is still to come keeps the run from stopping.
        folder = simulated(agents=4, kill=(f"3@{steps}",), max_iterations=steps + 1)
        tracemalloc.start()
        assert audit(folder).coverage.steps > steps
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
