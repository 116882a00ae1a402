"""One epoch of `private` as the wire shows it: partners, brackets, and who is in each sum."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from crowdcache.audit.rounds import Round
from crowdcache.audit.viewpoints import Audience, Viewpoint
from med_agent.rules.bracket import Bracket


class Sum(NamedTuple):
    """The masked values of these devices, added up."""

    devices: frozenset[str]
    value: int


class Epoch:
    """Every observer is granted the partners and the route of each sum, which only helps it.

    A phase has fewer than 2N distinct sums, however many steps they travel for.
    """

    def __init__(self, round_: Round, audience: Audience) -> None:
        self.start, self.members = round_.epoch, round_.members
        self.public_keys: dict[str, bytes] = {}
        self.partners: dict[str, set[str]] = {name: set() for name in self.members}
        self.bracket = Bracket()
        """The narrowest so far."""
        self.informed: set[Viewpoint] = set()
        """Who has read a bracket."""
        self._audience = audience
        self._brackets: dict[str, Bracket] = {}
        self._held: dict[tuple[Bracket, str], frozenset[str]] = {}
        self._sums: dict[Bracket, dict[Sum, set[Viewpoint]]] = defaultdict(dict)

    def watch(self, round_: Round) -> None:
        for sent in round_.of("beacon"):
            bracket = Bracket(sent.fields["phase"], sent.fields["low"])
            if bracket != self._brackets.get(sent.sender):
                self._brackets[sent.sender] = bracket
                self.bracket = max(self.bracket, bracket)
                self.informed |= self._audience.of(sent)
            if sent.fields["key"]:
                self.public_keys[sent.sender] = sent.fields["key"]
        self._follow_shares(round_)

    def sums_seen(self) -> Iterator[tuple[Bracket, Viewpoint, list[Sum]]]:
        """Each viewpoint's sums of each phase, a sum coming after those that went into it."""
        for bracket, sums in self._sums.items():
            seen = defaultdict(list)
            for sum_, readers in sums.items():
                for reader in readers:
                    seen[reader].append(sum_)
            for reader, its_sums in seen.items():
                yield bracket, reader, its_sums

    def _follow_shares(self, round_: Round) -> None:
        handed = {}
        for sent in round_.of("share"):
            if sent.fields["invite"] and sent.sender in self.partners:
                for name in self.partners.keys() & sent.receivers:
                    self.partners[sent.sender].add(name)
                    self.partners[name].add(sent.sender)
            if sent.fields["masked"] and (bracket := self._brackets.get(sent.sender)):
                devices = self._holds(bracket, sent.sender)
                if len(devices) == sent.fields["devices"]:
                    sum_ = Sum(devices, int.from_bytes(sent.fields["masked"], "big"))
                    self._sums[bracket].setdefault(sum_, set()).update(self._audience.of(sent))
                handed[sent.sender] = bracket, devices, sent.receivers
        # A device sends before it takes in what the same step brings it.
        for sender, (bracket, _, _) in handed.items():
            self._held[bracket, sender] = frozenset()
        for bracket, devices, receivers in handed.values():
            for name in receivers:
                self._held[bracket, name] = self._holds(bracket, name) | devices

    def _holds(self, bracket: Bracket, name: str) -> frozenset[str]:
        return self._held.get((bracket, name), frozenset([name]))
