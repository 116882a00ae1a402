"""A step's messages, sorted for the attacks."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from crowdcache.audit.wire import Sent


@dataclass(frozen=True)
class Round:
    """The well-formed messages of one step, and who was in the swarm then."""

    step: int
    epoch: int
    members: tuple[str, ...]
    messages: dict[str, list[Sent]] = field(default_factory=dict)

    def followed_by(self, step: int, messages: Iterable[Sent]) -> "Round":
        by_type = defaultdict(list)
        for sent in messages:
            if sent.step == step:  # any other is a late repeat of one that was seen
                by_type[sent.type].append(sent)
        epoch, members = self.epoch, self.members
        for sent in by_type["step"]:
            if sent.fields["members"]:
                epoch, members = sent.fields["epoch"], sent.fields["members"]
        return Round(step, epoch, members, by_type)

    def of(self, kind: str) -> list[Sent]:
        return self.messages.get(kind, [])

    def said(self, kind: str, name: str) -> dict[str, Any]:
        """One field of one type of message, by sender."""
        return {sent.sender: sent.fields[name] for sent in self.of(kind)}
