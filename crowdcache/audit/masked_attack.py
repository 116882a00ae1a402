"""The attack on `private`: unmask what can be unmasked, and take differences of the rest."""

from collections import defaultdict, deque
from pathlib import Path

from crowdcache.audit import differencing
from crowdcache.audit.cases import Cases
from crowdcache.audit.differencing import Curve
from crowdcache.audit.dossier import Hint
from crowdcache.audit.epochs import Epoch
from crowdcache.audit.rounds import Round
from crowdcache.audit.unmasking import Unmasker
from crowdcache.audit.viewpoints import Viewpoint
from crowdcache.scenario.setup import listed
from med_agent.game import supply_at
from med_agent.secret import load_epoch_key

_EPOCHS_COMPARED = 8
_FEW = 4
"""A total over no more devices than this says much about each."""


class MaskedAttack:
    """Call `watch` with each step, and then `finish`."""

    def __init__(self, cases: Cases, key_folder: Path) -> None:
        self._cases, self._key_folder = cases, key_folder
        self._epoch: Epoch | None = None
        self._earlier: deque[tuple[Epoch, dict[Viewpoint, list[Curve]]]] = deque(
            maxlen=_EPOCHS_COMPARED
        )
        self._keyless: set[str] = set()
        self._in_small_totals: set[str] = set()
        self._saw_a_sum = False

    def watch(self, round_: Round) -> None:
        if self._epoch is None or self._epoch.start != round_.epoch:
            self._close_epoch()
            self._epoch = Epoch(round_, self._cases.audience)
        self._epoch.watch(round_)

    def finish(self) -> list[str]:
        """What the scores leave unsaid."""
        self._close_epoch()
        notes = []
        if not self._saw_a_sum:
            notes.append("the recorded steps hold no masked sum, so there was nothing to attack")
        if self._keyless:
            notes.append(
                f"the masking keys of {len(self._keyless)} devices are not in private/keys: "
                "a real neighbour or coalition can cancel masks that these attacks could not"
            )
        if self._in_small_totals:
            notes.append(
                f"an observer read the total supply of groups of only 2 to {_FEW} devices, among "
                f"{listed(sorted(self._in_small_totals))}"
            )
        return notes

    def _close_epoch(self) -> None:
        epoch, cases = self._epoch, self._cases
        if epoch is None:
            return
        for earlier, _ in self._earlier:
            self._compare_prices(earlier, epoch)
            self._compare_prices(epoch, earlier)
        self._subtract_own_supply(epoch)
        curves = self._unmask(epoch)
        self._earlier.append((epoch, curves))
        for reader in curves:
            kept = [curve for _, seen in self._earlier for curve in seen.get(reader, ())]
            for name, with_it, without in differencing.pairs(kept):
                differencing.subtract(with_it, without, cases[name][reader], cases.public)

    def _unmask(self, epoch: Epoch) -> dict[Viewpoint, list[Curve]]:
        unmaskers: dict[Viewpoint, Unmasker] = {}
        curves = defaultdict(list)
        for bracket, reader, sums in epoch.sums_seen():
            self._saw_a_sum = True
            if reader not in unmaskers:
                unmaskers[reader] = Unmasker(epoch, reader.members, self._keys(reader, epoch))
            blurrers = {epoch.members[rank] for rank in bracket.blurrers(len(epoch.members))}
            for devices, value in unmaskers[reader].opened(sums, bracket.phase):
                curves[reader].append(Curve(devices, bracket, value, len(devices & blurrers)))
                if 1 < len(devices) <= _FEW:
                    self._in_small_totals |= devices
        return curves

    def _keys(self, reader: Viewpoint, epoch: Epoch) -> dict[str, bytes]:
        names = reader.members & epoch.public_keys.keys() & epoch.partners.keys()
        keys = {name: load_epoch_key(self._key_folder, name, epoch.start) for name in names}
        self._keyless.update(name for name, key in keys.items() if not key)
        return {name: key for name, key in keys.items() if key}

    def _compare_prices(self, larger: Epoch, smaller: Epoch) -> None:
        differ = set(larger.members) ^ set(smaller.members)
        if len(differ) == 1 and len(larger.members) > len(smaller.members):
            hint = differencing.from_prices(larger.bracket, smaller.bracket, self._cases.public)
            if hint:
                for reader in larger.informed & smaller.informed:
                    self._cases[min(differ)][reader].suggest(hint)

    def _subtract_own_supply(self, epoch: Epoch) -> None:
        """The price gives the total, which is a device's supply to those who know all the rest."""
        public, market = self._cases.public, self._cases.public.market
        price = epoch.bracket.middle * market.max_price
        error = epoch.bracket.width * market.max_price / market.gamma
        members = set(epoch.members)
        for reader in epoch.informed:
            known = members & reader.costs.keys()
            if len(known) == len(members) - 1:
                own = sum(supply_at(reader.costs[name], market, price) for name in known)
                supply = (market.max_price - price) / market.gamma - own
                if supply > 4 * error:
                    point = public.point(supply, price)
                    hint = Hint(error / supply, "the price, and all other supplies", point)
                    self._cases[min(members - known)][reader].suggest(hint)
