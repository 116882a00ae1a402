import math
import random

import pytest

from med_agent.rules import masks
from med_agent.rules.bracket import TRIALS, Bracket
from med_wire.codec import encode
from med_wire.messages import Beacon, Share
from tests.protocol.swarms import Troubled, chain, clique, error_of, last_state, setup_for


@pytest.mark.parametrize("wide", [False, True], ids=["paper's costs", "wide costs"])
@pytest.mark.parametrize("move", [0, 25, 400])
@pytest.mark.parametrize("gamma", [1e-5, 1e-3, 0.1])
def test_reaches_the_equilibrium(gamma, move, wide):
    options = {"gamma": gamma, "move": move, "tol": 1e-8, "range": 100 if move else 150}
    setup = setup_for(wide=wide, agents=40, algorithm="private", **options)
    state = last_state(setup)
    assert state.settled and error_of(setup, setup.ids, state.supply) <= 1e-8


@pytest.mark.parametrize(
    "links",
    [[[]], [chain(2)], [chain(9)], [[(0, 1)], [(1, 2)], [(0, 2)], [(1, 2)]]],
    ids=["alone", "pair", "chain", "a timetable that passes a sum back and forth"],
)
def test_reaches_it_on_odd_networks(links):
    count = 1 + max((max(pair) for step in links for pair in step), default=0)
    setup = setup_for(links, agents=count, algorithm="private")
    state = last_state(setup)
    assert state.settled and error_of(setup, setup.ids, state.supply) <= 1e-4


def test_a_market_in_which_nobody_sells():
    state = last_state(setup_for(agents=5, algorithm="private", max_price=0.01))
    assert state.settled and not state.supply.any()


def test_the_bracket_holds_the_price_under_any_noise():
    chance = random.Random(1)
    for _ in range(200):
        slope = 10 ** chance.uniform(-4, 4)
        bracket = Bracket(1)
        while bracket.phase < 12:
            noise = (chance.choice([0, bracket.cell]) for _ in range(TRIALS))
            bracket = bracket.narrowed([slope * price + next(noise) for price in bracket.trials()])
            assert bracket.low <= 1 / (1 + slope) <= bracket.low + bracket.width


def test_masks_cancel_in_pairs_and_are_fresh_for_each_phase():
    a, b = masks.Keyring(), masks.Keyring()
    sealed = masks.pack([0.25] * TRIALS) + a.mask(b.public, 1)
    assert masks.unpack((sealed + b.mask(a.public, 1)) % masks.RING) == [0.25] * TRIALS
    assert 0.25 not in masks.unpack((sealed + b.mask(a.public, 2)) % masks.RING)


def test_every_sum_on_the_wire_is_masked():
    swarm = Troubled(setup_for(agents=10, range=110, algorithm="private")).run()
    swarm.assert_converged()
    sums = [share.masked for share in swarm.messages(Share) if share.masked]
    assert len(sums) >= 9 * 5 and len(set(sums)) > len(sums) / 3
    # A bare sum is at most 1 a device in every slot; a masked one is uniform up to 2^32.
    assert all(max(masks.unpack(int.from_bytes(masked, "big"))) > 1e6 for masked in sums)


def test_messages_do_not_grow_with_the_swarm():
    def largest(count):
        swarm = Troubled(setup_for(agents=count, algorithm="private", tol=0.5, range=110)).run()
        return max(len(encode(m)) for m in swarm.messages(Beacon) + swarm.messages(Share))

    assert math.isclose(largest(48), largest(4), abs_tol=2)


def test_a_device_waits_for_partners_and_warns_if_none_come():
    def warned(links):
        swarm = Troubled(setup_for(links, agents=5, algorithm="private")).run()
        swarm.assert_converged()
        return [name for name, event, _ in swarm.logged if event == "warning"]

    four = clique(range(4))
    assert warned([[*four, (3, 4)]]) == ["4"]
    assert warned([[*four, (other, 4)] for other in range(3) for _ in range(20)]) == []
