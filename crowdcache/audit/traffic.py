"""What crossed: a tally of every field, each checked against its declaration."""

from collections.abc import Collection
from typing import Any

import msgpack

from crowdcache.audit.findings import Findings
from crowdcache.audit.result import FieldRow
from crowdcache.audit.wire import Sent
from med_wire.messages import ORCHESTRATOR, SCHEMAS

_UNDECLARED = "unknown: the protocol does not declare it"
_LISTS_OF_IDS = ("missed", "members", "gained", "lost")
_ROLES = ("orchestrator", "device")


class Traffic:
    """With `agent`, the tally holds only what that device sent or was sent."""

    def __init__(self, ids: Collection[str], agent: str | None, findings: Findings) -> None:
        self._ids, self._agent, self._findings = frozenset(ids), agent, findings
        self._tally: dict[tuple[str, str, str], dict[Any, list[int]]] = {}
        self._pack = msgpack.Packer().pack

    def add(self, sent: Sent) -> bool:
        """Count a message, and say whether its receiver would have accepted it."""
        receivers = sent.receivers
        if self._agent not in (None, sent.sender):
            receivers = tuple(name for name in receivers if name == self._agent)
        upward = receivers.count(ORCHESTRATOR)
        for role, copies in zip(_ROLES, (upward, len(receivers) - upward), strict=True):
            if copies:
                self._count(sent, role, copies)
        return self._check(sent)

    def rows(self) -> list[FieldRow]:
        order = {name: place for place, name in enumerate(SCHEMAS)}
        rows = []
        for (kind, sender, receiver), fields in self._tally.items():
            declared = SCHEMAS[kind].fields if kind in SCHEMAS else {}
            for name, (count, size) in fields.items():
                known = name in declared
                reveals = declared[name].reveals if known else _UNDECLARED
                rows.append(
                    FieldRow(kind, str(name), sender, receiver, count, size, reveals, known)
                )
        return sorted(rows, key=lambda row: order.get(row.message, -1))

    def _count(self, sent: Sent, receiver: str, copies: int) -> None:
        tally = self._tally.setdefault((sent.type, _role(sent.sender), receiver), {})
        for name, value in sent.fields.items():
            count = tally.setdefault(name, [0, 0])
            count[0] += copies
            count[1] += copies * len(self._pack(value))

    def _check(self, sent: Sent) -> bool:
        schema, fields = SCHEMAS.get(sent.type), sent.fields
        if schema is None:
            self._flag("undeclared", sent, f"a message of the undeclared type {sent.type}")
            return False
        for name in fields.keys() - schema.fields.keys():
            self._flag("undeclared", sent, f"the undeclared field {sent.type}.{name}")
        upward = sent.receivers.count(ORCHESTRATOR)
        strays = upward if schema.receiver == "device" else len(sent.receivers) - upward
        if strays or schema.sender != _role(sent.sender):
            whom = "the orchestrator" if upward and strays else "a device"
            self._flag("misrouted", sent, f"a message of type {sent.type} to {whom}")
        accepted = True
        for name, field in schema.fields.items():
            if name not in fields or not field.valid(fields[name]):
                self._flag("invalid", sent, f"a missing or ill-formed {sent.type}.{name}")
                accepted = False
            elif name in _LISTS_OF_IDS and not self._ids.issuperset(fields[name] or ()):
                self._flag("invalid", sent, f"text in {sent.type}.{name} that is no device's id")
        if accepted and fields["sender"] != sent.sender:
            self._flag("invalid", sent, f"text in {sent.type}.sender that is not its id")
        return accepted

    def _flag(self, kind: str, sent: Sent, what: str) -> None:
        self._findings.add(kind, sent.sender, what, sent.step)


def _role(name: str) -> str:
    return _ROLES[name != ORCHESTRATOR]
