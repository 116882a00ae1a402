"""What a field of a message may hold, and how an annotation says so."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, TypeAlias, Union, get_args, get_origin

import numpy as np

MAX_COUNT = 2**48
NOT_DECLARED = "not declared"
_MAX_TEXT = 4096
_FLOAT64 = np.dtype("<f8")

Vector: TypeAlias = Any
"""In a message: a float, or an array of any shape. An array arrives as read-only float64."""


@dataclass(frozen=True)
class Field:
    """Says more of a message's field than its type does.

    Args:
        valid: A further check on a value of the right type. A message that fails it is dropped.
        reveals: What an observer learns from the field, for the audit's table.

    Example:
        >>> weight: Annotated[float, Field(lambda w: w > 0, reveals="the sender's degree")]
    """

    valid: Callable[[Any], bool] | None = None
    reveals: str = NOT_DECLARED


@dataclass(frozen=True)
class Kind:
    """How the values of one type travel."""

    spec: Any
    """Its name, or a list of a container's name and its parts' specs, as a run folder stores it."""
    wanted: str
    valid: Callable[[Any], bool]
    """Takes whatever msgpack may have made."""
    write: Callable[[Any], Any] = lambda value: value
    read: Callable[[Any], Any] | None = None
    """None if the value arrives as it is."""


def _is_text(value: Any) -> bool:
    return type(value) is str and len(value) <= _MAX_TEXT


def _are_floats(value: Any) -> bool:
    # The top byte of a little-endian float64 is 7f or ff for NaN, infinity and sizes past 1e303,
    # and this finds them several times faster than numpy does.
    if type(value) is not bytes or len(value) % 8:
        return False
    top = value[7::8]
    return 0x7F not in top and 0xFF not in top


def _is_vector(value: Any) -> bool:
    """A float; the bytes of a flat array; or a shape and the bytes of any other."""
    if type(value) is float:
        return math.isfinite(value)
    if type(value) is not tuple:
        return _are_floats(value)
    if len(value) != 2 or type(value[0]) is not tuple or not _are_floats(value[1]):
        return False
    shape = value[0]
    sizes = len(shape) <= 4 and all(type(size) is int and 0 <= size < 2**14 for size in shape)
    return sizes and 8 * math.prod(shape) == len(value[1])


def _write_vector(value: Any) -> Any:
    if isinstance(value, float):
        return float(value)
    array = np.asarray(value, _FLOAT64)
    if array.ndim == 0:
        return float(array)
    return array.tobytes() if array.ndim == 1 else (array.shape, array.tobytes())


def _read_vector(value: Any) -> Any:
    if type(value) is float:
        return value
    if type(value) is bytes:
        return np.frombuffer(value, _FLOAT64)
    return np.frombuffer(value[1], _FLOAT64).reshape(value[0])


COUNT = Kind(
    "count", "a count", lambda value: type(value) is int and 0 <= value < MAX_COUNT, operator.index
)
FLOAT_BYTES = Kind("float bytes", "finite numbers", _are_floats)
_SIMPLE: dict[Any, Kind] = {
    int: Kind("int", "an integer", lambda value: type(value) is int, operator.index),
    float: Kind(
        "float", "a finite number", lambda v: type(v) is float and math.isfinite(v), write=float
    ),
    bool: Kind("bool", "true or false", lambda value: type(value) is bool, bool),
    str: Kind("str", f"text of at most {_MAX_TEXT} characters", _is_text),
    bytes: Kind("bytes", "bytes", lambda value: type(value) is bytes),
    np.ndarray: Kind("vector", "finite numbers", _is_vector, _write_vector, _read_vector),
}
_BY_NAME = {kind.spec: kind for kind in (COUNT, FLOAT_BYTES, *_SIMPLE.values())}


def kind_of(hint: Any) -> Kind:
    """The kind that an annotation names. Raises TypeError for one that cannot be sent."""
    return kind_from(_spec_of(hint))


def kind_from(spec: Any) -> Kind:
    """The kind with this `spec`."""
    if isinstance(spec, str):
        return _BY_NAME[spec]
    container, *parts = spec
    return _CONTAINERS[container](spec, *map(kind_from, parts))


def _spec_of(hint: Any) -> Any:
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return next((p.spec for p in parts if isinstance(p, Kind)), None) or _spec_of(parts[0])
    if hint is Vector or origin is np.ndarray or getattr(hint, "__name__", "") == "NDArray":
        return "vector"
    if origin in (Union, UnionType):
        specs = [_spec_of(part) for part in parts if part is not NoneType]
        if len(specs) == 1 or all(spec in ("float", "vector") for spec in specs):
            spec = specs[0] if len(specs) == 1 else "vector"
            return ["optional", spec] if NoneType in parts else spec
    elif origin is tuple and parts:
        many = parts[-1] is ...
        return ["many", _spec_of(parts[0])] if many else ["tuple", *map(_spec_of, parts)]
    elif origin is list and parts:
        return ["list", _spec_of(parts[0])]
    elif origin in (dict, Mapping) and parts[:1] == (str,):
        return ["dict", _spec_of(parts[1])]
    elif isinstance(hint, type) and hint in _SIMPLE:
        return _SIMPLE[hint].spec
    raise TypeError(hint)


def _reader(kind: Kind) -> Callable[[Any], Any]:
    return kind.read or (lambda value: value)


def _many(spec: Any, item: Kind) -> Kind:
    build, read = (list if spec[0] == "list" else tuple), _reader(item)
    return Kind(
        spec,
        f"a sequence, each {item.wanted}",
        lambda value: type(value) is tuple and (not value or all(map(item.valid, value))),
        lambda value: tuple(map(item.write, value)),
        (lambda value: build(map(read, value))) if item.read or build is list else None,
    )


def _tuple(spec: Any, *items: Kind) -> Kind:
    def valid(value: Any) -> bool:
        whole = type(value) is tuple and len(value) == len(items)
        return whole and all(item.valid(part) for item, part in zip(items, value, strict=True))

    def write(value: Any) -> Any:
        return tuple(item.write(part) for item, part in zip(items, value, strict=True))

    def read(value: Any) -> Any:
        return tuple(_reader(item)(part) for item, part in zip(items, value, strict=True))

    wanted = f"({', '.join(item.wanted for item in items)})"
    return Kind(spec, wanted, valid, write, read if any(item.read for item in items) else None)


def _dict(spec: Any, item: Kind) -> Kind:
    def valid(value: Any) -> bool:
        if type(value) is not dict:
            return False
        return not value or (all(map(_is_text, value)) and all(map(item.valid, value.values())))

    def each(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda value: {key: convert(part) for key, part in value.items()}

    read = each(item.read) if item.read else None
    return Kind(spec, f"a dict from text to {item.wanted}", valid, each(item.write), read)


def _optional(spec: Any, item: Kind) -> Kind:
    def unless_none(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda value: None if value is None else convert(value)

    return Kind(
        spec,
        f"{item.wanted} or None",
        lambda value: value is None or item.valid(value),
        unless_none(item.write),
        unless_none(item.read) if item.read else None,
    )


_CONTAINERS: dict[str, Callable[..., Kind]] = {
    "many": _many,
    "list": _many,
    "tuple": _tuple,
    "dict": _dict,
    "optional": _optional,
}
