"""Checks on an option's value, the same whether it comes from a flag, a file or Python.

Each check returns the value in its one stored form, or raises `ValueError` with the words that
complete "must be ...".
"""

import math
import os
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeAlias

from med_input import InputError, limits

Check: TypeAlias = Callable[[Any], Any]
Events: TypeAlias = tuple[tuple[str, int], ...]


class OptionError(InputError):
    """A bad option. It keeps the option's name, so that a scenario file can point to the line."""

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(option, problem)
        self.option = option
        self.problem = problem

    def __str__(self) -> str:
        return f"--{self.option.replace('_', '-')} {self.problem}"


def checked(option: str, check: Check, value: object) -> Any:
    try:
        return check(value)
    except ValueError as wanted:
        shown = repr(value) if len(repr(value)) <= 60 else f"{repr(value)[:60]}…"
        raise OptionError(option, f"must be {wanted}, not {shown}") from None


def optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def whole(least: int, most: int) -> Check:
    def check(value: object) -> int:
        if isinstance(value, float) and value.is_integer():  # TOML reads 1e6 as a float
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise ValueError("a whole number")
        if int(value) < least:
            raise ValueError(f"at least {least}")
        if int(value) > most:
            raise ValueError(f"at most {most}")
        return int(value)

    return check


def number(wanted: str, holds: Callable[[float], bool]) -> Check:
    def check(value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError("a number")
        with suppress(OverflowError):
            if math.isfinite(value) and holds(float(value)):
                return float(value)
        raise ValueError(wanted)

    return check


def between(least: float, most: float) -> Check:
    return number(f"between {least:g} and {most:g}", lambda x: least <= x <= most)


positive = number("a finite number above 0", lambda x: x > 0)
fraction = number("at least 0 and below 1", lambda x: 0 <= x < 1)


def switch(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def one_of(names: Sequence[str]) -> Check:
    def check(value: object) -> str:
        if not isinstance(value, str) or value.strip().lower() not in names:
            raise ValueError(f"{', '.join(names[:-1])} or {names[-1]}")
        return value.strip().lower()

    return check


def name(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("a name")
    return value.strip()


def path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise ValueError("a path")
    return Path(os.path.expanduser(value))


def radio_range(value: Any) -> tuple[float, float]:
    """`175`, `"150:200"` or `(150, 200)`, as the least and the greatest range."""
    with suppress(TypeError, ValueError):
        if isinstance(value, str):
            value = [float(end) for end in value.split(":")]
        ends = [positive(end) for end in (value if isinstance(value, Iterable) else [value])]
        if len(ends) in (1, 2) and ends[0] <= ends[-1] <= limits.METRES:
            return ends[0], ends[-1]
    raise ValueError(f"M or MIN:MAX in metres, with 0 < MIN ≤ MAX ≤ {limits.METRES:g}")


def event(value: Any) -> tuple[str, int]:
    """`"ID@STEP"` or `(id, step)`. An id may hold an @ itself, so the last one splits."""
    with suppress(TypeError, ValueError):
        if isinstance(value, str):
            device, _, digits = value.rpartition("@")
            value = device, int(digits)
        device, step = value
        if isinstance(device, str | Integral) and device != "":
            return unicodedata.normalize("NFC", str(device).strip()), whole(0, 2**63 - 1)(step)
    raise ValueError("ID@STEP with a step of 0 or more")


def events(option: str) -> Check:
    """One event or several, of which a message names just the bad one."""

    def check(value: object) -> Events:
        several = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        return tuple(checked(option, event, one) for one in several)

    return check
