"""Links among members who sit in the network's seats."""

import itertools
import random

from med_wire.swarm import Swarm
from mobility import Network
from orchestrator.topology import Topology
from tests.protocol.swarms import Timetable, clique


def test_members_hear_those_in_their_own_seat_and_in_linked_ones():
    chance = random.Random(1)
    for _ in range(100):
        pairs = chance.sample(clique(range(5)), chance.randint(0, 8))
        network = Network(tuple("01234"), False, "", Timetable([pairs]))
        seats = {name: chance.choice(network.ids) for name in "abcd"}
        swarm = Swarm((*network.ids, *seats), seats=seats)
        topology = Topology(network, swarm)
        topology.admit(chance.sample(swarm.ids, chance.randint(0, 9)))
        rows = [int(swarm.seat(name)) for name in topology.members]
        expected = [
            [i, j]
            for (i, a), (j, b) in itertools.combinations(enumerate(rows), 2)
            if a == b or (min(a, b), max(a, b)) in pairs
        ]
        assert topology.links().tolist() == expected
