"""`simulate --algorithm track` with 10,000 and with 100,000 moving devices, run folder included."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import crowdcache
import crowdcache.simulator.tracking  # so that no import is timed
from benchmarks.table import compare, row, target
from crowdcache.report import write_report

SIZES = (10_000, 100_000)
TOL = 1e-2
FRAMES = 20
SHORT_RUN = 200


class Cost(NamedTuple):
    """Seconds are the processor's, which for one thread on an idle machine are the clock's."""

    steps: int
    error: float | None
    step_seconds: float
    """The whole run, from drawing the devices to the summary, over its steps."""
    link_seconds: float
    """Moving the devices and finding one step's links, and nothing else."""
    peak_bytes: int
    folder_bytes: int
    report_seconds: float
    report_bytes: int


def scale(repeats: int, steps: int | None = SHORT_RUN, sizes: tuple[int, int] = SIZES) -> None:
    """The cost of a step, over the first `steps`. One repeat is made: each takes minutes."""
    small, large = (_in_own_process(devices, steps) for devices in sizes)
    for devices, cost in zip(sizes, (small, large), strict=True):
        what = f"N = {devices:,}"
        row(f"{what}: steps, and the error after them", f"{cost.steps:,}", f"{cost.error:.2g}")
        compare(
            f"{what}: a step, and its links, ms", [cost.step_seconds], [cost.link_seconds], 3, 1e3
        )
    target(f"N = {sizes[1]:,}: peak memory, GiB", [large.peak_bytes / 2**30], 8)
    growth = f"N = {sizes[1]:,} beside {sizes[0]:,}"
    compare(f"{growth}: a step, ms", [large.step_seconds], [small.step_seconds], 12, 1e3)
    compare(f"{growth}: memory, MB", [large.peak_bytes], [small.peak_bytes], 12, 1e-6)
    compare(f"{growth}: run folder, MB", [large.folder_bytes], [small.folder_bytes], 12, 1e-6)
    page = f"{large.report_bytes / 1e6:.3g} MB in {large.report_seconds:.0f} s"
    row(f"N = {sizes[1]:,}: the report", page)


def scale_to_the_end(repeats: int) -> None:
    """The same, until the swarm stops itself."""
    scale(repeats, steps=None)


def measure(devices: int, steps: int | None, out: Path) -> Cost:
    scenario = crowdcache.Scenario(
        agents=devices, algorithm="track", grow_campus=True, tol=TOL, seed=1, steps=steps, out=out
    )
    started = time.process_time()
    result = crowdcache.simulate(scenario)
    seconds = time.process_time() - started
    if result.status != ("finished" if steps else "converged"):
        raise RuntimeError(f"N = {devices} ended {result.status}: {result.reason}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    frames = crowdcache.topology(scenario).frames()
    started = time.process_time()
    for frame in islice(frames, FRAMES):
        len(frame.links)  # they are found when first asked for
    link_seconds = (time.process_time() - started) / FRAMES
    size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    started = time.process_time()
    page = write_report(out)
    return Cost(
        steps=result.iterations,
        error=result.error,
        step_seconds=seconds / result.iterations,
        link_seconds=link_seconds,
        peak_bytes=peak,
        folder_bytes=size,
        report_seconds=time.process_time() - started,
        report_bytes=page.stat().st_size,
    )


def _in_own_process(devices: int, steps: int | None) -> Cost:
    """So that the peak of memory is this run's alone."""
    fresh = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1, fresh) as pool:
        return pool.submit(measure, devices, steps, Path(scratch, "run")).result()
