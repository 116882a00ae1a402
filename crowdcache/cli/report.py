"""`crowdcache report`: a run as one HTML page."""

import json
from pathlib import Path

import click
from rich.console import Console
from rich.filesize import decimal

from crowdcache.cli import printable, program
from crowdcache.cli.options import json_option, trust_option
from crowdcache.report import write_report


@click.command(epilog="Example: crowdcache report runs/first")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Where to write the page.  [default: RUN/report.html]",
)
@click.option("--no-audit", is_flag=True, help="Leave out the privacy audit, and save its time.")
@trust_option
@json_option
def command(run: Path, out: Path | None, no_audit: bool, trust_code: bool, as_json: bool) -> None:
    """Write the run in the folder RUN as one HTML page that works offline.

    It has a map to play, each device's history and log, the curves and the privacy audit. It holds
    the devices' supplies, but neither their private values nor the seed.
    """
    with Console(stderr=True).status("Reading the run"):
        page = write_report(run, out, not no_audit, trust_code)
    size = page.stat().st_size
    if as_json:
        click.echo(json.dumps({"report": str(page), "bytes": size}))
    else:
        click.echo(printable(f"Wrote {page} ({decimal(size)}). Open it in a browser."))
        if program() == "crowdcache":  # else this is a container, whose paths are its own
            click.echo(f"  {page.resolve().as_uri()}")
