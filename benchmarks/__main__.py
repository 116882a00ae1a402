"""Runs the benchmarks, and prints each figure as a row of a Markdown table."""

import statistics
from collections.abc import Callable, Sequence
from functools import partial

import click

from benchmarks import in_process, soak, swarms

STEPS = {64: 100, 256: 28, 512: 22}
PAPER = ("--alpha", 20, "--beta", 0.8)
TOL = ("--tol", 0.1)
"""The stopping rules are cautious, so runs of this size end hundreds of times closer than this."""


def spread(values: Sequence[float], scale: float = 1.0) -> str:
    """The median, with the least and the most."""
    low, middle, high = (f(values) * scale for f in (min, statistics.median, max))
    digits = ",.0f" if middle >= 1000 else ".3g"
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
    for devices, steps in STEPS.items():
        run = partial(swarms.ours, devices, "--max-iterations", steps, "--tol", 1e-12)
        kinds: dict[str, Callable[[], swarms.Timing]] = {
            "floor": partial(swarms.floor, devices, steps),
            "overlapped": partial(swarms.floor, devices, steps, overlap=True),
            "still": partial(run, "--move", 0, "--no-capture"),
            "moving": partial(run, "--no-capture"),
            "capture": partial(run, "--move", 0, "--capture"),
            "CURVE": partial(run, "--move", 0, "--no-capture", "--secure"),
        }
        rounds = [{kind: measure() for kind, measure in kinds.items()} for _ in range(repeats)]
        for kind, base, most in [
            ("still", "floor", 1.25),
            ("still", "overlapped", None),
            ("moving", "still", 1.25),
            ("capture", "still", 1.25),
            ("CURVE", "still", None),
        ]:
            times = ([timings[name].iteration for timings in rounds] for name in (kind, base))
            compare(
                f"N = {devices}, ms a step: {kind} / {base}", next(times), next(times), most, 1e3
            )
        launches = [[timings[name].launch for timings in rounds] for name in ("still", "floor")]
        most = 2 if devices == 512 else None
        compare(
            f"N = {devices}, s to the first step: still / floor", launches[0], launches[1], most
        )


def flat(repeats: int) -> None:
    # A step this small keeps the run from converging.
    options = ("--alpha", 1e-4, "--max-iterations", 10_000)
    _growth("N = 32, 10,000 steps", swarms.ours(32, *options, sample_every=2).memory)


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
    private = swarms.ours(512, "--algorithm", "private", *TOL, sample_every=30)
    _result("N = 512, private", private)
    paper = swarms.ours(512, *PAPER, *TOL, sample_every=30)
    _result("N = 512, α = 20, β = 0.8", paper)
    seconds = [[sum(run.summary["seconds"].values())] for run in (private, paper)]
    compare("N = 512, s to the equilibrium: private / paper", seconds[0], seconds[1], 1 / 4)
    compare("The same in CPU seconds", [private.cpu], [paper.cpu], 1 / 4)
    still = swarms.ours(512, "--move", 0, "--max-iterations", 32, sample_every=3)
    floor = swarms.floor(512, STEPS[512]).memory
    compare("N = 512, MiB a process: still / floor", [max(still.memory)], floor, 2)
    compare("N = 512, MiB a process: moving, at most / floor", [max(paper.memory)], floor, 2)
    _growth("N = 512, α = 20, β = 0.8", paper.memory)


def largest(repeats: int) -> None:
    _result("N = 1024, private", swarms.ours(1024, "--algorithm", "private", *TOL, sample_every=60))


def _result(what: str, run: swarms.Timing) -> None:
    summary = run.summary
    row(
        what,
        f"{summary['status']} in {summary['iterations']} steps of {run.iteration * 1e3:.0f} ms, "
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


PARTS = (iteration, flat, churn, orchestrator, simulator, rounds, equilibrium, largest)
BENCHMARKS = {part.__name__: part for part in PARTS}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option("--repeats", type=click.IntRange(1), default=3, show_default=True)
def main(names: tuple[str, ...], repeats: int) -> None:
    """Run the named benchmarks, or all of them. Leave the machine otherwise idle."""
    row("Measure", "Ours", "Against", "Ratio", "At most")
    row(*["---"] * 5)
    for name in names or BENCHMARKS:
        BENCHMARKS[name](repeats)


main()
