"""Every message, and what each of its fields gives away.

This is the only declaration: the codec validates against it, and the audit's table and the
protocol page are drawn from it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias, get_type_hints

ORCHESTRATOR = ""
"""The orchestrator's name on the wire. No device can have it, since ids are never empty."""
PROVIDER = " provider"
"""The name of the party that announces the terms. No id starts with a space."""

KEY_BYTES = 32
MAX_COUNT = 2**48
_MAX_TEXT = 4096


@dataclass(frozen=True)
class Field:
    """Which values a field may hold, and what an observer learns from it."""

    valid: Callable[[Any], bool]
    reveals: str


def _count(value: Any) -> bool:
    return type(value) is int and 0 <= value < MAX_COUNT


def _text(value: Any) -> bool:
    return type(value) is str and len(value) <= _MAX_TEXT


def _flag(value: Any) -> bool:
    return type(value) is bool


def _bytes(value: Any) -> bool:
    return type(value) is bytes


def _key(value: Any) -> bool:
    return type(value) is bytes and len(value) in (0, KEY_BYTES)


def _fraction(value: Any) -> bool:
    return type(value) is float and 0.0 <= value <= 1.0


def _round(value: Any) -> bool:
    return type(value) is int and value in (1, 2)


def _ids(value: Any) -> bool:
    return type(value) is tuple and all(map(_text, value))


def _optional_ids(value: Any) -> bool:
    return value is None or _ids(value)


def _addresses(value: Any) -> bool:
    return type(value) is dict and all(map(_text, value)) and all(map(_text, value.values()))


def _vector(value: Any) -> bool:
    # The top byte of a little-endian float64 is 7f or ff for NaN, infinity and sizes past 1e303,
    # and this finds them several times faster than numpy does.
    if type(value) is not bytes or len(value) % 8:
        return False
    top = value[7::8]
    return 0x7F not in top and 0xFF not in top


Sender: TypeAlias = Annotated[str, Field(_text, "who is speaking")]
StepNumber: TypeAlias = Annotated[int, Field(_count, "how far the run has come")]


class Degree(NamedTuple):
    """Round one of the paper's algorithms."""

    sender: Sender
    step: StepNumber
    degree: Annotated[int, Field(_count, "how many neighbours the sender has")]


class Estimates(NamedTuple):
    """Round two of the paper's algorithms: a little-endian float64 for each member."""

    sender: Sender
    step: StepNumber
    values: Annotated[
        bytes, Field(_vector, "the sender's supply and its view of all others; in time, its costs")
    ]


class Beacon(NamedTuple):
    """Round one of `private`."""

    sender: Sender
    step: StepNumber
    phase: Annotated[int, Field(_count, "how far the price search has come")]
    low: Annotated[float, Field(_fraction, "the price bracket; in the end, price and total supply")]
    age: Annotated[int, Field(_count, "roughly how many hops away the collector is")]
    key: Annotated[bytes, Field(_key, "a one-run public key, during the roll call")]


class Share(NamedTuple):
    """Round two of `private`. All but one neighbour get an empty one."""

    sender: Sender
    step: StepNumber
    devices: Annotated[int, Field(_count, "how many devices are in the sum")]
    masked: Annotated[
        bytes, Field(_bytes, "nothing, except to those who hold every mask left in the sum")
    ]
    invite: Annotated[bool, Field(_flag, "that the two are masking partners")]


class Resend(NamedTuple):
    """Asks a neighbour to repeat a message that has not come."""

    sender: Sender
    step: StepNumber
    round: Annotated[int, Field(_round, "which message was lost or slow")]


class Hello(NamedTuple):
    """Asks to take part; repeated whenever the orchestrator has been silent."""

    sender: Sender
    step: StepNumber
    address: Annotated[str, Field(_text, "where the device listens")]
    boot: Annotated[str, Field(_text, "a random tag that shows when the device has restarted")]


class Done(NamedTuple):
    """Ends the device's step."""

    sender: Sender
    step: StepNumber
    settled: Annotated[bool, Field(_flag, "one bit: whether the device is ready to stop")]
    missed: Annotated[tuple[str, ...], Field(_ids, "which neighbours never answered")]


class Alarm(NamedTuple):
    """Says that the step size or momentum that the user chose is diverging."""

    sender: Sender
    step: StepNumber


class Step(NamedTuple):
    """Starts a step. It tells what has changed since the last; or, with `members`, everything."""

    sender: Sender
    step: StepNumber
    epoch: Annotated[int, Field(_count, "the step of the last change of members or failed link")]
    members: Annotated[tuple[str, ...] | None, Field(_optional_ids, "who is in the swarm")]
    gained: Annotated[
        dict[str, str], Field(_addresses, "who has come into radio range, and their addresses")
    ]
    lost: Annotated[tuple[str, ...], Field(_ids, "who has left it")]


class Wait(NamedTuple):
    """Answers a hello while there is nothing for the device to do."""

    sender: Sender
    step: StepNumber


class Stop(NamedTuple):
    """Ends the run."""

    sender: Sender
    step: StepNumber
    status: Annotated[str, Field(_text, "how the run ended")]


Message: TypeAlias = (
    Degree | Estimates | Beacon | Share | Resend | Hello | Done | Alarm | Step | Wait | Stop
)
Send: TypeAlias = tuple[Sequence[str], Message]
"""One message and all who get it, so that it is encoded once."""


@dataclass(frozen=True)
class Schema:
    """One type of message: its name on the wire, the roles at each end, and its fields."""

    name: str
    cls: Any
    sender: str
    receiver: str
    fields: dict[str, Field]


def _schemas(sender: str, receiver: str, *classes: Any) -> dict[str, Schema]:
    schemas = {}
    for cls in classes:
        hints = get_type_hints(cls, include_extras=True)
        fields = {name: hint.__metadata__[0] for name, hint in hints.items()}
        name = cls.__name__.lower()
        schemas[name] = Schema(name, cls, sender, receiver, fields)
    return schemas


SCHEMAS: dict[str, Schema] = {
    **_schemas("device", "device", Degree, Estimates, Beacon, Share, Resend),
    **_schemas("device", "orchestrator", Hello, Done, Alarm),
    **_schemas("orchestrator", "device", Step, Wait, Stop),
}
NAMES: dict[type, str] = {schema.cls: name for name, schema in SCHEMAS.items()}
BETWEEN_DEVICES = frozenset(name for name, s in SCHEMAS.items() if s.sender == s.receiver)
