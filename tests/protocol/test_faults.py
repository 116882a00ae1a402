"""What mobile devices do to a run, in virtual time."""

import struct
from functools import partial

import pytest

from med_wire.codec import encode
from med_wire.messages import ORCHESTRATOR, Degree, Done, Estimates, Stop
from tests.protocol.swarms import ALGORITHMS, Troubled, chain, clique, setup_for

each_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


def swarm_of_five(algorithm, **options):
    return Troubled(setup_for([clique(range(5))], agents=5, algorithm=algorithm, **options))


@each_algorithm
@pytest.mark.parametrize("events", range(0, 50, 7))
def test_a_device_dies_at_any_point_of_a_step(algorithm, events):
    swarm = swarm_of_five(algorithm).run_to_step(6)
    for _ in range(events):
        swarm.advance()
    swarm.kill("0")
    swarm.run().assert_converged("1234")
    assert list(swarm.ending["dropped"]) == ["0"]


@each_algorithm
def test_a_frozen_device_is_dropped_and_comes_back(algorithm):
    swarm = swarm_of_five(algorithm).run_to_step(6)
    swarm.freeze("2")
    swarm.run_to_step(9)
    assert "2" not in swarm.coordinator.roster.members
    swarm.thaw("2")
    swarm.jitter = 0.2  # slow enough for it to say hello before the rest are done
    swarm.run().assert_converged()


def test_a_stall_of_most_devices_drops_none():
    swarm = swarm_of_five("private").run_to_step(6)
    swarm.jitter = 0.2  # or the steps would race on while the links that timed out are rested
    for name in "0123":
        swarm.freeze(name)
        swarm.at(3 * swarm.swarm.deadline, partial(swarm.thaw, name))
    swarm.run().assert_converged()
    assert not [fields for _, event, fields in swarm.logged if event == "dropped"]


@each_algorithm
def test_no_convergence_while_devices_cannot_reach_each_other(algorithm):
    swarm = swarm_of_five(algorithm).run_to_step(3)
    swarm.jitter = 0.01
    swarm.sides = {"0": "a", "1": "a", "2": "b", "3": "b", "4": "b"}
    swarm.run_to_step(300)
    assert swarm.coordinator.outcome is None and swarm.coordinator.stop_rule.parts == 2
    swarm.sides = {}
    swarm.run().assert_converged()


@each_algorithm
def test_one_dead_link_is_routed_around(algorithm):
    swarm = swarm_of_five(algorithm)
    swarm.sides = {"0": "a", "1": "b"}
    assert swarm.run(lambda: swarm.coordinator.outcome).now < 1.5 * swarm.swarm.deadline_of(0)
    swarm.run().assert_converged()


@each_algorithm
def test_no_convergence_while_out_of_range(algorithm):
    apart = clique(range(3)) + clique(range(3, 6))
    swarm = Troubled(
        setup_for([apart] * 300 + [clique(range(6))] * 300, agents=6, algorithm=algorithm)
    )
    swarm.run().assert_converged()
    assert swarm.ending["steps"] > 300


@each_algorithm
def test_a_death_that_splits_a_still_network_is_reported(algorithm):
    swarm = Troubled(setup_for([chain(5)], agents=5, algorithm=algorithm, kill=[("2", 4)])).run()
    assert (swarm.ending["cause"], swarm.ending["parts"]) == ("split", [["0", "1"], ["3", "4"]])


@each_algorithm
def test_losses_cost_far_less_than_a_deadline_each(algorithm):
    swarm = swarm_of_five(algorithm, drop=0.2, join=[("4", 100)]).run_to_step(50)
    before = swarm.now
    assert (swarm.run_to_step(100).now - before) / 50 < swarm.swarm.deadline / 200
    swarm.run().assert_converged()


@each_algorithm
def test_slow_links_do_not_flood_with_requests(algorithm):
    quick, slow = swarm_of_five(algorithm).run(), swarm_of_five(algorithm)
    slow.jitter = 0.1
    slow.run().assert_converged()
    assert len(slow.sent) / slow.ending["steps"] < 1.5 * len(quick.sent) / quick.ending["steps"]


@each_algorithm
def test_a_restarted_orchestrator_carries_on(algorithm):
    swarm = swarm_of_five(algorithm).run_to_step(9)
    swarm.kill(ORCHESTRATOR)
    swarm.at(swarm.now + 20, partial(swarm.start, ORCHESTRATOR))
    swarm.run().assert_converged()
    epochs = [f["step"] for name, event, f in swarm.logged if (name, event) == ("", "epoch")]
    assert epochs == [0, 10]


def test_devices_give_up_on_a_dead_orchestrator():
    swarm = swarm_of_five("private").run_to_step(9)
    swarm.kill(ORCHESTRATOR)
    assert not swarm.run().devices
    assert swarm.swarm.patience < swarm.now < swarm.swarm.patience + swarm.swarm.deadline


def test_stray_messages_are_dropped_logged_and_bounded():
    swarm = swarm_of_five("dcrowdcache-m").run_to_step(5)
    swarm.run(lambda: swarm.devices["0"].steps == 6)
    strays = {
        "stale": Degree("1", 2, 4),
        "not a neighbour": Degree("nobody", 5, 4),
        "does not fit this epoch": Estimates("1", 5, struct.pack("<d", 1e9)),
        "unexpected type": Stop("1", 5, "converged"),
    }
    flood = [Degree("1", step, 4) for step in range(100, 5000)]
    for message in [*strays.values(), Degree("1", 5, 4), Degree("1", 5, 4), *flood]:
        swarm.deliver("0", encode(message))
    swarm.deliver(ORCHESTRATOR, encode(Done("nobody", 5, True, ())))
    assert len(swarm.devices["0"].clock._early) <= 15
    assert swarm.run().supply == swarm_of_five("dcrowdcache-m").run().supply
    logged = {fields["why"] for _, event, fields in swarm.logged if event == "discard"}
    assert logged == {*strays, "duplicate", "too many early messages", "unknown device"}


def test_a_slow_swarm_is_not_buried_in_requests():
    swarm = Troubled(setup_for([clique(range(20))], agents=20, max_iterations=1))
    slow = 0.8 * swarm.swarm.deadline  # of the first round's whole allowance
    swarm.delays = lambda *ends: [1e-4 if ORCHESTRATOR in ends else slow]
    swarm.run(lambda: swarm.now > 3 * slow)
    assert swarm.ending["steps"] == 1
    assert not [fields for _, event, fields in swarm.logged if event == "warning"]
    sent = swarm.taps["0"].counts
    assert sent["resend"][0] <= 3 * 2 * 19


@each_algorithm
@pytest.mark.parametrize("drop", [0, 0.2])
def test_a_device_that_keeps_pausing_makes_the_run_slow_and_nothing_else(algorithm, drop):
    swarm = Troubled(setup_for([chain(4)], agents=4, algorithm=algorithm, drop=drop, tol=0.1))

    def pause():
        if not swarm.coordinator.outcome:
            swarm.freeze("1")
            swarm.at(swarm.now + 0.47 * swarm.swarm.deadline, partial(swarm.thaw, "1"))
            swarm.at(swarm.now + 0.47 * swarm.swarm.deadline + 0.02 + drop, pause)

    swarm.run_to_step(1)
    pause()
    swarm.run().assert_converged()
    assert len(swarm.events("epoch")) == 1
    assert {tuple(fields["slow"]) for fields in swarm.events("warning")} == {("1",)}


def test_a_device_that_cannot_hear_the_orchestrator_is_dropped():
    swarm = swarm_of_five("dcrowdcache-m").run_to_step(3)
    swarm.run(lambda: swarm.devices["0"].steps == 4)
    swarm.delays = lambda sender, receiver: [] if receiver == "0" else [1e-4]
    swarm.run().assert_converged("1234")
    assert not swarm.events("dropped")[0]["planned"]
