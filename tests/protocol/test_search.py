"""Seeded schedules of faults, events and paces: no hang, no offer out of bounds, and no false
`converged`. `Troubled` checks each offer, and gives up on a run that does not end."""

import itertools
import os
import random
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import networkx
import numpy as np
import pytest

from med_agent.rules.private import masks
from med_agent.rules.private import rule as private_rule
from med_wire.changes import Change
from med_wire.messages import ORCHESTRATOR, PROVIDER
from tests.commands import REPOSITORY
from tests.protocol.swarms import ALGORITHMS, Troubled, error_of, setup_for

KINDS = [(algorithm, None) for algorithm in (*ALGORITHMS, "track")] + [("track", 0.15)]


def draw_events(chance, setup):
    """A live market's settings, and the setup as it stands once every change is made."""
    name, other = chance.sample(setup.ids, 2)
    gone = chance.randint(1, 20)
    plan = {chance.choice(["kill", "leave"]): ((name, gone),)}
    if chance.random() < 0.5:
        plan["join"] = ((name, gone + chance.randint(1, 10)),)
    gamma, h = setup.game.gamma * chance.uniform(0.5, 2), chance.uniform(0, 0.3)
    changes = [
        Change(chance.randint(0, 30), None, {"gamma": gamma}),
        Change(chance.randint(0, 30), other, {"h": h}),
    ]
    values = {**vars(setup.costs), "h": np.where(np.array(setup.ids) == other, h, setup.costs.h)}
    final = replace(
        setup, market=replace(setup.game, gamma=gamma), costs=type(setup.costs)(**values)
    )
    last = max(change.step for change in changes)
    return {"live": True, "changes": changes, "last_change": last, **plan}, final


def add_faults(chance, swarm, victims):
    """Up to four, at random moments."""

    def cut(sides):
        swarm.sides = sides

    def restart(name):
        if not (swarm.coordinator and swarm.coordinator.outcome):
            swarm.start(name)

    for _ in range(chance.randint(1, 4)):
        name, at = chance.choice(victims), chance.uniform(0, 1.5)
        server = chance.choice([ORCHESTRATOR, PROVIDER] if swarm.provider else [ORCHESTRATOR])
        halves = {device: chance.randrange(2) for device in swarm.swarm.ids}
        start, end = chance.choice(
            [
                (partial(swarm.kill, name), lambda: None),
                (partial(swarm.kill, name), partial(restart, name)),
                (partial(swarm.freeze, name), partial(swarm.thaw, name)),
                (partial(swarm.kill, server), partial(restart, server)),
                (partial(swarm.freeze, server), partial(swarm.thaw, server)),
                (partial(cut, halves), partial(cut, {})),
                (partial(cut, {**halves, server: 0}), partial(cut, {})),
            ]
        )
        swarm.at(at, start)
        swarm.at(at + chance.uniform(0.01, 3), end)


@contextmanager
def seeded_secrets():
    """`private` draws its keys and noise from the system, but a failure must be repeatable."""
    chance, load = random.Random(0), masks.X25519PrivateKey.from_private_bytes
    keys = SimpleNamespace(from_private_bytes=load, generate=lambda: load(chance.randbytes(32)))
    with (
        patch.multiple(masks, X25519PrivateKey=keys, _chance=chance),
        patch.multiple(private_rule, _chance=chance),
    ):
        yield


@seeded_secrets()
def play_schedule(seed):
    chance = random.Random(seed)
    algorithm, pace = KINDS[seed % len(KINDS)]
    setup = final = setup_for(
        agents=chance.randint(3, 5),
        seed=seed,
        algorithm=algorithm,
        gamma=10 ** chance.uniform(-4, -1.5),
        tol=1e-2,
        range=chance.choice([90, 200]),
        move=40,
        drop=chance.choice([0, 0, 0.2]),
        deadline=1,
    )
    events = {}
    if seed % 2:
        events, final = draw_events(chance, setup)
    swarm = Troubled(setup, seed, 0.02, chance.choice([0, 0.05]), pace=pace, **events)
    survivor = chance.choice([name for name in setup.ids if name not in swarm.swarm.absent(99)])
    add_faults(chance, swarm, [name for name in setup.ids if name != survivor])
    ending, supply = play_to_the_end(swarm)
    assert ending["status"] == "converged", (seed, ending)
    assert error_of(final, ending["members"], supply) <= 1e-2, seed
    return swarm.logged


def play_to_the_end(swarm):
    """The orchestrator's last line, and the offers with which its members end. One that has not
    heard of the end two seconds later, being frozen or cut off, is told then."""
    devices = {}

    def over():
        devices.update({name: device for name, device in swarm.devices.items() if device.steps})
        return swarm.coordinator and swarm.coordinator.outcome

    ending = swarm.run(over).ending
    coordinator, until = swarm.coordinator, swarm.now + 2
    swarm.run(lambda: swarm.now > until or swarm.coordinator is not coordinator)
    last_lines = [devices[name].end(ending["status"]).events[-1] for name in ending["members"]]
    return ending, [line.supply for line in last_lines]


def batches(start, stop, *marks):
    return [pytest.param(first, marks=marks) for first in range(start, stop, 20)]


@pytest.mark.parametrize("first", batches(0, 120) + batches(120, 400, pytest.mark.slow))
def test_fault_search(first):
    for seed in range(first, first + 20):
        play_schedule(seed)


def test_a_schedule_is_the_same_in_every_process():
    program = f"from {__name__} import play_schedule as play; print(*map(play, range(10)))"

    def logs(hash_seed):
        environment = {**os.environ, "PYTHONHASHSEED": hash_seed}
        command = [sys.executable, "-c", program]
        return subprocess.check_output(command, cwd=REPOSITORY, env=environment, timeout=240)

    assert logs("1") == logs("2")


def play_schedule_on_own_clocks(seed):
    """The orchestrator may also be away for most of the run."""
    chance = random.Random(seed)
    setup = final = setup_for(
        agents=chance.randint(3, 6),
        seed=seed,
        algorithm="gossip",
        clock="own",
        pace=(0.03, chance.choice([0.03, 0.15])),
        gamma=10 ** chance.uniform(-4, -1),
        tol=1e-4,
        range=chance.choice([90, 200]),
        move=40,
        drop=chance.choice([0, 0.3]),
        delay=chance.choice([0, 5]),
        deadline=1,
        max_iterations=1500,
        one_way=(one_way := chance.choice([0, 0, 0.3])),
    )
    events = {}
    if seed % 2:
        events, final = draw_events(chance, setup)
    swarm = Troubled(setup, seed, 0.02, chance.choice([0, 0.05]), **events)
    survivor = chance.choice([name for name in setup.ids if name not in swarm.swarm.absent(99)])
    add_faults(chance, swarm, [name for name in setup.ids if name != survivor])
    if seed % 3 == 0:
        lost_at = chance.uniform(0.1, 0.4)
        swarm.at(lost_at, partial(swarm.kill, ORCHESTRATOR))
        swarm.at(lost_at + 8, lambda: swarm.coordinator or swarm.start(ORCHESTRATOR))
    ending, supply = play_to_the_end(swarm)
    if ending["status"] != "converged":  # one-way links may leave a device that nobody hears
        assert one_way and not is_strongly_connected(swarm.swarm, ending["members"]), (seed, ending)
        return
    assert error_of(final, ending["members"], supply) <= 1e-4, seed


def is_strongly_connected(swarm, members):
    arcs = [pair for pair in itertools.permutations(members, 2) if swarm.carries(*pair)]
    return networkx.is_strongly_connected(networkx.DiGraph(arcs))


@pytest.mark.parametrize("first", batches(0, 40) + batches(40, 200, pytest.mark.slow))
def test_fault_search_on_own_clocks(first):
    for seed in range(first, first + 20):
        play_schedule_on_own_clocks(seed)
