"""`crowdcache logs`: the logs of a run, merged by time."""

import json
import time
from pathlib import Path
from typing import Any

import click

from crowdcache import api
from crowdcache.cli import printable
from crowdcache.cli.options import json_option
from crowdcache.runfolder import Entry

_COLOURS = {"warning": "yellow", "discard": "yellow", "dropped": "yellow", "error": "red"}
_MOST_IDS = 6


@click.command(epilog="Example: crowdcache logs runs/first --agent 3 --event step --follow")
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "--agent", "agents", multiple=True, metavar="ID", help="Only this device; repeatable."
)
@click.option(
    "--event",
    "events",
    multiple=True,
    metavar="NAME",
    help="Only this kind of line, such as step, links, warning, error or end; repeatable.",
)
@click.option("--follow", "-f", is_flag=True, help="Keep printing until the run is over.")
@json_option
def command(
    run: Path, agents: tuple[str, ...], events: tuple[str, ...], follow: bool, as_json: bool
) -> None:
    """Show the logs of the run in the folder RUN, merged by time.

    Long lists are shortened; --json prints every line whole.
    """
    for entry in api.logs(run, agents, follow):
        if not events or entry["event"] in events:
            click.echo(json.dumps(entry) if as_json else _line(entry))


def _line(entry: Entry) -> str:
    moment, agent, event = entry.pop("time"), entry.pop("agent"), entry.pop("event")
    clock = f"{time.strftime('%H:%M:%S', time.localtime(moment))}.{int(moment % 1 * 1000):03}"
    trace = entry.pop("traceback", "").splitlines()
    details = " ".join(f"{key}={_value(v)}" for key, v in entry.items() if v not in (None, [], {}))
    line = printable(f"{clock} {agent or '(clock)':>7} {event:<7} {details}")
    return "\n    ".join([click.style(line, fg=_COLOURS.get(event)), *map(printable, trace)])


def _value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        more = f",+{len(value) - _MOST_IDS}" if len(value) > _MOST_IDS else ""
        return f"[{','.join(map(_value, value[:_MOST_IDS]))}{more}]"
    if isinstance(value, str) and value.replace("-", "").replace("_", "").isalnum():
        return value
    return json.dumps(value, ensure_ascii=False)
