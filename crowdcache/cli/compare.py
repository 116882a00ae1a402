"""`crowdcache compare`: algorithms or finished runs, side by side."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import click

from crowdcache.cli import printable
from crowdcache.cli.layout import print_facts, print_table
from crowdcache.cli.options import ScenarioCommand, json_option, scenario_options, trust_option
from crowdcache.cli.tasks import jobs_option, task_progress
from crowdcache.comparison import Comparison, compare
from crowdcache.scenario import Scenario


@click.command(
    cls=ScenarioCommand,
    epilog="Example: crowdcache compare --algorithms dcrowdcache-m,private,track --seeds 5",
)
@click.argument("runs", nargs=-1, type=click.Path(path_type=Path), metavar="[RUN]...")
@click.option(
    "--algorithms",
    metavar="A,B,…",
    help="Names or FILE.py:NAME, each with options of its own as in dcrowdcache-m+beta=0.5.",
)
@click.option("--seeds", type=int, metavar="K", help="Seeds for each, from --seed or 1 upward.")
@click.option("--audit", is_flag=True, help="Add the audit's verdict. Simulating is then slower.")
@jobs_option
@trust_option
@json_option
@scenario_options
def command(
    scenario: Scenario,
    runs: tuple[Path, ...],
    algorithms: str | None,
    seeds: int | None,
    audit: bool,
    jobs: int | None,
    trust_code: bool,
    as_json: bool,
) -> None:
    """Simulate a scenario under several algorithms and seeds, or compare the finished runs RUN.

    Prints a table, and writes it as CSV, with a figure of error against steps and against bytes,
    into the folder that --out names.
    """
    if not runs and not algorithms:
        raise click.UsageError("give run folders, or --algorithms A,B")
    if runs and (seeds is not None or replace(scenario, out=None) != Scenario()):
        raise click.UsageError("finished runs take no --seeds, and no scenario option but --out")
    with task_progress("compare") as progress:
        found = compare(
            runs or scenario,
            algorithms or (),
            1 if seeds is None else seeds,
            audit=audit,
            out=scenario.out,
            jobs=jobs,
            trust_code=trust_code,
            progress=progress,
        )
    if as_json:
        click.echo(json.dumps(found.to_json()))
    else:
        _show(found)


def _show(found: Comparison) -> None:
    rows = found.in_words()
    width = sum(2 + max(len(key), *(len(row[key]) for row in rows)) for key in rows[0]) - 2
    if width <= shutil.get_terminal_size().columns:
        print_table(rows)
    else:
        for row in rows:
            print_facts(row)
            click.echo()
    if any(row["runs"] > 1 for row in found.table):
        click.echo("\nEach figure is the mean ± the standard deviation of an algorithm's runs.")
    if "needed" in rows[0]:
        click.echo("Needed: the steps after which the logged error stayed within the tolerance.")
    click.echo(printable(f"Tables and figure.pdf are in {found.folder}"))
