"""The orchestrator and the simulator in one process, and `private` against the paper's best."""

from benchmarks import in_process
from benchmarks.runs import Run, whole_run
from benchmarks.table import compare, row

PAPER = ("--alpha", 20, "--beta", 0.8)
TOL = ("--tol", 0.1)
CUT_OFF = 4.5
"""The paper's algorithm is cut off after this many times the time that `private` took."""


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


def rounds(repeats: int) -> None:
    """`private` until it stops by itself, against the paper's best stopped by an oracle."""
    for devices, most_steps, most_bytes in ((512, 1 / 4, 1 / 100), (1024, 1 / 7, 1 / 300)):
        seeds = range(1, 6)
        ours = [in_process.simulated(devices, seed, algorithm="private") for seed in seeds]
        paper = [
            in_process.simulated(devices, seed, oracle=True, alpha=20, beta=0.8) for seed in seeds
        ]
        counts = [[state.step + 1 for state in states] for states in (ours, paper)]
        compare(f"N = {devices}, steps: private / paper", counts[0], counts[1], most_steps)
        sizes = [[state.bytes for state in states] for states in (ours, paper)]
        compare(f"N = {devices}, GB: private / paper", sizes[0], sizes[1], most_bytes, 1e-9)
    largest = in_process.simulated(4096, 1, algorithm="private")
    compare(
        "N = 4096, steps: private / the paper's table", [largest.step + 1], [18734], 1200 / 18734
    )


def equilibrium(repeats: int) -> None:
    """The same two as real processes."""
    with whole_run(512, "--algorithm", "private", *TOL, every=30) as private:
        _result("N = 512, private", private)
    with whole_run(512, *PAPER, *TOL, every=30, most=CUT_OFF * private.seconds) as paper:
        _result("N = 512, α = 20, β = 0.8", paper)
    cut_off = "" if paper.summary["status"] == "converged" else ", which was cut off"
    what = f"N = 512, s to the equilibrium: private / paper{cut_off}"
    compare(what, [private.seconds], [paper.seconds], 1 / 4)


def _result(what: str, run: Run) -> None:
    summary = run.summary
    row(
        what,
        f"{summary['status']} after {summary['iterations']} steps and {run.seconds:.0f} s, "
        f"error {summary['error']:.1g}, {summary['bytes'] / 1e9:.3g} GB sent, "
        f"{max(run.memory):.1f} MiB a device, {run.mishaps} wrong drops and dead links",
    )
