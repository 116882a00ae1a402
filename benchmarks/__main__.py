"""Runs the benchmarks, and prints each figure as a row of a Markdown table."""

import math
import statistics
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import TypeAlias

import click

from benchmarks import in_process, soak, swarms
from benchmarks.runs import Run, whole_run

Series: TypeAlias = dict[str, list[float]]

TURNS = {64: 16, 256: 8, 512: 4}
"""The steps in a turn, at each size."""
WARM_UP = 32
"""Steps that are not timed: by then a moving device has filled its spare links."""
PAPER = ("--alpha", 20, "--beta", 0.8)
STILL = ("--move", 0, "--no-capture")
TOL = ("--tol", 0.1)
"""The stopping rules are cautious, so runs of this size end hundreds of times closer than this."""
CUT_OFF = 4.5
"""The paper's algorithm is cut off after this many times the time that `private` took."""


def spread(values: Sequence[float], scale: float = 1.0) -> str:
    """The median, with the least and the most."""
    low, middle, high = (f(values) * scale for f in (min, statistics.median, max))
    digits = ",.0f" if high >= 1000 else ".3g"
    around = f" ({low:{digits}}–{high:{digits}})" if len(values) > 1 else ""
    return f"{middle:{digits}}{around}"


def compare(
    what: str, ours: Sequence[float], base: Sequence[float], most: float | None, scale: float = 1.0
) -> None:
    """Each ratio is between neighbouring measurements, so a drifting machine affects both."""
    ratios = [a / b for a, b in zip(ours, base, strict=True)]
    verdict = ""
    if most is not None:
        verdict = f"{most:.3g}, {'met' if statistics.median(ratios) <= most else '**missed**'}"
    row(what, spread(ours, scale), spread(base, scale), spread(ratios), verdict)


def row(*cells: str) -> None:
    click.echo("| " + " | ".join(cells + ("",) * (5 - len(cells))) + " |")


def iteration(repeats: int) -> None:
    for devices, turn in TURNS.items():
        run = partial(swarms.ours, devices, turn)
        bare = partial(swarms.floor, devices, turn)
        # In two groups, since six swarms of 512 need some 20 GB.
        kinds = {"floor": bare(), "overlapped floor": bare(overlap=True)}
        kinds |= {"still": run(*STILL), "moving": run("--no-capture")}
        times, memory = _take_turns(kinds, turn, 5 * repeats, WARM_UP)
        step = partial(_pair, f"N = {devices}, ms a step", scale=1e3)
        step(times, "still", "floor", 1.25)
        step(times, "still", "overlapped floor", None)
        step(times, "moving", "still", 1.25)
        for kind in ("still", "moving"):
            most = 2 if devices == 512 else None
            _pair(f"N = {devices}, MiB a process", memory, kind, "floor", most)
        kinds = {"still": run(*STILL), "capture": run("--move", 0, "--capture")}
        times, _ = _take_turns(
            kinds | {"CURVE": run(*STILL, "--secure")}, turn, 3 * repeats, warm_up=turn
        )
        step(times, "capture", "still", 1.25)
        step(times, "CURVE", "still", None)


def _take_turns(
    kinds: Mapping[str, AbstractContextManager[swarms.Paused]], turn: int, turns: int, warm_up: int
) -> tuple[Series, Series]:
    """Each kind's seconds a step in each turn after the warm-up, and its memory at the end."""
    with ExitStack() as stack:
        paused = {kind: stack.enter_context(swarm) for kind, swarm in kinds.items()}
        times: Series = {kind: [] for kind in kinds}
        for number in range(-(warm_up // turn), turns):
            for kind, swarm in paused.items():
                seconds = swarm.take_turn()
                if number >= 0:
                    times[kind].append(seconds)
        return times, {kind: [swarm.memory() or math.nan] for kind, swarm in paused.items()}


def _pair(
    what: str, series: Series, kind: str, base: str, most: float | None, scale: float = 1.0
) -> None:
    compare(f"{what}: {kind} / {base}", series[kind], series[base], most, scale)


def launch(repeats: int) -> None:
    seconds: Series = {"ours": [], "floor": []}
    for _ in range(repeats):
        for kind, start in (("floor", swarms.floor), ("ours", swarms.ours)):
            with start(512, 1) as swarm:
                seconds[kind].append(swarm.launch)
    _pair("N = 512, s to the first step", seconds, "ours", "floor", 2)


def flat(repeats: int) -> None:
    # A step this small keeps the run from converging.
    run = whole_run(40, "--alpha", 1e-4, "--max-iterations", 10_000, sample_every=5)
    _growth("N = 40, moving, 10,000 steps", run.memory)


def _growth(what: str, samples: list[float]) -> None:
    early, late = samples[len(samples) // 4], samples[-2]
    compare(f"{what}, MiB a process: at the end / a quarter in", [late], [early], 1.05)


def churn(repeats: int) -> None:
    samples = soak.soak()
    quarter = len(samples) // 4
    for what, unit in (("memory", "MiB"), ("descriptors", "descriptors")):
        early, late = (
            [max(getattr(s, what) for s in part)]
            for part in (samples[:quarter], samples[-quarter:])
        )
        compare(f"2000 kills and joins, {unit}: last quarter / first", late, early, 1.05)


def orchestrator(repeats: int) -> None:
    step = in_process.orchestrator_step
    small, large = zip(
        *[(step(1000, 40), step(10_000)) for _ in range(2 * repeats + 1)], strict=True
    )
    compare("Orchestrator, ms a step: N = 10,000 / N = 1000", large, small, 12, 1e3)


def simulator(repeats: int) -> None:
    for devices in (512, 1024):
        for kind, move in (("still", 0), ("moving", 25)):
            pairs = [in_process.simulator_step(devices, move) for _ in range(repeats)]
            whole, product = zip(*pairs, strict=True)
            compare(f"Simulator, N = {devices}, {kind}, ms: step / product", whole, product, 2, 1e3)


def equilibrium(repeats: int) -> None:
    private = whole_run(512, "--algorithm", "private", *TOL, sample_every=30)
    _result("N = 512, private", private)
    paper = whole_run(512, *PAPER, *TOL, sample_every=30, most=CUT_OFF * private.seconds)
    _result("N = 512, α = 20, β = 0.8", paper)
    cut_off = "" if paper.summary["status"] == "converged" else ", which was cut off"
    what = f"N = 512, s to the equilibrium: private / paper{cut_off}"
    compare(what, [private.seconds], [paper.seconds], 1 / 4)
    _growth("N = 512, α = 20, β = 0.8", paper.memory)


def largest(repeats: int) -> None:
    _result("N = 1024, private", whole_run(1024, "--algorithm", "private", *TOL, sample_every=60))


def _result(what: str, run: Run) -> None:
    summary = run.summary
    row(
        what,
        f"{summary['status']} after {summary['iterations']} steps and {run.seconds:.0f} s, "
        f"error {summary['error']:.1g}, {summary['bytes'] / 1e9:.3g} GB sent, "
        f"{max(run.memory):.1f} MiB a process",
    )


def rounds(repeats: int) -> None:
    """`private` until it stops by itself, against the paper's best stopped by an oracle."""
    for devices, most_rounds, most_bytes in ((512, 1 / 4, 1 / 100), (1024, 1 / 7, 1 / 300)):
        seeds = range(1, 6)
        ours = [in_process.simulated(devices, seed, algorithm="private") for seed in seeds]
        paper = [
            in_process.simulated(devices, seed, oracle=True, alpha=20, beta=0.8) for seed in seeds
        ]
        counts = [[state.step + 1 for state in states] for states in (ours, paper)]
        compare(f"N = {devices}, rounds: private / paper", counts[0], counts[1], most_rounds)
        sizes = [[state.bytes for state in states] for states in (ours, paper)]
        compare(f"N = {devices}, GB: private / paper", sizes[0], sizes[1], most_bytes, 1e-9)
    largest = in_process.simulated(4096, 1, algorithm="private")
    compare(
        "N = 4096, rounds: private / the paper's table", [largest.step + 1], [18734], 1200 / 18734
    )


PARTS = (iteration, launch, flat, churn, orchestrator, simulator, rounds, equilibrium, largest)
BENCHMARKS = {part.__name__: part for part in PARTS}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--repeats", type=click.IntRange(1, 4), default=3, show_default=True)
def main(names: tuple[str, ...], repeats: int) -> None:
    """Run the named benchmarks, or all of them. Leave the machine otherwise idle."""
    row("Measure", "Ours", "Against", "Ratio", "At most")
    row(*["---"] * 5)
    for name in names or BENCHMARKS:
        BENCHMARKS[name](repeats)


main()
