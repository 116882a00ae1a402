"""A step's messages, sorted for the attacks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from crowdcache.audit.wire import Sent
from med_wire.schema import Schema


@dataclass(frozen=True)
class RecordedStep:
    """The well-formed messages of one step.

    Attributes:
        number: The step, counted from 0.
        epoch: The step at which the algorithm last had to `begin`.
        members: The ids of the devices that were in the swarm, in order.
    """

    number: int
    epoch: int
    members: tuple[str, ...]
    messages: dict[str, list[Sent]] = field(default_factory=dict, repr=False)

    def of(self, kind: str) -> list[Sent]:
        """The messages of one type, which is the name of their class in lower case."""
        return self.messages.get(kind, [])

    def said(self, kind: str, name: str) -> dict[str, Any]:
        """One field of one type of message, by sender."""
        return {sent.sender: sent.fields[name] for sent in self.of(kind)}


def next_step(
    last: RecordedStep,
    number: int,
    messages: Iterable[Sent],
    schemas: Mapping[str, Schema],
    rows: Mapping[str, int],
) -> RecordedStep:
    """The members are those whom the orchestrator told to start; `rows` gives their order."""
    by_type = defaultdict(list)
    for sent in messages:
        if sent.step == number:  # any other is a late repeat of one that was seen
            by_type[sent.type].append(sent)
    for kind, batch in by_type.items():
        schema = schemas[kind]
        readers = {name: each.read for name, each in schema.kinds.items() if each.read}
        if readers or schema.defaults:
            batch[:] = [_decoded(sent, schema.defaults, readers) for sent in batch]
    starts = by_type.get("step")
    if not starts:
        return RecordedStep(number, last.epoch, last.members, dict(by_type))
    told = {name for sent in starts for name in sent.receivers} & rows.keys()
    members = tuple(sorted(told, key=rows.__getitem__))
    return RecordedStep(number, starts[-1].fields["epoch"], members, dict(by_type))


def _decoded(sent: Sent, defaults: dict[str, Any], readers: Mapping[str, Any]) -> Sent:
    fields = defaults | sent.fields
    for name, read in readers.items():
        fields[name] = read(fields[name])
    return Sent(*sent[:-1], fields)
