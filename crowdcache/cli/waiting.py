"""Opening a run folder that another command is about to write."""

import time
from pathlib import Path

import click

from crowdcache.cli import printable
from crowdcache.runfolder import RunFolder
from med_input import InputError

_POLL_SECONDS = 0.1


def await_folder(path: Path, seconds: float, trust_code: bool) -> RunFolder:
    """The run in `path`, once it opens. Raises InputError, with the cause, after `seconds`."""
    give_up_at, announced = time.monotonic() + seconds, False
    while True:
        try:
            RunFolder.open(path)
            break
        except InputError:
            if path.is_file() or time.monotonic() >= give_up_at:
                raise
        if not announced:
            click.echo(printable(f"Waiting up to {seconds:g} s for a run in {path}"), err=True)
            announced = True
        time.sleep(_POLL_SECONDS)
    return RunFolder.open(path, trust_code)
