"""The options that commands share."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click
from click.core import ParameterSource

from crowdcache.scenario import ALGORITHMS, TRANSPORTS, Scenario

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")

_DEFAULT = Scenario()

# Flag, type, metavar and help. `Scenario` holds the defaults and the checks.
_OPTIONS: list[tuple[str, type, str, str]] = [
    ("--scenario", str, "FILE", "A TOML file of these options. Flags win over it."),
    ("--agents", int, "N", "Number of devices: 32, or all in a file. With a file, its first N."),
    ("--seed", int, "S", "Makes the run repeatable. Drawn costs follow from it: keep it secret."),
    ("--devices", str, "FILE", "CSV with id,q,h,capacity. Left out: drawn as in the paper."),
    ("--positions", str, "FILE", "Starting positions. Left out: drawn on the paper's campus."),
    ("--trace", str, "FILE", "Recorded movement or contacts, in place of a mobility model."),
    ("--range", str, "M|MIN:MAX", "Radio range in metres. [default: {range[0]:g}:{range[1]:g}]"),
    ("--move", float, "M", "Most metres per axis per step; 0 stands still. [default: {move:g}]"),
    (
        "--mobility",
        str,
        "MODEL",
        "walk, waypoint, gauss-markov or MODULE:NAME. [default: {mobility}]",
    ),
    ("--step-seconds", float, "T", "Trace time per iteration. Left out: chosen from the trace."),
    ("--repeat/--no-repeat", bool, "", "Start a trace again when it ends. [default: repeat]"),
    ("--largest-group/--all-groups", bool, "", "Keep only the largest group that ever connects."),
    ("--max-price", float, "P", "The price is P − G × total supply. [default: {max_price:g}]"),
    ("--gamma", float, "G", "The fall in price for each GB on offer. [default: {gamma:g}]"),
    ("--algorithm", str, "NAME", f"{', '.join(ALGORITHMS)}. [default: {_DEFAULT.algorithm}]"),
    ("--alpha", float, "A", "The paper's step size. Left out: each device takes a safe one."),
    ("--beta", float, "B", "The momentum of dcrowdcache-m. Left out: one that converges."),
    ("--tol", float, "T", "Relative error at which a run has converged. [default: {tol:g}]"),
    ("--max-iterations", int, "K", "Give up after K iterations. [default: {max_iterations}]"),
    ("--transport", str, "|".join(TRANSPORTS), "Between local processes. [default: {transport}]"),
    ("--secure/--no-secure", bool, "", "Encrypt and authenticate every link (CURVE)."),
    ("--capture/--no-capture", bool, "", "Record all messages, or none. Left out: the first few."),
    ("--kill", list, "ID@STEP", "Kill a device at a step. Repeatable."),
    ("--join", list, "ID@STEP", "Start a device late, or again after a kill. Repeatable."),
    ("--drop", float, "P", "Lose each message between devices with probability P."),
    ("--deadline", float, "SECONDS", "Silence before a device is dropped. Left out: grows with N."),
    ("--log-every", int, "K", "Log each K-th step. Left out: long runs are thinned."),
    ("--out", str, "DIR", "The run folder. Left out: a new one under runs/."),
]


def scenario_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give `command` every scenario option, and pass it the result as `scenario`."""

    @functools.wraps(command)
    def with_scenario(scenario: str | None, **arguments: Any) -> None:
        source = click.get_current_context().get_parameter_source
        flags = {field.name: arguments.pop(field.name) for field in fields(Scenario)}
        given = {k: v for k, v in flags.items() if source(k) is not ParameterSource.DEFAULT}
        chosen = Scenario(**given) if scenario is None else Scenario.from_file(scenario, **given)
        command(scenario=chosen, **arguments)

    decorated: Callable[..., None] = with_scenario
    for flag, kind, metavar, text in reversed(_OPTIONS):
        decorated = click.option(
            flag,
            type=str if kind is list else kind,
            multiple=kind is list,
            metavar=metavar or None,
            help=text.format_map(vars(_DEFAULT)),
        )(decorated)
    return decorated
