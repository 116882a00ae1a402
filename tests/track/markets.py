"""Markets under `track`, on awkward networks and with awkward games."""

from dataclasses import replace

import numpy as np

from crowdcache.runfolder import public_settings
from crowdcache.simulator.lockstep import Lockstep
from crowdcache.solver import find_equilibrium, relative_error
from med_agent.games import terms_of
from med_agent.games.crowd import crowd_of
from med_agent.rules.track import TrackRule
from med_input import code
from tests.protocol.swarms import chain, clique, setup_for


class OneByOne(TrackRule):
    """It inherits no engine, so the simulator calls each device's rule."""


def networks(count):
    """Each is a list of steps' links, which repeats."""
    rng, line, half = np.random.default_rng(0), chain(count), count // 2
    bells = clique(range(half)) + clique(range(half, count))
    return {
        "chain": [line],
        "star": [[(0, other) for other in range(1, count)]],
        "barbell": [[*bells, (0, half)]],
        "barbell, rarely joined": [[*bells, (0, half)]] * 3 + [bells] * 12,
        "links in turn": [line[::2], line[1::2]],
        "links in turn, slowly": [line[::2]] * 5 + [line[1::2]] * 5,
        "all off at times": [line] * 5 + [[]] * 2,
        "random pairs": [rng.permutation(count).reshape(-1, 2).tolist() for _ in range(50)],
        "blinking": [[link for link in line if rng.random() < 0.7] for _ in range(50)],
    }


def tracked(links=None, **options):
    return setup_for(links, **{"algorithm": "track", **options})


def lockstep(setup):
    return Lockstep(public_settings(setup), setup)


def to_the_end(swarm):
    while swarm.outcome is None:
        swarm.step()
    return swarm


def error(swarm):
    """Against the equilibrium of the present members, values and terms."""
    values = swarm.market.devices.of(swarm.topology.rows)
    exact = find_equilibrium(swarm.market.game, values, certify=False)
    return relative_error(swarm.last.supply, exact.supply)


def sorted_by_cost(setup):
    """The cheap devices at one end of the network, so that no part resembles the whole."""
    return replace(setup, costs=setup.costs.of(np.argsort(setup.costs.h + setup.costs.q)))


def with_game(game, devices, links, **options):
    """A swarm that plays a game which has been made already."""
    count = len(next(iter(vars(devices).values())))
    setup = replace(tracked(links, agents=count, **options), market=game, costs=devices)
    crowd, name = crowd_of(game, devices), f"{type(game).__name__}#{id(game):012x}"
    code.provide(name, type(game))
    settings = replace(
        public_settings(setup),
        game=name,
        terms=terms_of(game),
        shape=crowd.shape,
        signed=crowd.signed,
    )
    return Lockstep(settings, setup)
