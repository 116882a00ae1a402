"""The observers: whose messages each one sees, and whose secrets it holds."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from crowdcache.audit.wire import Sent
from med_agent.game import Costs
from med_wire.messages import ORCHESTRATOR
from med_wire.swarm import Swarm


@dataclass(frozen=True, eq=False)
class Viewpoint:
    """Parties that pool what they send and receive. `costs` holds their own, where at hand."""

    members: frozenset[str]
    costs: Mapping[str, Costs]


class Audience:
    """Every viewpoint that the audit plays. The attacks learn who saw what from here alone."""

    def __init__(self, swarm: Swarm, coalition: Collection[str], truth: Mapping[str, Costs]):
        def viewpoint(*members: str) -> Viewpoint:
            return Viewpoint(frozenset(members), {n: truth[n] for n in members if n in truth})

        self.eavesdropper = viewpoint()
        self.coalition = viewpoint(*coalition)
        self._alone = {name: viewpoint(name) for name in (ORCHESTRATOR, *swarm.ids)}
        self.orchestrator = self._alone[ORCHESTRATOR]
        self.tapping = set() if swarm.keys else {self.eavesdropper}
        """Those who read every link, which nobody does where links are encrypted."""
        if self.tapping and swarm.algorithm == "private":
            # Keys and a tap together are the threat here. Against the paper, a tap alone is enough.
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
