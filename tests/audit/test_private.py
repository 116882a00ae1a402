"""What `private` hides, and where the same attacks break it."""

import random
import shutil

import numpy as np
import pytest

from crowdcache.audit import audit, unmasking
from crowdcache.audit.epochs import Sum
from tests.audit.runs import copy_of, guesses, partners_of, row_of

PRIVATE = {"algorithm": "private"}
LEAVER = {**PRIVATE, "agents": 10, "range": 900, "kill": ("9@60",)}


def test_no_observer_does_better_than_guessing(simulated):
    found = audit(simulated(**PRIVATE, agents=32))
    assert all(map(guesses, found.observers.values()))
    assert not found.leaks
    assert not found.few_partners
    assert "not recovered by these attacks" in found.verdict


def test_all_of_a_devices_partners_unmask_it_and_all_but_one_do_not(simulated):
    folder = simulated(**PRIVATE, agents=16)
    partners = partners_of(folder, "7")
    row = row_of(audit(folder, coalition=partners), "coalition", "7")
    assert row.exposed
    assert max(row.q_error, row.h_error) < 1e-9
    assert not row_of(audit(folder, coalition=partners[1:]), "coalition", "7").exposed


def test_a_device_with_one_partner_is_named_and_exposed_to_it(simulated, tmp_path):
    # Six devices that all hear each other, and a seventh that hears only the last of them.
    metres = [0, 10, 20, 30, 40, 90, 185]
    lines = [f"{name},{33 + north / 111_195:.7f},-111" for name, north in enumerate(metres)]
    positions = tmp_path / "positions.csv"
    positions.write_text("\n".join(["id,lat,lon", *lines]))
    found = audit(simulated(**PRIVATE, positions=positions, range=100, move=0))
    assert found.few_partners == {"6": ["5"]}
    exposed = [(row.device, row.by) for row in found.observers["neighbour"].rows if row.exposed]
    assert exposed == [("6", "5")]
    assert guesses(found.observers["eavesdropper"])


@pytest.mark.parametrize("fault", [{}, {"kill": (), "join": ("9@60",)}], ids=["leave", "join"])
def test_the_published_price_gives_a_leavers_supply_but_not_its_costs(simulated, fault):
    found = audit(simulated(**{**LEAVER, **fault}), coalition=["5"])
    row = row_of(found, "eavesdropper", "9")
    assert row.basis == "supply"
    assert row.q_error < 0.1 < row_of(found, "orchestrator", "9").q_error
    assert row_of(found, "neighbour", "9").by == "0"  # the collector does a little better
    assert not found.leaks
    assert any("'9'" in note for note in found.notes)


def test_the_collector_and_a_phases_blurrers_recover_a_leaver(simulated):
    folder = simulated(**LEAVER)
    assert row_of(audit(folder, coalition=["0", "3", "4"]), "coalition", "9").exposed
    assert not row_of(audit(folder, coalition=["0", "3", "6"]), "coalition", "9").exposed


def test_in_a_swarm_of_two_each_learns_the_others_supply(simulated):
    found = audit(simulated(**PRIVATE, agents=2))
    assert all(row.q_error < 0.1 for row in found.observers["neighbour"].rows)
    assert guesses(found.observers["eavesdropper"])


def test_without_the_keys_the_audit_says_that_it_is_weaker(simulated, tmp_path):
    folder = copy_of(simulated(**PRIVATE, agents=16), tmp_path)
    shutil.rmtree(folder / "private")
    assert any("masking keys" in note for note in audit(folder).notes)


@pytest.mark.parametrize("seed", range(40))
def test_merging_parts_finds_all_that_row_reduction_does(seed):
    """The combinations free of masks span the null space of the matrix of sums by masks."""
    chance, names = random.Random(seed), list("abcdefghi")
    pairs = [chance.sample(names, 2) for _ in range(chance.randint(2, 9))]
    partners = {n: {m for pair in pairs if n in pair for m in pair} - {n} for n in names}
    held, seen = [frozenset(name) for name in names], []
    while len(held) > 1:
        chance.shuffle(held)
        if chance.random() < 0.7:
            seen.append(held[-1])
        held[-2:] = [held[-1] | held[-2]]
    seen += held

    values = np.array([[name in group for name in names] for group in seen], dtype=float)
    masks = np.array([[(a in group) - (b in group) for a, b in pairs] for group in seen])
    free = np.linalg.matrix_rank(values) - np.linalg.matrix_rank(masks)

    parts = list(unmasking.parts([Sum(group, 0) for group in seen]))
    merged = unmasking.merged(parts, list(unmasking.blocks(partners, frozenset())))
    closed = [s for s in merged if all(partners[name] <= s.devices for name in s.devices)]
    assert len(closed) == free
