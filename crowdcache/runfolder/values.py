"""The private values that a run folder keeps, read back exactly as they were written."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crowdcache.scenario.devices import from_spreadsheet
from med_agent.games import PrivateValues
from med_input import InputError


def kinds_of(values: PrivateValues) -> dict[str, Any]:
    """For each column: "text", "number", or the length of its arrays. It gives no value away."""
    return {
        name: "text" if column.dtype == object else column.shape[1] if column.ndim > 1 else "number"
        for name, column in vars(values).items()
    }


def read_kept(path: Path, kinds: Mapping[str, Any]) -> tuple[tuple[str, ...], PrivateValues]:
    """The ids and values in a file that `write_devices` wrote."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells = {name: rest for name, *rest in zip(*csv.reader(file), strict=True)}
        columns = {name: _column(cells, name, kind) for name, kind in kinds.items()}
        return tuple(map(from_spreadsheet, cells["id"])), PrivateValues(**columns)
    except (ValueError, KeyError, TypeError, csv.Error):
        raise InputError(f"{path} is damaged") from None


def _column(cells: dict[str, list[str]], name: str, kind: Any) -> Any:
    if kind == "text":
        return np.array(list(map(from_spreadsheet, cells[name])), dtype=object)
    if kind == "number":
        return np.array(cells[name], dtype=float)
    return np.array([cells[f"{name}#{part}"] for part in range(kind)], dtype=float).T
