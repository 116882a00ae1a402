"""When two ids are one device, which ids are no device at all, and which cannot be ids."""

import re
from collections.abc import Sequence

import numpy as np

from med_input.errors import shown
from med_input.text.times import is_date
from mobility.arrays import Flags, Ints, renumbering

MAC_ADDRESS = re.compile(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5}", re.I)
_WHOLE = re.compile(r"\+?0*(\d+?)(\.0*)?", re.ASCII)
_EPOCH = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d*)?", re.ASCII)
_NO_ID = ("NA", "N/A", "NaN", "nan", "NULL", "null", "None")
_NEGATIVE_MARKS = ("-1", "-2", "-9", "-99", "-999", "-9999")
_YEARS_OF_A_TRACE = 3


def as_written(name: str) -> str:
    """The rule for a table: ids are text. Only a MAC address has more than one spelling."""
    return name.lower().replace("-", ":") if MAC_ADDRESS.fullmatch(name) else name


def as_number(name: str) -> str:
    """The rule for a format whose ids are whole numbers: 7, 07 and 7.0 are one."""
    return whole[1] if (whole := _WHOLE.fullmatch(name)) else name


def placeholders(ids: Sequence[str], also: Sequence[str] = ()) -> Flags:
    """Which ids stand for nobody. Where there is a device -3, -1 and -2 are devices too."""
    marks = {*_NO_ID, *also, *(() if "-3" in ids else _NEGATIVE_MARKS)}
    return np.array([name.removesuffix(".0") in marks for name in ids], dtype=bool)


def only_used(ids: Sequence[str], devices: Ints) -> tuple[tuple[str, ...], Ints]:
    """The ids that `devices` still has, in their order, and `devices` renumbered to match."""
    kept = np.flatnonzero(np.bincount(devices.ravel(), minlength=len(ids)))
    if len(kept) == len(ids):
        return tuple(ids), devices
    return tuple(ids[index] for index in kept.tolist()), renumbering(kept, len(ids))[devices]


def look_alikes(ids: Sequence[str]) -> list[str]:
    """A note on the first two ids that differ only in case or zeros, if any do."""
    seen: dict[str, str] = {}
    for name in ids:
        if (first := seen.setdefault(as_number(name).casefold(), name)) != name:
            return [f"ids such as {shown(first)} and {shown(name)} are taken as different devices"]
    return []


def look_like_times(ids: Sequence[str]) -> bool:
    """Whether the ids are dates, or epoch times within a few years of each other."""
    if all(is_date(name) and (":" in name or len(name) == 10) for name in ids):
        return True
    if not all(_EPOCH.fullmatch(name) for name in ids):
        return False
    seconds = [int(name[:10]) for name in ids]
    return max(seconds) - min(seconds) < _YEARS_OF_A_TRACE * 365 * 86_400
