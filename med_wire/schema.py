"""One type of message, as its NamedTuple declares it."""

from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, get_type_hints

import msgpack

from med_input.errors import InputError
from med_wire.fields import COUNT, Field, Kind, kind_from, kind_of

_HEAD = {"sender": "who is speaking", "step": "how far the run has come"}
_TYPES = (
    "int, float, bool, str, bytes, Vector, a numpy array, or a tuple[…], list[…] or dict[str, …] "
    "of those"
)


@dataclass(frozen=True)
class Schema:
    """A message's name on the wire, the roles at each end, and its fields."""

    name: str
    cls: Any
    sender: str
    receiver: str
    fields: dict[str, Field]
    """Each `valid` is the whole check on a value as msgpack gives it."""
    kinds: dict[str, Kind]
    defaults: dict[str, Any]
    """The values, as they would travel, that are left off the wire."""

    def describe(self) -> dict[str, Any]:
        """All but a field's own check, as JSON can hold it."""
        fields = [
            {"name": name, "kind": kind.spec, "reveals": self.fields[name].reveals}
            for name, kind in self.kinds.items()
        ]
        defaults = msgpack.packb(self.defaults).hex()
        return {"class": self.cls.__name__, "fields": fields, "defaults": defaults}


@cache
def declare(cls: Any, sender: str = "device", receiver: str = "device") -> Schema:
    """The schema of a NamedTuple. Raises InputError, with the cause, if it cannot be sent."""
    name = getattr(cls, "__name__", cls)
    if not (isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_fields")):
        raise InputError(f"the message {name} must be a typing.NamedTuple")
    if cls._fields[:2] != tuple(_HEAD):
        raise InputError(f"the message {name} must start with `sender: str` and `step: int`")
    if "type" in cls._fields:
        raise InputError(f"the message {name} cannot have a field called `type`")
    try:
        hints = get_type_hints(cls, include_extras=True)
    except (NameError, TypeError, SyntaxError) as error:
        raise InputError(f"the message {name} has a bad annotation: {error}") from None
    kinds = {"sender": kind_of(str), "step": COUNT}
    fields = {field: Field(kinds[field].valid, reveals) for field, reveals in _HEAD.items()}
    for field in cls._fields[2:]:
        try:
            kind = kinds[field] = kind_of(hints[field])
        except (KeyError, TypeError):
            raise InputError(f"{name}.{field} must be annotated as {_TYPES}") from None
        notes = getattr(hints[field], "__metadata__", ())
        said = next((note for note in reversed(notes) if isinstance(note, Field)), Field())
        if said.valid is not None and not callable(said.valid):
            raise InputError(f'{name}.{field}: write Field(reveals="…"); `valid` is a function')
        fields[field] = Field(_whole_check(kind, said.valid), str(said.reveals))
    defaults = {
        field: _default(f"{name}.{field}", kinds[field], value)
        for field, value in getattr(cls, "_field_defaults", {}).items()
        if field not in _HEAD
    }
    return Schema(name.lower(), cls, sender, receiver, fields, kinds, defaults)


def described(description: dict[str, Any]) -> Schema:
    """The schema that `Schema.describe` told of, with a plain tuple class in place of its own."""
    name, listed = description["class"], description["fields"]
    kinds = {field["name"]: kind_from(field["kind"]) for field in listed}
    fields = {f["name"]: Field(kinds[f["name"]].valid, f["reveals"]) for f in listed}
    defaults = msgpack.unpackb(bytes.fromhex(description["defaults"]), use_list=False)
    cls = namedtuple(name, kinds)  # type: ignore[misc]
    return Schema(name.lower(), cls, "device", "device", fields, kinds, defaults)


def _whole_check(kind: Kind, further: Callable[[Any], bool] | None) -> Callable[[Any], bool]:
    if further is None:
        return kind.valid
    valid, read = kind.valid, kind.read
    return lambda value: valid(value) and bool(further(read(value) if read else value))


def _default(field: str, kind: Kind, value: Any) -> Any:
    try:
        if kind.valid(written := kind.write(value)):
            return written
    except (TypeError, ValueError, AttributeError):
        pass
    raise InputError(f"the default of {field} must be {kind.wanted}")
