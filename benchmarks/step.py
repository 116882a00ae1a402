"""A step of real processes: against the floor, with options, and against another checkout."""

import json
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import TypeAlias

from benchmarks import swarms
from benchmarks.runs import HERE, command, effort, pss
from benchmarks.table import compare

Figures: TypeAlias = dict[tuple[str, str], list[float]]
"""By measure and kind of swarm."""

TURNS = {64: 16, 256: 8, 512: 4}
"""The steps in a turn, at each size."""
WARM_UP = 24
"""Steps that are not timed: by then a moving device has filled its spare links."""
STILL, MOVING = ("--move", 0, "--no-capture"), ("--no-capture",)
TIME, CPU, WAKE_UPS = "ms a step", "µs of CPU a device a step", "wake-ups a device a step"
MEMORY, LAUNCH = "MiB a device", "s to the first step"


def floor(repeats: int) -> None:
    for devices, turn in TURNS.items():
        ours = partial(swarms.ours, devices, turn)
        kinds = {"floor": swarms.floor(devices, turn), "still": ours(*STILL)}
        figures = take_turns(kinds | {"moving": ours(*MOVING)}, devices, turn, 2 * repeats - 1)
        show = partial(_show, figures, devices)
        show(TIME, "still", "floor", 1.5)
        show(TIME, "moving", "still", 1.2)
        show(CPU, "still", "floor", None)
        show(WAKE_UPS, "still", "floor", None)
        show(MEMORY, "still", "floor", None)
        show(MEMORY, "moving", "floor", 2)
        show(LAUNCH, "still", "floor", None)


def options(repeats: int, devices: int = 64) -> None:
    """What a full capture costs, and encryption."""
    ours = partial(swarms.ours, devices, 16)
    kinds = {"capture": ours("--move", 0, "--capture"), "CURVE": ours(*STILL, "--secure")}
    figures = take_turns({"still": ours(*STILL), **kinds}, devices, 16, 2 * repeats - 1)
    _show(figures, devices, TIME, "capture", "still", 1.25)
    _show(figures, devices, TIME, "CURVE", "still", None)


def beside(repeats: int, other: Path, devices: int = 64) -> None:
    """`run` and `simulate` on the storage game, here and in the checkout `other`.

    One launch is too noisy for so tight a limit, and a longer one would log fewer of its steps.
    """
    sides = {"here": HERE, "there": other}
    orders = [list(sides), list(reversed(sides))]
    for label, flags in (("still", STILL), ("moving", MOVING)):
        figures: Figures = defaultdict(list)
        for order in orders * repeats:
            kinds = {
                f"{label} {side}": swarms.ours(devices, 16, *flags, checkout=sides[side])
                for side in order
            }
            for key, values in take_turns(kinds, devices, 16, 15).items():
                figures[key] += values
        for measure in (TIME, CPU):
            _show(figures, devices, measure, f"{label} here", f"{label} there", 1)
    for size, steps in ((devices, 3000), (8 * devices, 200)):
        # Nine pairs can be off by a tenth, on a machine whose speed drifts.
        runs = [
            {side: _simulate(size, steps, sides[side]) for side in order}
            for order in orders * 10 * repeats
        ]
        for index, (what, scale) in enumerate(((TIME, 1e3 / steps), ("s for the command", 1))):
            here, there = ([run[side][index] for run in runs] for side in sides)
            compare(f"simulate, N = {size}, {what}: here / there", here, there, 1, scale)


def _simulate(devices: int, steps: int, checkout: Path) -> tuple[float, float]:
    """Seconds for the steps, and for the whole command. So small a step size never converges."""
    with tempfile.TemporaryDirectory() as scratch:
        flags = "--alpha", 1e-3, "--max-iterations", steps
        arguments = command(devices, Path(scratch, "run"), *flags, verb="simulate")
        started = time.monotonic()
        summary = json.loads(subprocess.run(arguments, capture_output=True, cwd=checkout).stdout)
        if summary["iterations"] != steps:
            raise RuntimeError(f"{arguments} ended early in {checkout}: {summary['reason']}")
        return summary["seconds"]["iterate"], time.monotonic() - started


def take_turns(
    kinds: Mapping[str, AbstractContextManager[swarms.Paused]], devices: int, turn: int, turns: int
) -> Figures:
    """Each kind's figures for each turn after the warm-up, and its memory at the end."""
    figures: Figures = defaultdict(list)
    with ExitStack() as stack:
        paused = {kind: stack.enter_context(swarm) for kind, swarm in kinds.items()}
        for _ in range(-(-WARM_UP // turn)):
            for swarm in paused.values():
                swarm.take_turn()
        for _ in range(turns):
            for kind, swarm in paused.items():
                before = effort(swarm.parent)
                figures[TIME, kind].append(1e3 * swarm.take_turn())
                after = effort(swarm.parent)
                figures[CPU, kind].append(1e6 * (after[0] - before[0]) / devices / turn)
                figures[WAKE_UPS, kind].append((after[1] - before[1]) / devices / turn)
        for kind, swarm in paused.items():
            figures[MEMORY, kind] = [statistics.median(pss(swarm.parent))]
            figures[LAUNCH, kind] = [swarm.launch]
    return figures


def _show(
    figures: Figures, devices: int, measure: str, kind: str, base: str, most: float | None
) -> None:
    what = f"N = {devices}, {measure}: {kind} / {base}"
    compare(what, figures[measure, kind], figures[measure, base], most)
