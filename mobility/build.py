"""From a scenario's options to a network."""

import hashlib
import math
from pathlib import Path

import numpy as np

from mobility.arrays import Floats
from mobility.errors import InputError
from mobility.models import find_model
from mobility.network import Network
from mobility.roaming import Roaming

CAMPUS = np.array([[33.414585, -111.939926], [33.430918, -111.926184]])


def build_network(
    *,
    agents: int | None,
    seed: int,
    positions: Path | None = None,
    trace: Path | None = None,
    range_m: tuple[float, float] = (150, 200),
    move: float = 25,
    mobility: str = "walk",
    step_seconds: float | None = None,
    repeat: bool = True,
    largest_group: bool = False,
) -> Network:
    """The network that these options describe."""
    from mobility.readers.positions import read_positions

    if trace is not None:
        raise InputError("traces are not read yet")
    find_model(mobility)
    ids, ranges, geographic = None, None, True
    if positions is None:
        start, origin = _on_campus(agents or 32, seed), "drawn on the paper's campus"
    else:
        places = read_positions(positions)
        if agents and agents > len(places.points):
            raise InputError.at(positions, None, f"has {len(places.points)} devices, not {agents}")
        start, origin = places.points[:agents], f"from {positions.name}"
        ids, geographic = places.ids and places.ids[:agents], places.geographic
        ranges = None if places.ranges is None else places.ranges[:agents]
    count = len(start)
    if ranges is None:
        ranges = np.random.default_rng(_derived(seed, "ranges")).uniform(*range_m, count)
    source = Roaming(
        start, np.arange(count), ranges, geographic, mobility, move, _derived(seed, "moves")
    )
    return Network(
        ids or tuple(map(str, range(count))), ids is not None, f"{count} devices {origin}", source
    )


def _derived(seed: int, purpose: str) -> int:
    return int.from_bytes(hashlib.sha256(f"mobility {purpose} {seed}".encode()).digest()[:16])


def _on_campus(count: int, seed: int) -> Floats:
    size = (CAMPUS[1] - CAMPUS[0]) * math.sqrt(min(count / 512, 1))
    rng = np.random.default_rng(_derived(seed, "positions"))
    points: Floats = CAMPUS.mean(axis=0) + size * rng.uniform(-0.5, 0.5, (count, 2))
    return points
