"""The figures in docs/inputs.md. Not a test: run `python -m tests.mobility.measure --help`."""

import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from pathlib import Path

import click
import numpy as np

from mobility import build_network

DEVICES = 1000


def moments(rows: int) -> Iterator[tuple[int, list[list[float]]]]:
    """Each second, with where every device is."""
    rng = np.random.default_rng(1)
    points = rng.uniform(0, 2000, (DEVICES, 2))
    for second in range(rows // DEVICES):
        points += rng.uniform(-2, 2, points.shape)
        yield second, points.round(2).tolist()


def gps(rows: int) -> Iterator[str]:
    yield "id,time,lat,lon\n"
    for second, points in moments(rows):
        now = np.datetime64("2024-05-01T00:00:00") + second
        when = f"{now}Z"
        for device, (x, y) in enumerate(points):
            yield f"d{device},{when},{52 + y / 1e5:.7f},{13 + x / 1e5:.7f}\n"


def sumo(rows: int) -> Iterator[str]:
    yield "<fcd-export>\n"
    for second, points in moments(rows):
        yield f'<timestep time="{second}.00">\n'
        for device, (x, y) in enumerate(points):
            yield f'<vehicle id="v{device}" x="{x}" y="{y}" angle="90.00" speed="1.50"/>\n'
        yield "</timestep>\n"
    yield "</fcd-export>\n"


def ns2(rows: int) -> Iterator[str]:
    for second, points in moments(rows):
        for device, (x, y) in enumerate(points):
            if second == 0:
                yield f"$node_({device}) set X_ {x}\n$node_({device}) set Y_ {y}\n"
            yield f'$ns_ at {second}.0 "$node_({device}) setdest {x} {y} 1.5"\n'


def contacts(rows: int) -> Iterator[str]:
    rng = np.random.default_rng(1)
    for slot in range(rows // DEVICES):
        for device, onward in enumerate(rng.integers(1, 50, DEVICES).tolist()):
            yield f"{20 * slot}\t{device}\t{(device + onward) % DEVICES}\n"


FORMATS: dict[str, Callable[[int], Iterator[str]]] = {
    write.__name__: write for write in (gps, sumo, ns2, contacts)
}


def reading_cost(path: Path) -> str:
    began = time.process_time()
    build_network(agents=None, seed=1, trace=path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{time.process_time() - began:.1f} s of CPU, {peak:.0f} MiB at the peak"


@click.group()
def main() -> None:
    """Measure in CPU time, which other work on the machine disturbs least."""


@main.command()
@click.argument("name", type=click.Choice(list(FORMATS)))
@click.argument("rows", type=int)
def read(name: str, rows: int) -> None:
    """Write a trace of ROWS rows, and build its network in a process of its own."""
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as pool:
        path = Path(folder) / "trace"
        with path.open("w") as file:
            file.writelines(FORMATS[name](rows))
        cost = pool.submit(reading_cost, path).result()
        click.echo(f"{name}, {rows:,} rows, {path.stat().st_size / 2**20:.0f} MiB: {cost}")


@main.command()
def frames() -> None:
    """Time a step of the walk at the paper's density: the median of 15 interleaved rounds."""
    walks = {}
    with tempfile.TemporaryDirectory() as folder:
        for count in (512, 1000, 4096, 10_000):
            side = 0.015 * np.sqrt(count / 512)  # the campus's area, in degrees, for each 512
            points = np.random.default_rng(1).uniform(0, side, (count, 2))
            points += (33.42, -111.93)
            path = Path(folder) / "positions"
            np.savetxt(path, points, delimiter=",", header="lat,lon", comments="")
            walks[count] = build_network(agents=None, seed=1, positions=path).frames()
    rounds: dict[int, list[float]] = {count: [] for count in walks}
    for _ in range(15):
        for count, walk in walks.items():
            began = time.process_time()
            steps = sum(1 for _ in islice(walk, 20))
            rounds[count].append((time.process_time() - began) / steps)
    for count, seconds in rounds.items():
        click.echo(f"{count:,} devices: {1000 * np.median(seconds):.2f} ms a step")


if __name__ == "__main__":
    main()
