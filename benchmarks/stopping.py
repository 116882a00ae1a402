"""How many steps a run takes to stop, beside how many it needed. Counts, so any machine will do.

The recorded movements are read from the folder that CROWDCACHE_DATA names, and left out without it.
"""

import os
from pathlib import Path
from typing import Any

from benchmarks.table import row
from crowdcache.scenario import Scenario, prepare
from crowdcache.simulator import steps
from crowdcache.solver import equilibrium, relative_error

TOLERANCES = (1e-2, 1e-4, 1e-6)
DATA = Path(os.environ.get("CROWDCACHE_DATA") or Path(__file__).parents[2] / "shared" / "data")
MELBOURNE = DATA / "eua-melbourne-users.csv"
CONFERENCE = DATA / "face2face-ws16-contacts.dat"


def stopping(repeats: int) -> None:
    """Walks, with a seed for each repeat; real positions; and real contacts."""
    for agents in (32, 128):
        _measure(f"walk, {agents} devices", repeats, agents=agents)
    if MELBOURNE.exists():
        _measure("Melbourne, 64 devices", 1, positions=MELBOURNE, agents=64)
    if CONFERENCE.exists():
        _measure("WS16, 40 devices", 1, trace=CONFERENCE, agents=40, largest_group=True)


def stopping_large(repeats: int) -> None:
    """The paper's 512 devices, and everyone at the conference."""
    _measure("walk, 512 devices", 1, agents=512)
    if CONFERENCE.exists():
        _measure("WS16, 138 devices", 1, trace=CONFERENCE)


def count_steps(scenario: Scenario) -> tuple[int, int, bool]:
    """The steps taken; those after which the error stayed within the tolerance; and whether the
    run did stop, and within it."""
    setup = prepare(scenario)
    exact, needed = equilibrium(setup.costs, setup.game).supply, 1
    for state in steps(setup):
        within = relative_error(state.supply, exact) <= scenario.tol
        needed = needed if within else state.step + 2
        if state.outcome:
            break
    return state.step + 1, needed, state.settled and within


def _measure(what: str, seeds: int, **options: Any) -> None:
    """A row for each tolerance, which shows the seed that is furthest from the target."""
    for tol in TOLERANCES:
        counts = [count_steps(Scenario(seed=1 + s, tol=tol, **options)) for s in range(seeds)]
        taken, needed, _ = max(counts, key=lambda count: (count[0] - 30) / count[1])
        met = taken <= 1.5 * needed + 30 and all(right for _, _, right in counts)
        verdict = f"1.5 and 30 steps, {'met' if met else '**missed**'}"
        cells = f"{taken:,}", f"{needed:,}", f"{taken / needed:.2f}", verdict
        row(f"Steps to stop at {tol:g}, and needed: {what}", *cells)
