"""The orchestrator publishes changes, and the devices' lists still follow the network."""

from itertools import islice

from med_wire.messages import Step
from orchestrator.topology import neighbour_lists
from tests.protocol.swarms import Troubled, setup_for


def test_changes_add_up_to_the_network_though_messages_repeat_and_overtake():
    setup = setup_for(agents=24, move=60, log_every=1, max_iterations=30)
    swarm = Troubled(setup, jitter=0.01, repeats=0.3).run()
    logged = {(n, f["step"]): f["neighbours"] for n, e, f in swarm.logged if n and e == "step"}
    for step, frame in enumerate(islice(setup.network.frames(), 30)):
        expected = neighbour_lists(setup.ids, frame.links)
        assert [logged[name, step] for name in setup.ids] == expected


def test_only_changes_are_published():
    links = [[(0, 1), (1, 2)], [(0, 1), (0, 2)]]
    swarm = Troubled(setup_for(links, agents=3, max_iterations=2)).run()
    news = [(list(step.gained), step.lost) for step in swarm.messages(Step) if step.step == 1]
    assert news == [(["2"], ()), ([], ("2",)), (["0"], ("1",))]
