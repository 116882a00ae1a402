"""From a scenario's options to a network."""

import hashlib
import math
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from med_input import limits
from med_input.errors import InputError
from mobility.arrays import Floats
from mobility.models import MODELS, find_model
from mobility.network import Network
from mobility.readers import read_positions, read_trace
from mobility.readers.positions import Places
from mobility.recordings import Journeys, Recording, numbered
from mobility.roaming import Roaming
from mobility.stepping import Stepped, step_journeys, step_meetings

CAMPUS = np.array([[33.414585, -111.939926], [33.430918, -111.926184]])
"""The south-west and north-east corners of the paper's area."""
CAMPUS_DEVICES = 512
DEFAULT_AGENTS = 32
DEFAULT_RANGE = (150, 200)


def build_network(
    *,
    agents: int | None,
    seed: int,
    positions: Path | None = None,
    trace: Path | None = None,
    range_m: tuple[float, float] = DEFAULT_RANGE,
    move: float = 25,
    mobility: str = "walk",
    step_seconds: float | None = None,
    repeat: bool = True,
) -> Network:
    """The network that these options describe, or an `InputError` that says what is wrong.

    `agents` takes the first devices of a file, or says how many to draw. A `trace` replaces
    `positions`, `move` and `mobility`. Ranges in a file hold unless `range_m` is changed.
    """
    _check(agents, range_m, move, step_seconds)
    draw = _Draw(seed, range_m)
    if trace is None:
        return _modelled(positions and Path(positions), agents, draw, mobility, float(move))
    if positions is not None:
        raise InputError("give --positions or --trace, not both: a trace has its own positions")
    return _recorded(Path(trace), agents, draw, step_seconds, repeat)


@dataclass(frozen=True)
class _Draw:
    """All that is left to chance. Each purpose has a stream of its own."""

    seed: int
    range_m: tuple[float, float]

    def seed_for(self, purpose: str) -> int:
        """Hashed, since the saved network holds it, and the caller's seed may also draw costs."""
        digest = hashlib.sha256(f"mobility {purpose} {self.seed}".encode()).digest()
        return int.from_bytes(digest[:16])

    def ranges(self, count: int) -> Floats:
        return np.random.default_rng(self.seed_for("ranges")).uniform(*self.range_m, count)

    def places(self, count: int) -> Places:
        # On the whole campus, few devices would be too far apart to connect.
        size = (CAMPUS[1] - CAMPUS[0]) * math.sqrt(min(count / CAMPUS_DEVICES, 1))
        offsets = np.random.default_rng(self.seed_for("places")).uniform(-0.5, 0.5, (count, 2))
        return Places(None, CAMPUS.mean(axis=0) + size * offsets, True, None)


def _check(
    agents: int | None, range_m: tuple[float, float], move: float, step_seconds: float | None
) -> None:
    """Each test is written so that NaN fails it."""
    if agents is not None and not 1 <= agents <= limits.DEVICES:
        raise InputError(f"--agents must be from 1 to {limits.DEVICES:,}, not {agents}")
    low, high = range_m
    if not 0 < low <= high <= limits.METRES:
        raise InputError(f"--range needs 0 < MIN ≤ MAX ≤ {limits.METRES:g} m, not {low:g}:{high:g}")
    if not 0 <= move <= limits.METRES:
        raise InputError(f"--move must be from 0 to {limits.METRES:g} m, not {move:g}")
    if step_seconds is not None and not 0 < step_seconds <= limits.SECONDS:
        raise InputError(f"--step-seconds must be a positive time, not {step_seconds:g}")


def _modelled(
    path: Path | None, agents: int | None, draw: _Draw, model: str, move: float
) -> Network:
    find_model(model)
    places = draw.places(agents or DEFAULT_AGENTS) if path is None else read_positions(path)
    held = len(places.points)
    count = held if path is None else _how_many(path, agents, held)
    facts = [
        _devices(count, held)
        + (" drawn on the paper's campus" if path is None else f" from {_name(path)}"),
        f"{model}, up to {move:g} m a step" if move else "standing still",
        *places.notes,
    ]
    ranges = draw.ranges(count)
    if places.ranges is not None and tuple(draw.range_m) == DEFAULT_RANGE:
        ranges = places.ranges[:count]
        facts.append("ranges from the file")
    elif places.ranges is not None:
        facts.append("--range in place of the file's ranges")
    start, seed = places.points[:count], draw.seed_for("moves")
    source = Roaming(start, np.arange(count), ranges, places.geographic, model, move, seed)
    ids = places.ids[:count] if places.ids else numbered(count)
    network = Network(ids, places.ids is not None, "; ".join(facts), source)
    if model not in MODELS:
        list(islice(network.frames(), 3))  # a faulty model should fail before anything starts
    return network


def _recorded(
    path: Path, agents: int | None, draw: _Draw, seconds: float | None, repeat: bool
) -> Network:
    format_name, recording = read_trace(path)
    held = len(recording.ids)
    count = _how_many(path, agents, held)
    if count < held:
        recording = recording.first(count)
    seconds = seconds and float(seconds)
    if isinstance(recording, Journeys):
        stepped = step_journeys(recording, draw.ranges(count), draw.range_m[0], seconds)
        format_name += " in degrees" if recording.geographic else " in metres"
    else:
        stepped = step_meetings(recording, seconds)
    origin = f"{_devices(count, held)} from {_name(path)} ({format_name})"
    description = "; ".join((origin, _timing(recording, stepped, repeat), *recording.notes))
    return Network(
        recording.ids, recording.named, description, stepped.source, stepped.seconds, repeat
    )


def _how_many(path: Path, agents: int | None, held: int) -> int:
    if agents is not None and agents > held:
        raise InputError.at(path, None, f"holds {_devices(held, held)}, but --agents is {agents}")
    return agents or held


def _devices(count: int, held: int) -> str:
    devices = f"{held:,} device{'s' * (held != 1)}"
    return devices if count == held else f"the first {count:,} of {devices}"


def _name(path: Path) -> str:
    return "".join(filter(str.isprintable, path.absolute().name))


def _timing(recording: Recording, stepped: Stepped, repeat: bool) -> str:
    if stepped.source.still:
        return "the links never change"
    timing = f"{stepped.source.steps:,} steps"
    if stepped.seconds is not None:
        duration = round(recording.end - recording.start, 1)
        timing = f"{duration:,.12g} s as {timing} of {stepped.seconds:,.9g} s"
    if stepped.skipped:
        timing += f" ({stepped.skipped:,} more, with nothing in them, are skipped)"
    return timing + (", then it repeats" if repeat else ", then the last one stays")
