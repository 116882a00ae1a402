"""Messages to bytes and back: one msgpack map each, with its type and its fields by name."""

from operator import itemgetter
from typing import Any

import msgpack

from med_wire.messages import MAX_COUNT, NAMES, SCHEMAS, Message

_READERS = {
    name: (
        schema.cls,
        itemgetter(*schema.fields),
        [(index, field.valid) for index, field in enumerate(schema.fields.values())][2:],
    )
    for name, schema in SCHEMAS.items()
}
_pack = msgpack.Packer(buf_size=4096).pack


class BadMessage(ValueError):
    """The peer's fault, never ours: the message is dropped and the run goes on."""


def encode(message: Message) -> bytes:
    fields = {"type": NAMES[type(message)]}
    fields.update(zip(message._fields, message, strict=True))  # type: ignore[arg-type]
    payload: bytes = _pack(fields)
    return payload


def unpack(payload: bytes) -> dict[str, Any]:
    """The map in a payload, whatever its fields."""
    try:
        # unpackb caps every declared length at the payload's size, which bounds its memory.
        fields = msgpack.unpackb(payload, use_list=False)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise BadMessage("not msgpack") from error
    if type(fields) is not dict:
        raise BadMessage("not a map")
    return fields


def decode(payload: bytes) -> Message:
    """A valid message. Fields that we do not know are ignored here and reported by the audit."""
    fields = unpack(payload)
    try:
        cls, pick, checks = _READERS[fields["type"]]
        values = pick(fields)
    except (KeyError, TypeError):
        raise BadMessage("unknown type or missing field") from None
    # Every message starts with these two. They are checked in line, for speed.
    if type(values[0]) is not str or type(values[1]) is not int or not 0 <= values[1] < MAX_COUNT:
        raise BadMessage("bad sender or step")
    for index, valid in checks:
        if not valid(values[index]):
            raise BadMessage(f"bad {cls._fields[index]}")
    message: Message = tuple.__new__(cls, values)
    return message
