"""`crowdcache audit`: what crossed the wire, whether a secret did, and what can be inferred."""

import itertools
import json
import struct
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from rich.filesize import decimal

from crowdcache.audit import Audit, DeviceRow, FieldRow, Observer, audit, messages
from crowdcache.audit.result import WITHIN
from crowdcache.audit.wire import Sent
from crowdcache.cli import printable
from crowdcache.cli.layout import print_table
from crowdcache.cli.options import json_option
from crowdcache.runfolder import RunFolder
from crowdcache.scenario.setup import listed
from med_agent.rules.private import ENOUGH_PARTNERS

LEAK = 1
_IN_EVERY_MESSAGE = ("sender", "step")
_MOST_LINES = 5


@click.command(epilog="Example: crowdcache audit runs/first --coalition 3,7,12 --fail-on-leak")
@click.argument("run", type=click.Path(path_type=Path))
@click.option("--agent", metavar="ID", help="Only this device's messages and costs.")
@click.option(
    "--coalition",
    multiple=True,
    metavar="ID,…|N%",
    help="Devices that pool what they know, or a share to draw; repeatable. [default: 10%]",
)
@click.option("--full", is_flag=True, help="Show every field, every finding and every device.")
@click.option("--dump", is_flag=True, help="Print the decoded messages instead, one a line.")
@click.option("--fail-on-leak", is_flag=True, help="Exit 1 on a finding or a recovered device.")
@json_option
def command(
    run: Path,
    agent: str | None,
    coalition: tuple[str, ...],
    full: bool,
    dump: bool,
    fail_on_leak: bool,
    as_json: bool,
) -> None:
    """Audit the messages recorded in the folder RUN.

    Four observers try to work out each device's costs, Q and h, from only what they saw. The true
    costs in RUN/private score them; without that folder, the estimates are printed unscored.
    """
    folder = RunFolder.open(run)
    if dump:
        if fail_on_leak or coalition:
            raise click.UsageError(
                "--dump runs no attack; leave out --fail-on-leak and --coalition"
            )
        for sent in messages(folder, agent):
            click.echo(_dumped(sent, as_json))
        return
    found = audit(folder, agent=agent, coalition=_coalition(coalition, folder.swarm.ids))
    if as_json:
        click.echo(json.dumps(found.to_json()))
    else:
        for section in (_what_crossed, _secrets, _inferences, _verdict):
            section(found, full)
    if fail_on_leak and found.leaks:
        sys.exit(LEAK)


def _coalition(values: Sequence[str], ids: Sequence[str]) -> list[str] | float | None:
    """An id may hold a comma or look like a share, so a value that is an id is taken as one."""
    if len(values) == 1 and values[0] not in ids and (values[0][-1:] == "%" or "." in values[0]):
        with suppress(ValueError):
            return float(values[0].removesuffix("%")) / (100 if values[0][-1] == "%" else 1)
    groups = ([value] if value in ids else value.split(",") for value in values)
    return [name if name in ids else name.strip() for group in groups for name in group] or None


def _what_crossed(found: Audit, full: bool) -> None:
    seen = found.coverage
    extent = f"All {seen.sent:,} messages, in {seen.steps:,} steps."
    if seen.recorded < seen.sent:
        extent = (
            f"The first {seen.steps:,} steps were recorded: {seen.recorded:,} of "
            f"{seen.sent:,} messages (--capture keeps all)."
        )
    _heading("1. What crossed?", extent)
    if found.agent is not None:
        _say(f"Below are those that device {found.agent} sent or was sent.")
    rows = [row for row in found.fields if full or not _routine(row)]
    width = max((len(f"{row.message}.{row.field}") for row in rows), default=0)
    for route, group in itertools.groupby(sorted(rows, key=_route), _route):
        click.secho(f"{route:<{width + 2}}{'count':>9}{'bytes':>10}  reveals", dim=True)
        for row in group:
            name = f"{row.message}.{row.field}"
            _say(f"  {name:<{width}}{row.count:>9,}{_size(row.bytes):>10}  {row.reveals}")
    if not full:
        bare = sorted({row.message for row in found.fields} - {row.message for row in rows})
        only = f" (all there is to {' and '.join(bare)})" if bare else ""
        _say(f"Every message also names its sender and step{only}; --full lists these.")
    if seen.cut_short:
        _say(f"Captures cut short, as by a kill: {listed(seen.cut_short)}.")
    if seen.missing:
        _say(f"No capture, so not audited: {listed(seen.missing)}.")


def _secrets(found: Audit, full: bool) -> None:
    secret = [finding for finding in found.findings if finding.kind in ("secret", "capacity")]
    answer = "Yes." if secret else "No device's Q, h or C was found in what it sent."
    if not found.scored:
        answer = "Not searched: the true costs are not in private/."
    click.echo()
    _heading("2. Did a secret cross as it is?", answer)
    senders: dict[str, list[str]] = {}
    for finding in found.findings:
        when = f", first at step {finding.step} ({finding.count:,} in all)" if full else ""
        senders.setdefault(finding.what + when, []).append(finding.device or "(orchestrator)")
    for what, names in itertools.islice(senders.items(), None if full else _MOST_LINES):
        who = f"Device {listed(names)}" if len(names) == 1 else f"Devices {listed(names)} each"
        _say(f"  {who} sent {what}.", fg="red")
    if not full and len(senders) > _MOST_LINES:
        _say(f"  … and {len(senders) - _MOST_LINES} more; --full lists them.")


def _inferences(found: Audit, full: bool) -> None:
    click.echo()
    meaning = f"Recovered means both costs, Q and h, within {WITHIN:.0%}."
    unscored = "Unscored. Solved means that the attack's own check passed."
    _heading("3. What can be inferred?", meaning if found.scored else unscored)
    observers = {**found.observers, "baseline": found.baseline}
    print_table([_score(name, observer, found.scored) for name, observer in observers.items()])
    rows = [(name, row) for name, observer in found.observers.items() for row in observer.rows]
    if not full and found.agent is None:
        solved = [(name, row) for name, row in rows if row.basis == "exact"]
        rows = [] if found.scored else solved[:_MOST_LINES]
    if rows:
        click.echo()
        print_table([_estimate(name, row, found.scored) for name, row in rows])
    _say(f"The coalition is {listed(found.coalition)}. --full or --agent ID shows each estimate.")


def _verdict(found: Audit, full: bool) -> None:
    click.echo()
    if few := found.few_partners:
        names = listed(list(few), len(few) if full else _MOST_LINES)
        _say(f"Too few masking partners (under {ENOUGH_PARTNERS}, who could unmask it): {names}.")
        for name, partners in few.items() if full or found.agent is not None else ():
            _say(f"  device {name}: {listed(partners) or 'none'}")
    for note in found.notes:
        _say(f"Note: {note}.")
    _heading("Verdict:", f"{found.verdict}.")
    if found.leaks and found.algorithm != "private":
        _say("--algorithm private reaches the same equilibrium, and sends only masked sums.")
    elif found.algorithm == "private":
        _say("Every device still learns the price, and so the total supply.")


def _score(name: str, observer: Observer, scored: bool) -> dict[str, str]:
    row = {"observer": name, "sees": observer.sees}
    if not scored:
        return {**row, "solved": f"{observer.solved} of {observer.devices}"}
    interval = "{:.0%} to {:.0%}".format(*observer.interval) if observer.interval else "-"
    return {
        **row,
        "recovered": f"{observer.recovered} of {observer.devices}",
        "95% interval": interval,
        "median Q error": _error(observer.median_q_error),
        "h error": _error(observer.median_h_error),
    }


def _estimate(observer: str, row: DeviceRow, scored: bool) -> dict[str, object]:
    errors = {"Q error": _error(row.q_error), "h error": _error(row.h_error)} if scored else {}
    return {
        "observer": observer if row.by is None else f"{observer} {row.by}",
        "device": row.device,
        "Q": row.q,
        "h": row.h,
        "C": row.capacity,
        **errors,
        "from": row.method,
    }


def _dumped(sent: Sent, as_json: bool) -> str:
    fields = dict(sent.fields)
    if sent.type == "estimates":
        with suppress(KeyError, TypeError, struct.error):
            fields["values"] = [value for (value,) in struct.iter_unpack("<d", fields["values"])]
    if as_json:
        ends = {"from": sent.sender or None, "to": [name or None for name in sent.receivers]}
        return json.dumps({"step": sent.step, **ends, "type": sent.type, "fields": _plain(fields)})
    sender, *receivers = (name or "(orchestrator)" for name in (sent.sender, *sent.receivers))
    rest = {name: value for name, value in fields.items() if name not in _IN_EVERY_MESSAGE}
    body = json.dumps(_plain(rest), ensure_ascii=False)
    return printable(f"{sent.step} {sender} → {','.join(receivers)} {sent.type} {body}")


def _plain(value: Any) -> Any:
    """Whatever msgpack decoded, as something that JSON can hold."""
    match value:
        case dict():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case bytes():
            return value.hex()
        case None | str() | int():
            return value
        case float() if abs(value) < float("inf"):
            return value
    return repr(value)


def _routine(row: FieldRow) -> bool:
    return row.declared and row.field in _IN_EVERY_MESSAGE


def _route(row: FieldRow) -> str:
    if row.sender == row.receiver:
        return "between devices"
    return "to orchestrator" if row.receiver == "orchestrator" else "from orchestrator"


def _size(count: int) -> str:
    return decimal(count) if count >= 1000 else f"{count} B"


def _error(error: float | None) -> str:
    if error is None:
        return "-"
    return f"{error:.0e}" if error < 1e-3 else f"{error:.1%}" if error < 0.1 else f"{error:.0%}"


def _heading(question: str, answer: str) -> None:
    click.echo(f"{click.style(question, bold=True)} {printable(answer)}")


def _say(line: str, fg: str | None = None) -> None:
    click.secho(printable(line), fg=fg)
