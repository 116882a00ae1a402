"""`crowdcache summary`: the result of an earlier run."""

from pathlib import Path

import click

from crowdcache import api
from crowdcache.cli.options import json_option
from crowdcache.cli.outcome import conclude


@click.command()
@click.argument("run", type=click.Path(path_type=Path))
@json_option
def command(run: Path, as_json: bool) -> None:
    """Show the result of the run in the folder RUN, and exit as that run did.

    A deployment, or a run whose launcher was killed, has no summary.json. Its result is worked out
    from the logs, and checked against the exact equilibrium if the costs are at hand.
    """
    conclude(api.result(run), as_json)
