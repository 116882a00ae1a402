"""The devices' costs: drawn as in the paper, or in a CSV file."""

import csv
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from med_agent.game import Costs, Vector
from med_input import limits
from med_input.text import ID, Column, Row, UniqueIds, read_table

Q_RANGE = (0.01, 0.1)
H_RANGE = (0.05, 0.15)
CAPACITIES = (16.0, 32.0, 48.0, 64.0)
LARGEST = 1e12
"""The bound on a price, cost or capacity, which keeps their products far from overflow."""

_COLUMNS = {
    "id": ID,
    "q": Column(("q", "qi", "quadraticcost", "quadratic")),
    "h": Column(("h", "hi", "linearcost", "linear")),
    "capacity": Column(("capacity", "c", "ci"), ("gb",)),
}
_NUMBERS = ("q", "h", "capacity")
_TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|gesamt):?", re.IGNORECASE)

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. Counting
# the apostrophes that an id has of its own keeps the escape reversible.
_FORMULA = re.compile(r"'*[=+\-@]")


def draw_costs(count: int, seed: int) -> Costs:
    """Costs from the paper's base case. A device's do not depend on how many follow it."""
    q, h, size = np.random.default_rng(seed).random((count, 3)).T
    return Costs(
        q=Q_RANGE[0] + q * (Q_RANGE[1] - Q_RANGE[0]),
        h=H_RANGE[0] + h * (H_RANGE[1] - H_RANGE[0]),
        capacity=np.array(CAPACITIES)[(size * len(CAPACITIES)).astype(int)],
    )


def read_devices(path: str | Path) -> tuple[tuple[str, ...], Costs]:
    """The ids and costs in a file. Without an id column, the ids are `0`, `1`, …."""
    ids, costs = read_costs(Path(path))
    return ids or tuple(map(str, range(len(costs.q)))), costs


def read_costs(path: Path) -> tuple[tuple[str, ...], Costs]:
    """As `read_devices`, but with no ids if the file has none."""
    table = read_table(path, _COLUMNS, required=_NUMBERS)
    ids = UniqueIds()
    rows: list[list[float]] = []
    for row in table:
        if len(rows) == limits.DEVICES:
            raise row.error(f"more than the limit of {limits.DEVICES:,} devices")
        if "id" in table:
            if (cell := row.text("id")).startswith("'") and _FORMULA.match(cell):
                row.cells[table.places["id"]] = cell[1:]
            ids.add(row)
        rows.append([_amount(row, key) for key in _NUMBERS])
    costs = Costs(*np.array(rows).T.copy())
    if "id" in table and _TOTAL.fullmatch(row.text("id")) and _last_is_sum(costs.capacity):
        raise row.error("this row is a total, not a device; remove it")
    return ids.ids, costs


def write_devices(path: str | Path, ids: Sequence[str], costs: Costs) -> None:
    """Write a file that `read_devices` reads back exactly, and that only its owner may read."""
    cells = ["'" + device if _FORMULA.match(device) else device for device in ids]
    numbers = (np.asarray(values, float).tolist() for values in (costs.q, costs.h, costs.capacity))
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    with open(descriptor, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_COLUMNS)
        writer.writerows(zip(cells, *numbers, strict=True))


def _amount(row: Row, key: str) -> float:
    value = row.number(key)
    if not 0 <= value <= LARGEST:
        cause = "is negative" if value < 0 else f"is over the limit of {LARGEST:g}"
        raise row.error(f"{key} {row.text(key)} {cause}")
    return abs(value)  # -0.0 would print as a negative supply


def _last_is_sum(values: Vector) -> bool:
    return bool(np.isclose(values[-1], values[:-1].sum(), rtol=0.01))
