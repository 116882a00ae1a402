"""`crowdcache summary`: the result of an earlier run, or of one that is going on."""

from pathlib import Path

import click

from crowdcache import api
from crowdcache.cli.options import json_option, trust_option
from crowdcache.cli.outcome import conclude


@click.command()
@click.argument("run", type=click.Path(path_type=Path))
@trust_option
@json_option
def command(run: Path, trust_code: bool, as_json: bool) -> None:
    """Show the result of the run in the folder RUN, and exit as that run did.

    A run that is still going, or whose launcher was killed, has no summary.json. Its result so far
    is worked out from the logs, and checked against the exact equilibrium if the private values
    are at hand.
    """
    conclude(api.result(run, trust_code), as_json)
