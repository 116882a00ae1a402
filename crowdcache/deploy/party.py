"""What the `agent` and `orchestrator` commands share: their input, and how they end."""

import json
import resource
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import click

from crowdcache.cli import printable
from crowdcache.deploy import paths
from med_wire.journal import LOG_FILE
from med_wire.station import EXIT_CODES, Abandoned, interrupt_on_signals
from med_wire.swarm import Swarm

_Command: TypeAlias = Callable[..., None]

run_argument = click.argument("run", type=click.Path(path_type=Path))
insecure_option = click.option(
    "--insecure", is_flag=True, help="Allow plain text beyond loopback, if the swarm has no keys."
)


def address_option(
    flag: str, read: Callable[[str], str], **settings: Any
) -> Callable[[_Command], _Command]:
    """An option whose value is what `read` makes of an address."""

    def convert(ctx: click.Context, param: click.Parameter, text: str | None) -> str | None:
        try:
            return None if text is None else read(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
        except OSError as error:
            raise click.BadParameter(f"cannot look up {text!r}: {error.strerror}") from None

    return click.option(flag, metavar="HOST[:PORT]", callback=convert, **settings)


@contextmanager
def reading_input() -> Iterator[None]:
    """Whatever goes wrong in this block is the input's fault, and nothing has been started."""
    try:
        yield
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    except OSError as error:
        raise click.UsageError(f"{error.filename}: {error.strerror}") from None


def last_entry(folder: Path) -> dict[str, Any]:
    """The last line of the log in `folder`; empty if there is none, or it was cut short."""
    try:
        with (folder / LOG_FILE).open("rb") as file:
            return dict(json.loads(b"".join(deque(file, maxlen=1))))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def refuse_finished(run: Path, name: str) -> None:
    """A party that was cut off may start again; one that saw the end would mix two runs' logs."""
    folder = run / paths.logs(name)
    if last_entry(folder).get("status") in ("converged", "not_converged"):
        raise ValueError(f"{folder} holds a finished run; write another with crowdcache deploy")


def say(line: str) -> None:
    click.echo(printable(line), err=True)


def play(swarm: Swarm, part: Callable[[], tuple[str, str]]) -> NoReturn:
    """Run `part`, which returns a status and a few words on it, and exit by that status."""
    _allow_descriptors(len(swarm.ids))
    interrupt_on_signals()
    try:
        status, words = part()
    except Abandoned as error:
        status, words = "failed", str(error)
    prefix = "" if status == "converged" else "crowdcache: "
    say(f"{prefix}{status.replace('_', ' ')}: {words}")
    sys.exit(EXIT_CODES.get(status, EXIT_CODES["failed"]))


def _allow_descriptors(devices: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 3 * devices + 64
    if soft != resource.RLIM_INFINITY and soft < wanted:
        most = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
