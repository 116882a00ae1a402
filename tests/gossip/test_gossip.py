"""`gossip` on the shared clock, and on own clocks in virtual time."""

import numpy as np
import pytest

from crowdcache.simulator import steps
from med_wire.messages import ORCHESTRATOR, PROVIDER
from tests.games.swarms import LINKS, awkward_links
from tests.protocol.swarms import Troubled, chain, clique, error_of, last_state, setup_for


@pytest.mark.parametrize("kind", LINKS)
@pytest.mark.parametrize("wide", [False, True])
def test_it_stops_at_the_equilibrium(kind, wide):
    setup = setup_for(awkward_links(kind, 9), wide, agents=9, algorithm="gossip", tol=1e-8)
    state = last_state(setup)
    assert state.settled and error_of(setup, state.members, state.supply) <= 1e-8


def test_it_is_exact_on_late_lossy_one_way_links():
    setup = setup_for(agents=24, algorithm="gossip", tol=1e-8, drop=0.3, one_way=0.5, delay=5)
    state = last_state(setup)
    assert state.settled and error_of(setup, state.members, state.supply) <= 1e-8


def test_parts_follow_their_own_equilibria_and_then_the_whole():
    halves = [*clique(range(4)), *clique(range(4, 8))]
    links = [clique(range(8))] * 20 + [halves] * 60 + [[*halves, (3, 4)]] * 20
    setup = setup_for(links, agents=8, algorithm="gossip", gamma=0.02, steps=100)
    states = list(steps(setup))
    for part in (slice(4), slice(4, 8)):
        assert error_of(setup, setup.ids[part], states[21].supply[part]) > 0.05
        assert error_of(setup, setup.ids[part], states[60].supply[part]) <= 1e-4
    assert error_of(setup, setup.ids, states[90].supply) <= 1e-4


def test_the_user_may_say_when_to_forget():
    links = [clique(range(3))] * 10 + [[(0, 1)]] * 90
    setup = setup_for(links, agents=3, algorithm="gossip", steps=100, set={"forget": 1000})
    *_, last = steps(setup)
    assert error_of(setup, setup.ids, last.supply) <= 1e-4


def test_a_settled_swarm_sends_only_a_part_of_its_lines():
    setup = setup_for(agents=100, algorithm="gossip", graph="grid", steps=90)
    sent = np.diff([(state.bytes, state.messages) for state in steps(setup)], axis=0)
    sizes = sent[:, 0] / sent[:, 1]
    assert sizes[-10:].mean() < 0.4 * sizes.max()


def own_clocks(count=6, **options):
    options = {"pace": (0.01, 0.05), "gamma": 0.02, "forever": True, "deadline": 1, **options}
    setup = setup_for([chain(count)], agents=count, algorithm="gossip", clock="own", **options)
    return Troubled(setup)


def after(swarm, seconds):
    end = swarm.now + seconds
    return swarm.run(lambda: swarm.now >= end)


def offers(swarm):
    return {name: device.rule.supply for name, device in sorted(swarm.devices.items())}


def test_devices_carry_on_without_the_orchestrator_and_follow_it_again():
    swarm = after(own_clocks(), 2)
    swarm.kill(ORCHESTRATOR)
    swarm.kill("5")
    swarm.post("1", {"capacity": 0.5})
    swarm.post(None, {"gamma": 0.03})
    after(swarm, 70)  # past the patience
    rules = [device.rule for device in swarm.devices.values()]
    assert all(rule.settled and sorted(rule.counted) == list("01234") for rule in rules)
    total = sum(offers(swarm).values())
    for rule in rules:
        assert rule.game.gamma == 0.03
        assert rule.supply == pytest.approx(rule.game.reply(total, rule.costs), rel=1e-3)
    assert swarm.devices["1"].rule.supply == 0.5
    assert swarm.events("changed", PROVIDER)[0]["step"] > 40

    swarm.start(ORCHESTRATOR)
    swarm.start("5")
    after(swarm, 4)
    assert all(len(device.rule.counted) == 6 for device in swarm.devices.values())
    assert abs(swarm.coordinator.step - swarm.devices["0"].steps) <= 2
    assert swarm.coordinator.step > 70 / 0.05 and swarm.coordinator.settled == 6


def test_a_device_whose_clock_was_set_back_is_counted_again():
    swarm = own_clocks(3)
    swarm.devices["2"].rule.started_at = 10**12
    after(swarm, 2).kill("2")
    after(swarm, 3).start("2")
    after(swarm, 3)
    assert error_of(swarm.setup, swarm.setup.ids, list(offers(swarm).values())) <= 1e-4


def test_a_run_does_not_stop_while_some_device_counts_others_than_the_members():
    swarm = own_clocks(forever=False, kill=["5@3"], set={"forget": 60}).run()
    swarm.assert_converged(list("01234"))
    assert swarm.ending["steps"] > 60


def test_a_device_that_hears_late_of_the_end_gives_the_offer_that_was_judged():
    swarm = own_clocks(forever=False)
    prompt = swarm.delays

    def delays(sender, receiver):
        is_stop = sender == ORCHESTRATOR and swarm.coordinator.outcome
        return [3.0] if is_stop and receiver == "0" else prompt(sender, receiver)

    swarm.delays = delays
    swarm.run()
    assert swarm.devices["0"].rule.counted == ("0",)  # it ticked on, and forgot the others
    swarm.assert_converged()
    (belief,) = swarm.events("believed", "0")
    assert (belief["counted"], belief["total"]) == (6, pytest.approx(sum(swarm.supply), rel=1e-3))
