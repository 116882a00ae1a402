"""Results as aligned plain text, the same on a terminal and in a pipe."""

from collections.abc import Mapping, Sequence

import click
from rich.cells import cell_len

from crowdcache.cli import printable


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for label, value in facts.items():
        click.echo(f"{click.style(label.ljust(width), bold=True)}  {printable(value)}")


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """Rows that share their keys, with text to the left and numbers to the right."""
    columns = []
    for key, first in rows[0].items():
        cells = [key.replace("_", " "), *(_cell(row[key]) for row in rows)]
        width = max(map(cell_len, cells))
        padded = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        columns.append([c + pad if isinstance(first, str) else pad + c for c, pad in padded])
    for number, line in enumerate(zip(*columns, strict=True)):
        click.secho("  ".join(line).rstrip(), bold=number == 0)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.5g}"
    return "-" if value is None else printable(str(value))
