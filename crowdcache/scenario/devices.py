"""The devices' private values: drawn by the game, or in a table."""

import csv
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from crowdcache.scenario.columns import Columns
from crowdcache.scenario.values import of_column
from med_agent.games import Column, Game, PrivateValues
from med_agent.games.calls import call
from med_agent.games.storage import Storage
from med_input import InputError, limits, text
from med_input.errors import shown, some_of
from med_input.stored import naming
from med_input.text import ID, Row, UniqueIds
from med_input.text.ids import refuse_total, settle_id_column

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. Counting
# the apostrophes that a text has of its own keeps the escape reversible.
_FORMULA = re.compile(r"'*[=+\-@]")


@dataclass(frozen=True)
class DeviceTable:
    """What a devices file holds, as the game reads it."""

    ids: tuple[str, ...]
    """Empty if the table has none."""
    count: int
    values: PrivateValues
    ignored: tuple[str, ...] = ()
    """The columns that the game does not declare, if it declares any."""
    damaged: dict[str, InputError] = field(default_factory=dict)
    """Columns of numbers with a bad cell. That is an error only if the game needs them."""
    other_names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The other columns that may name the devices, by what to call each."""
    columns: tuple[str, ...] = ()
    """What each column of a file was taken for."""
    notes: tuple[str, ...] = ()


def draw_values(game: Game, count: int, seed: Any) -> PrivateValues:
    """Values from the game's `draw`. A device's do not depend on how many follow it."""
    draw, rng = getattr(game, "draw", None), np.random.default_rng(seed)
    if draw is None:
        return PrivateValues()
    rows = [call(draw, rng) for _ in range(count)]
    if not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
        raise InputError("the game's draw(rng) must return a dict, with the same names each time")
    return game.device_class(**{name: _array([row[name] for row in rows]) for name in rows[0]})


def draw_costs(count: int, seed: int) -> Any:
    """The storage game's `Costs`, from the paper's base case."""
    return draw_values(Storage(), count, seed)


def read_devices(path: str | Path, game: Game | None = None) -> tuple[tuple[str, ...], Any]:
    """The ids and values in a file, by default for the storage game. Without an id column, the
    ids are `0`, `1`, …."""
    table = read_device_table(Path(path), game or Storage())
    for error in table.damaged.values():
        raise error
    return table.ids or tuple(map(str, range(table.count))), table.values


def read_device_table(source: Path | Columns, game: Game | None) -> DeviceTable:
    """With no game, or one that declares no columns, every column is read."""
    declared = game.columns if game else {}
    make = game.device_class if game else PrivateValues
    if isinstance(source, Columns):
        return _from_python(source, declared, make)
    wanted = {
        name: text.ColumnSpec((_plain(name), *c.aliases), c.units) for name, c in declared.items()
    }
    if declared:
        table = text.read_table(source, {"id": ID, **wanted}, required=tuple(declared))
    else:
        table = text.read_whole_table(source, {"id": ID})
    other_names = settle_id_column(table)
    ids = UniqueIds()
    rows: list[Row] = []
    for row in table:
        if len(rows) == limits.DEVICES:
            raise row.error(limits.TOO_MANY_DEVICES)
        if "id" in table:
            row.cells[table.places["id"]] = from_spreadsheet(row.text("id"))
            ids.add(row)
        rows.append(row)
    columns, damaged = {}, {}
    for name in declared or [key for key in table.places if key != "id"]:
        try:
            columns[name] = _column(rows, name, declared.get(name))
        except InputError as error:
            if declared:
                raise
            damaged[name] = error
    refuse_total(rows[-1], (column for column in columns.values() if column.dtype != object))
    taken = set(table.places.values())
    ignored = (
        h.strip() for place, h in enumerate(table.header) if place not in taken and h.strip()
    )
    unchecked = [
        table.heading(name) for name, c in declared.items() if c.units is None and table.unit(name)
    ]
    notes = [f"units are not converted: {some_of(unchecked)}"] if unchecked else []
    return DeviceTable(
        ids.ids,
        len(rows),
        make(**columns),
        tuple(ignored),
        damaged,
        other_names,
        table.columns_read(),
        (*table.file.notes, *notes),
    )


def write_devices(path: str | Path, ids: Sequence[str], costs: PrivateValues) -> None:
    """Write a file that `read_devices` reads back exactly, and that only its owner may read."""
    columns = {"id": list(ids)}
    for name, column in vars(costs).items():
        if name != "id" and np.ndim(column) > 1:
            columns |= {f"{name}#{k}": part for k, part in enumerate(np.transpose(column).tolist())}
        elif name != "id":
            columns[name] = np.asarray(column).tolist()
    cells = ([spreadsheet_text(c) if type(c) is str else c for c in x] for x in columns.values())
    flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
    with (
        naming(Path(path)),
        open(os.open(path, flags, 0o600), "w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*cells, strict=True))


def spreadsheet_text(cell: str) -> str:
    """Text as a CSV must hold it, so that no spreadsheet runs it."""
    return "'" + cell if _FORMULA.match(cell) else cell


def from_spreadsheet(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def with_ids(game: Game, values: PrivateValues, ids: Sequence[str]) -> PrivateValues:
    """A game that declares no columns may also ask for `device.id`."""
    if game.columns or game.device_class is not PrivateValues:
        return values
    return PrivateValues(**{**vars(values), "id": np.array(ids, dtype=object)})


def as_table(row: PrivateValues) -> PrivateValues:
    """One device's values, as a table of one row."""
    return type(row)(
        **{n: np.array([v], object if isinstance(v, str) else float) for n, v in vars(row).items()}
    )


def joined(tables: Iterable[PrivateValues]) -> PrivateValues:
    """The rows of each in turn."""
    first, *rest = tables
    columns = {
        name: np.concatenate([column, *(vars(table)[name] for table in rest)])
        for name, column in vars(first).items()
    }
    return type(first)(**columns)


def out_of_range(value: float, column: Column | None) -> str | None:
    """What is wrong with a private value, if the game declares its range."""
    try:
        for number in np.ravel(value):
            of_column(column or Column())(number)
    except ValueError as cause:
        return str(cause)
    return None


def _column(rows: list[Row], name: str, declared: Column | None) -> Any:
    """Numbers; or text, if it is undeclared and most of its cells are not numbers."""
    numbers, errors = [], []
    for row in rows:
        try:
            numbers.append(row.number(name) + 0.0)  # -0.0 would print as a negative supply
        except InputError as error:
            errors.append((row, error))
            continue
        if cause := out_of_range(numbers[-1], declared):
            raise row.error(f"{name} {row.text(name)} {cause}")
    words = sum(bool(row.text(name)) for row, _ in errors)
    if not declared and words > len(numbers):
        return _array([from_spreadsheet(row.text(name)) for row in rows])
    if errors:
        raise errors[0][1]
    return np.array(numbers)


def _from_python(source: Columns, declared: Mapping[str, Column], make: Any) -> DeviceTable:
    cells = dict(source.cells)
    count = len(next(iter(cells.values())))
    ids = tuple(str(name).strip() for name in cells.pop("id", ()))
    if len(set(ids)) < len(ids) or not all(name.isprintable() and name for name in ids):
        raise InputError("--devices must have ids that are printable, and all different")
    if missing := [name for name in declared if name not in cells]:
        raise InputError(f"--devices has no column {missing[0]}; it needs {', '.join(declared)}")
    columns = {name: _array(cells[name]) for name in declared or cells}
    damaged = {}
    for name, column in columns.items():
        for row, value in enumerate(column if column.dtype != object or declared else ()):
            fine = column.dtype != object and np.isfinite(value).all()
            if cause := out_of_range(value, declared.get(name)) if fine else "is not a number":
                damaged[name] = InputError(f"--devices, row {row}: {shown(name)} {cause}")
                if declared:
                    raise damaged[name]
    whole = {name: column for name, column in columns.items() if name not in damaged}
    ignored = tuple(name for name in cells if name not in columns)
    other_names = {
        shown(name): tuple(map(str, column))
        for name, column in cells.items()
        if (name in ignored or isinstance(column[0], str)) and len(set(map(str, column))) == count
    }
    return DeviceTable(ids, count, make(**whole), ignored, damaged, other_names)


def _array(cells: list[Any]) -> Any:
    if any(isinstance(cell, str) for cell in cells):
        return np.array(list(map(str, cells)), dtype=object)
    try:
        return np.array([math.nan if cell is None else cell for cell in cells], dtype=float)
    except (TypeError, ValueError):
        raise InputError("a private value must be a number, text, or an array of numbers") from None


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
