"""How `run`, `simulate` and `summary` end: the result, what to try next, and an exit code."""

import json
import shlex
import sys
from collections.abc import Callable
from typing import NoReturn

import click
from rich.filesize import decimal

from crowdcache.cli import printable
from crowdcache.cli.layout import print_facts
from crowdcache.cli.live import live_progress
from crowdcache.progress import Watcher
from crowdcache.runfolder import Interrupted, Result, RunFolder
from crowdcache.scenario import Scenario
from med_wire.station import EXIT_CODES, interrupt_on_signals

_MOST_DROPPED = 8


def perform(job: Callable[[Scenario, Watcher], Result], scenario: Scenario, as_json: bool) -> None:
    interrupt_on_signals()
    try:
        with live_progress() as watch:
            result = job(scenario, watch)
    except Interrupted as interruption:
        result = interruption.result
    conclude(result, as_json)


def conclude(result: Result, as_json: bool) -> NoReturn:
    if as_json:
        click.echo(json.dumps(result.to_json()))
    else:
        _show(result)
    if not result.converged:
        status = result.status.replace("_", " ")
        click.echo(f"crowdcache: {status}: {printable(result.reason or '')}", err=True)
    sys.exit(EXIT_CODES[result.status])


def _show(result: Result) -> None:
    error = "unknown without the costs" if result.error is None else f"{result.error:.2g}"
    seconds = result.seconds
    facts = {
        "Status": f"{result.status.replace('_', ' ')} "
        f"({result.algorithm}, {len(result.supply)} devices)",
        "Price": f"{result.price:.6g} per GB",
        "Total supply": f"{result.total_supply:.6g} GB",
        "Iterations": f"{result.iterations} in {seconds['iterate']:.1f} s, "
        f"after {seconds['startup']:.1f} s to start",
        "Error": f"{error} (tolerance {result.tol:g})",
        "Traffic": f"{result.messages:,} messages, {decimal(result.bytes)} between devices",
        "Logs": str(result.folder / "agents"),
    }
    print_facts(facts)
    for name, why in list(result.dropped.items())[:_MOST_DROPPED]:
        click.echo(printable(f"Device {name} was dropped {why}"))
    if len(result.dropped) > _MOST_DROPPED:
        click.echo(f"summary.json names {len(result.dropped) - _MOST_DROPPED} more")
    for note in result.notes:
        click.echo(printable(f"Note: {note}"))
    if result.converged:
        _suggest(result)


def _suggest(result: Result) -> None:
    folder = shlex.quote(str(result.folder))
    device = shlex.quote(next(iter(result.supply)))
    tries = {f"logs {folder} --agent {device}": "what one device did"}
    if RunFolder.open(result.folder).swarm.capture_steps:
        tries[f"audit {folder}"] = "what its messages gave away"
    tries[f"report {folder}"] = "the run as a page"
    width = max(map(len, tries))
    click.echo("\nTry next:")
    for arguments, purpose in tries.items():
        click.echo(printable(f"  crowdcache {arguments.ljust(width)}  # {purpose}"))
