"""`crowdcache topology`: the links that a scenario gives, and whether they connect."""

import json
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import click
import numpy as np

from crowdcache.cli import warn
from crowdcache.cli.layout import print_facts, print_table
from crowdcache.cli.options import json_option, scenario_options
from crowdcache.runfolder import public_settings
from crowdcache.scenario import Scenario, Setup, prepare
from crowdcache.scenario.setup import listed
from med_input import InputError
from mobility import Network
from mobility.arrays import Flags, Ints
from mobility.graph import Survey, joining_range, parts, survey

LISTED_STEPS = 10
PICTURES = (".png", ".svg", ".pdf")


@click.command()
@click.option(
    "--steps",
    type=click.IntRange(1, 10**9),
    metavar="K",
    help=f"List and sum up the first K steps. Left out: {LISTED_STEPS} are listed, and a trace's "
    "whole pass or 1000 steps of a model are summed up.",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    is_flag=False,
    flag_value="topology.png",
    metavar="[FILE]",
    help="Draw a map, as PNG, SVG or PDF. With no FILE: topology.png.",
)
@json_option
@scenario_options
def command(scenario: Scenario, steps: int | None, plot: Path | None, as_json: bool) -> None:
    """Show the links that a scenario gives, step by step, and whether they connect.

    With --json, prints a line a step, with its nodes and links.
    """
    if plot and plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot {plot} must end in one of {', '.join(PICTURES)}")
    if plot and not plot.parent.is_dir():
        raise InputError(f"--plot {plot}: there is no folder {plot.parent}")
    setup = prepare(scenario)
    for warning in setup.warnings:
        warn(warning)
    graphs = enumerate(islice(_graphs(setup), steps or LISTED_STEPS))
    if as_json:
        ids = np.array(setup.ids, dtype=object)
        for step, (present, links) in graphs:
            line = {"step": step, "nodes": ids[present].tolist(), "links": ids[links].tolist()}
            click.echo(json.dumps(line))
    else:
        print_facts(_facts(setup.network, survey(setup.network, steps)))
        click.echo()
        print_table([{"step": step} | _counts(*graph) for step, graph in graphs])
    if plot:
        _draw(setup.network, steps, plot)


def _graphs(setup: Setup) -> Iterator[tuple[Flags, Ints]]:
    """At each step, who is running under the scenario's faults, and the links among them."""
    swarm = public_settings(setup)
    for step, frame in enumerate(setup.network.frames()):
        absent = swarm.absent(step).union(name for name, at in swarm.kill if at == step)
        present = np.array([device not in absent for device in setup.ids])
        yield present, frame.links[present[frame.links].all(axis=1)]


def _counts(present: Flags, links: Ints) -> dict[str, float]:
    devices = int(present.sum())
    return {
        "devices": devices,
        "links": len(links),
        "mean degree": round(2 * len(links) / devices, 2),
        "parts": len(np.unique(parts(len(present), links)[present])),
    }


def _facts(network: Network, seen: Survey) -> dict[str, str]:
    span = "one step" if seen.steps == 1 else f"{seen.steps} steps"
    facts = {"Network": network.description, "Devices": str(seen.devices)}
    if seen.duration:
        facts["Duration"] = f"{seen.duration:g} s a pass"
    facts["Mean degree"] = f"{seen.mean_degree:.3g} over {span}"
    facts["Parts"] = f"{seen.parts_at_start} at the start, {seen.parts} over {span}"
    if seen.window:
        facts["Connects"] = f"yes, over windows of B = {seen.window}"
        return facts
    facts["Connects"] = "never" if seen.complete else f"not within {span}"
    facts["Left apart"] = listed(seen.strangers)
    if metres := joining_range(network, next(network.frames())):
        facts["Joining range"] = f"--range {math.ceil(metres)} connects them at the start"
    return facts


def _draw(network: Network, steps: int | None, path: Path) -> None:
    from crowdcache.experiments.figures import figure  # matplotlib is slow to import
    from crowdcache.experiments.maps import draw_network

    with figure(path) as drawn:
        draw_network(drawn, network, steps or network.steps or 1)
    click.echo(f"The map is in {click.format_filename(path)}", err=True)
