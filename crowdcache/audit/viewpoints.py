"""The observers, and whose messages each one sees."""

from collections.abc import Collection
from dataclasses import dataclass

from crowdcache.audit.wire import Sent
from med_wire.messages import ORCHESTRATOR
from med_wire.swarm import Swarm


@dataclass(frozen=True, eq=False)
class Viewpoint:
    """Parties that pool their values, their keys, and what they send and receive."""

    members: frozenset[str]


class Audience:
    """Every viewpoint that the audit plays. The attacks learn who saw what from here alone.

    Where devices hold `keys`, the threat is those and a tap together, so the coalition has both.
    """

    def __init__(self, swarm: Swarm, coalition: Collection[str], keys: bool) -> None:
        self.eavesdropper = Viewpoint(frozenset())
        self.coalition = Viewpoint(frozenset(coalition))
        self._alone = {name: Viewpoint(frozenset([name])) for name in (ORCHESTRATOR, *swarm.ids)}
        self.orchestrator = self._alone[ORCHESTRATOR]
        self.tapping = set() if swarm.keys else {self.eavesdropper}
        """Those who read every link, which nobody does where links are encrypted."""
        if self.tapping and keys:
            self.tapping.add(self.coalition)

    def of(self, sent: Sent) -> set[Viewpoint]:
        """Who can read this message."""
        ends = (sent.sender, *sent.receivers)
        readers = {self._alone[name] for name in ends if name in self._alone}
        if not self.coalition.members.isdisjoint(ends):
            readers.add(self.coalition)
        return readers | self.tapping

    def lone_device(self, viewpoint: Viewpoint) -> str | None:
        """The device's id, if this is the viewpoint of one curious device."""
        if viewpoint in (self.eavesdropper, self.coalition, self.orchestrator):
            return None
        return next(iter(viewpoint.members))
