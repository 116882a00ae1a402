"""Calls to a game's methods, whose mistakes become one line that holds no private value."""

import math
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from med_agent.games.base import Game, PrivateValues, Values
from med_input import InputError, code

_NUMBER = re.compile(r"\d[\d.,_]*(e[-+]?\d+)?", re.IGNORECASE)


class GameError(InputError):
    """A mistake in a user's game."""


def shortcut(game: Game, name: str) -> Any:
    """An optional part that follows from the cost and bounds, or None. One that was inherited
    from above the class that last changed those describes another game, and does not count."""
    return getattr(game, name) if _holds(type(game), name) else None


@cache
def _holds(kind: type, name: str) -> bool:
    for ancestor in kind.__mro__:
        if name in vars(ancestor):
            return True
        if not {"cost", "bounds", "project"}.isdisjoint(vars(ancestor)):
            return False
    return False


def fault(method: Callable[..., Any], cause: str) -> GameError:
    """The error for a method that returned something wrong, at the line where it is defined."""
    name, source = getattr(method, "__name__", "the game"), getattr(method, "__code__", None)
    place = f"{Path(source.co_filename).name}, line {source.co_firstlineno}: " if source else ""
    return GameError(f"{place}{name} {cause}")


def call(method: Callable[..., Any], *arguments: Any) -> Any:
    """`method(*arguments)`, of which the last is the device. Raises GameError if it raises."""
    try:
        return method(*arguments)
    except (Exception, SystemExit) as error:  # the user's code can fail in any way
        failure = _explain(error, method, arguments[-1])
    raise failure from None  # outside the handler, so that not even `__context__` keeps the words


def ask(method: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> Values:
    """Like `call`, for a method that must return finite numbers of this shape."""
    result = call(method, *arguments)
    if not shape and isinstance(result, float) and math.isfinite(result):
        return float(result)
    numbers = as_numbers(method, result)
    if numbers.shape != shape:
        raise fault(method, f"must return {in_words(shape)}, not {in_words(numbers.shape)}")
    if not np.isfinite(numbers).all():
        raise fault(method, "returned NaN" if np.isnan(numbers).any() else "returned infinity")
    return numbers if shape else float(numbers)


def as_numbers(method: Callable[..., Any], result: Any) -> Any:
    """What a method returned, as an array of floats."""
    try:
        numbers = np.asarray(result)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biuf":
        raise fault(method, f"must return real numbers, not {type(result).__name__}")
    return numbers.astype(float, copy=False)


def in_words(shape: tuple[int, ...]) -> str:
    return f"an array of shape {shape}" if shape else "one number"


def _explain(error: BaseException, method: Callable[..., Any], device: Any) -> GameError:
    columns = vars(device) if isinstance(device, PrivateValues) else {}
    if isinstance(error, AttributeError) and isinstance(error.obj, PrivateValues):
        known = ", ".join(columns) or "none"
        cause = f"reads the column {error.name!r}, which the devices lack (they have: {known})"
    else:
        words = _scrubbed(str(error), columns)
        cause = f"raised {type(error).__name__}" + (f": {words}" if words else "")
    place = code.where(error)
    name = getattr(method, "__name__", "the game")
    return GameError(f"{place}: {name} {cause}") if place else fault(method, cause)


def _scrubbed(words: str, columns: dict[str, Any]) -> str:
    """Any number may have been worked out from a private value, so all of them go."""
    texts = {v for column in columns.values() for v in np.ravel(column).tolist() if type(v) is str}
    for text in sorted(filter(None, texts), key=len, reverse=True):
        for form in (text, repr(text)[1:-1]):
            whole = re.escape(form) if len(form) > 3 else rf"(?<!\w){re.escape(form)}(?!\w)"
            words = re.sub(whole, "…", words, flags=re.IGNORECASE)
    return " ".join(_NUMBER.sub("…", words).split())[:200]
