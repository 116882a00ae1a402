"""`private` on one device: masked sums flow to a collector, and narrower brackets flow back.

In each phase a device seals its supply at the trial prices under masks shared with its partners.
Whoever holds a sum hands it to a neighbour nearer the collector, the first member, adding up all
that it was handed. Each sum counts the devices in it, so the collector knows when it has them all;
only then do the masks cancel.
"""

import random
from collections.abc import Sequence
from operator import attrgetter
from typing import ClassVar

from med_agent.game import supply_at
from med_agent.rules import masks
from med_agent.rules.base import Heard, Rule
from med_agent.rules.bracket import LAST_PHASE, ROLL_CALL, Bracket
from med_wire.messages import Beacon, Message, Send, Share

ENOUGH_PARTNERS = 3
"""A device waits for this many, and warns if it must go on with fewer."""
WANTED_PARTNERS = 8
"""It invites neighbours until it has this many, and accepts every invitation."""
PARTNER_PATIENCE = 40
"""Steps without a new partner after which it stops waiting."""
NEVER_HEARD = 2**32
HOLD_BACK = 0.25
"""The chance of keeping a sum from a new neighbour. Without it, contacts that repeat on a
timetable can pass a sum back and forth for ever."""

_chance = random.SystemRandom()
_phase, _age = attrgetter("phase"), attrgetter("age")


class PrivateRule(Rule):
    rounds: ClassVar[dict[type, int]] = {Beacon: 1, Share: 2}
    second_needs_first = True

    def begin(self, members: Sequence[str]) -> None:
        """Start over with a new key: a sum may have left with a device, or been lost."""
        self._size = len(members)
        self._rank = members.index(self.name)
        self._keyring = masks.Keyring()
        self.secret = self._keyring.secret
        self.bracket = Bracket()
        self.partners: dict[str, bytes] = {}
        self._invited: set[str] = set()
        self._lonely_steps = 0
        self._answered = False
        self._age = NEVER_HEARD if self._rank else 0
        self._held = self._sum = 0
        self._neighbours: Sequence[str] = ()
        self.gap, self.settled = self.market.max_price, False

    def first(self, step: int, neighbours: Sequence[str]) -> Message:
        key = self._keyring.public if self.bracket.phase == ROLL_CALL else b""
        return Beacon(self.name, step, *self.bracket, self._age, key)

    def second(self, step: int, neighbours: Sequence[str], firsts: Heard) -> list[Send]:
        carrier = self._carrier(firsts) if self._held and self._rank else None
        self._neighbours = neighbours
        rolling = self.bracket.phase == ROLL_CALL
        self._invited = self._invite(firsts, carrier) if rolling else set()
        sends: list[Send] = []
        rest = neighbours
        if carrier is not None:
            masked = b"" if rolling else (self._sum % masks.RING).to_bytes(masks.RING_BYTES, "big")
            share = Share(self.name, step, self._held, masked, carrier in self._invited)
            sends.append(([carrier], share))
            self._held = self._sum = 0
            rest = [name for name in rest if name != carrier]
        if self._invited:
            invited = [name for name in rest if name in self._invited]
            sends.append((invited, Share(self.name, step, 0, b"", True)))
            rest = [name for name in rest if name not in self._invited]
        return [*sends, (rest, Share(self.name, step, 0, b"", False))]

    def fits(self, message: Message) -> bool:
        if type(message) is Beacon:
            return message.phase <= LAST_PHASE and bool(message.key) == (message.phase == ROLL_CALL)
        return type(message) is Share and len(message.masked) in (0, masks.RING_BYTES)

    def update(self, firsts: Heard, seconds: Heard) -> None:
        for share in seconds.values():
            if share.devices:
                self._held += share.devices
                self._sum += int.from_bytes(share.masked, "big")
        if self.bracket.phase == ROLL_CALL:
            self._answer_roll_call(firsts, seconds)
        if self._rank:
            self._age = min([self._age, *map(_age, firsts.values())]) + 1
            news = max(firsts.values(), key=_phase, default=None)
            if news and news.phase > self.bracket.phase:
                self._enter(Bracket(news.phase, news.low))
        elif self._held == self._size:
            self._enter(self.bracket.narrowed(masks.unpack(self._sum % masks.RING)))

    def _carrier(self, firsts: Heard) -> str | None:
        """The neighbour with the freshest word from the collector, if fresher than ours."""
        in_phase = (beacon for beacon in firsts.values() if beacon.phase == self.bracket.phase)
        best: Beacon | None = min(in_phase, key=_age, default=None)
        if best is None or best.age >= min(self._age, NEVER_HEARD):
            return None
        if best.age and best.sender not in self._neighbours and _chance.random() < HOLD_BACK:
            return None
        return best.sender

    def _invite(self, firsts: Heard, carrier: str | None) -> set[str]:
        """The carrier is always invited. The partners then link the whole swarm, so that no
        group's masks cancel among themselves."""
        wanted = max(0, WANTED_PARTNERS - len(self.partners))
        invited = set()
        if wanted:
            new = [n for n, beacon in firsts.items() if beacon.key and n not in self.partners]
            invited.update(_chance.sample(new, min(wanted, len(new))))
        if carrier is not None and carrier not in self.partners:
            invited.add(carrier)
        return invited

    def _answer_roll_call(self, firsts: Heard, seconds: Heard) -> None:
        """Take on partners, and be counted once there are enough or no more seem to come."""
        self._lonely_steps += 1
        for name, share in seconds.items():
            if (share.invite or name in self._invited) and firsts[name].key:
                self.partners[name] = firsts[name].key
                self._lonely_steps = 0
        enough = len(self.partners) >= min(ENOUGH_PARTNERS, self._size - 1)
        gave_up = bool(self.partners) and self._lonely_steps >= PARTNER_PATIENCE
        if not self._answered and (enough or gave_up):
            self._answered = True
            self._held += 1

    def _enter(self, bracket: Bracket) -> None:
        if self.bracket.phase == ROLL_CALL:
            self._report_partners()
        self.bracket = bracket
        self.supply = self._supply_at(bracket.middle)
        self.gap = bracket.width * self.market.max_price
        self.settled = bracket.is_final(self._size, self.swarm.tol)
        self._held, self._sum = (0, 0) if self.settled else (1, self._seal())

    def _seal(self) -> int:
        """This device's term of the phase's sum."""
        bracket, scale = self.bracket, self.market.gamma / self.market.max_price
        sealed = masks.pack(scale * self._supply_at(price) for price in bracket.trials())
        if self._rank in bracket.blurrers(self._size):
            sealed += masks.pack(self._keyring.noise(bracket.phase, bracket.cell / 2))
        return sealed + sum(self._keyring.mask(k, bracket.phase) for k in self.partners.values())

    def _supply_at(self, fraction: float) -> float:
        return float(supply_at(self.costs, self.market, fraction * self.market.max_price))

    def _report_partners(self) -> None:
        enough = len(self.partners) >= ENOUGH_PARTNERS
        self.log("partners", partners=list(self.partners), enough=enough)
        if not enough:
            self.log(
                "warning",
                message=f"too few masking partners ({len(self.partners)} of {ENOUGH_PARTNERS}): "
                "together they can unmask this device",
            )
