"""Linear reconstruction: every sum of supplies that an observer can free of its masks.

Sums only ever merge, so row reduction is simple. Taking from each sum those seen inside it leaves
disjoint parts, which span all that was seen. A mask that the observer lacks cancels only where
both its partners have the same coefficient. So the combinations free of such masks are exactly the
unions of parts that no partnership between two outsiders leaves.
"""

from collections.abc import Iterator, Mapping

from crowdcache.audit.epochs import Epoch, Sum
from med_agent.rules import masks
from med_agent.rules.bracket import TRIALS


class Unmasker:
    """Plays `insiders` through one epoch, with those of their keys that are at hand."""

    def __init__(self, epoch: Epoch, insiders: frozenset[str], keys: Mapping[str, bytes]) -> None:
        self._epoch, self._insiders = epoch, insiders
        self._keyrings = {name: masks.Keyring(key) for name, key in keys.items()}
        self._blocks = list(blocks(epoch.partners, insiders))

    def opened(self, sums: list[Sum], phase: int) -> set[Sum]:
        """The sums over outsiders that came out as numbers, and not as noise."""
        outside = [part for part in parts(sums) if self._insiders.isdisjoint(part.devices)]
        # The parts are also tried as they are, since the masks may not be doing their job.
        tries = {*outside, *merged(outside, self._blocks)}
        tries |= {self._without_known_masks(sum_, phase) for sum_ in tries}
        return set(filter(_is_clear, tries))

    def _without_known_masks(self, sum_: Sum, phase: int) -> Sum:
        epoch = self._epoch
        opposites = (
            keyring.mask(epoch.public_keys[partner], phase)
            for name, keyring in self._keyrings.items()
            for partner in epoch.partners[name] & sum_.devices
            if partner in epoch.public_keys
        )
        return Sum(sum_.devices, (sum_.value + sum(opposites)) % masks.RING)


def parts(sums: list[Sum]) -> Iterator[Sum]:
    """What each sum adds to the earlier ones inside it."""
    outermost: dict[str, Sum] = {}  # each under the name of one of its devices
    for sum_ in sums:
        inner = [outermost.pop(name) for name in outermost.keys() & sum_.devices]
        outermost[min(sum_.devices)] = sum_
        devices = sum_.devices.difference(*(part.devices for part in inner))
        if devices:
            yield Sum(devices, (sum_.value - sum(part.value for part in inner)) % masks.RING)


def blocks(partners: Mapping[str, set[str]], insiders: frozenset[str]) -> Iterator[set[str]]:
    """The groups of outsiders that unknown masks tie together."""
    left = set(partners) - insiders
    while left:
        block = edge = {left.pop()}
        while edge := left & set().union(*(partners[name] for name in edge)):
            left -= edge
            block = block | edge
        yield block


def merged(sums: list[Sum], ties: list[set[str]]) -> list[Sum]:
    """Disjoint sums, added up wherever they have devices in the same block."""
    for block in ties:
        tied = [sum_ for sum_ in sums if not block.isdisjoint(sum_.devices)]
        if len(tied) > 1:
            devices = frozenset[str]().union(*(sum_.devices for sum_ in tied))
            whole = Sum(devices, sum(sum_.value for sum_ in tied) % masks.RING)
            sums = [whole, *(sum_ for sum_ in sums if block.isdisjoint(sum_.devices))]
    return sums


def _is_clear(sum_: Sum) -> bool:
    """No device's value passes 2, where a slot under a mask is anything up to 2³²."""
    return sum(masks.unpack(sum_.value)) <= 2 * TRIALS * len(sum_.devices)
