"""How results show in a notebook: a table and a plot, with users' text kept as text."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

from crowdcache.facts import facts_of
from crowdcache.figures import BLUE, ORANGE, figure
from crowdcache.runfolder import Result, RunFolder

_LEFT = ' style="text-align:left"'


def table_html(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows that share their keys, under those keys."""
    if not rows:
        return ""
    head = _row("th", [key.replace("_", " ") for key in rows[0]])
    return f"<table>{head}{''.join(_row('td', row.values()) for row in rows)}</table>"


def figure_html(drawn: Figure, description: str = "A plot of the table above") -> str:
    image = BytesIO()
    drawn.savefig(image, format="png", dpi=100)
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def result_html(result: Result) -> str:
    facts = facts_of(result, RunFolder.open(result.folder).swarm)
    if remarks := [*filter(None, [result.reason]), *result.notes]:
        facts["Notes"] = "; ".join(remarks)
    table = f"<table>{''.join(_row('td', pair) for pair in facts.items())}</table>"
    history = result.history
    if not history:
        return table
    keys = [key for key in history[0] if key.startswith("price") and history[-1][key] is not None]
    title = "Price" if keys else "Total supply"
    keys = keys or [key for key in history[0] if key.startswith("total_supply")]
    with figure() as drawn:
        drawn.set_size_inches(8, 2.8)
        left, right = drawn.subplots(1, 2)
        steps = [row["step"] for row in history]
        for key in keys:
            left.plot(steps, [row[key] for row in history], color=BLUE, linewidth=1.2)
        right.plot(steps, [row["error"] or None for row in history], color=ORANGE, linewidth=1.2)
        left.set(title=title, xlabel="step")
        right.set(title="Error", xlabel="step")
        if any(row["error"] for row in history):
            right.set_yscale("log")
        return table + figure_html(drawn, f"{title} and error at each step")


def _row(tag: str, cells: Iterable[Any]) -> str:
    texts = ("–" if c is None else f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells)
    return f"<tr>{''.join(f'<{tag}{_LEFT}>{escape(text)}</{tag}>' for text in texts)}</tr>"
