"""Messages to bytes and back: one msgpack map each, with its type and its fields by name."""

from typing import Any

import msgpack

from med_wire.messages import NAMES, SCHEMAS, Message

_CHECKS = {
    name: (schema.cls, tuple((key, field.valid) for key, field in schema.fields.items()))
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
        cls, checks = _CHECKS[fields["type"]]
    except (KeyError, TypeError):
        raise BadMessage("unknown type") from None
    values = []
    for name, valid in checks:
        value = fields.get(name, BadMessage)
        if not valid(value):
            raise BadMessage(f"bad or missing {name}")
        values.append(value)
    message: Message = tuple.__new__(cls, values)
    return message
