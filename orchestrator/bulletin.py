"""What an epoch's devices are told of the network: all of it at first, and then only changes."""

from collections.abc import Mapping

import numpy as np

from med_wire.messages import ORCHESTRATOR, Send, Step
from mobility.arrays import Ints
from orchestrator.topology import neighbour_lists


class Bulletin:
    """`addresses` lists the members in order, and links number them by their place in it."""

    def __init__(self, epoch: int, addresses: Mapping[str, str], links: Ints) -> None:
        self.links = links
        self._step = self._epoch = epoch
        self._addresses, self._members = addresses, tuple(addresses)
        self._neighbours: dict[str, list[str]] = {}

    def neighbours(self, name: str) -> list[str]:
        if not self._neighbours:
            lists = neighbour_lists(self._members, self.links)
            self._neighbours = dict(zip(self._members, lists, strict=True))
        return self._neighbours[name]

    def whole(self, name: str) -> Send:
        """This step, for a device that may know nothing of the earlier ones."""
        near = {other: self._addresses[other] for other in self.neighbours(name)}
        return [name], Step(ORCHESTRATOR, self._step, self._epoch, self._members, near, ())

    def advance(self, step: int, links: Ints) -> list[Send]:
        """The next step, for devices that have all finished the last."""
        members, addresses, before = self._members, self._addresses, self.links
        self._step = step
        no_news = Step(ORCHESTRATOR, step, self._epoch, None, {}, ())
        if links is before:
            return [(members, no_news)]
        self.links, self._neighbours = links, {}
        gains = neighbour_lists(members, _without(links, before, len(members)))
        losses = neighbour_lists(members, _without(before, links, len(members)))
        sends: list[Send] = []
        unchanged = []
        for name, gained, lost in zip(members, gains, losses, strict=True):
            if gained or lost:
                near = {other: addresses[other] for other in gained}
                sends.append(((name,), Step(ORCHESTRATOR, step, self._epoch, None, near, (*lost,))))
            else:
                unchanged.append(name)
        return [*sends, (unchanged, no_news)]


def _without(links: Ints, others: Ints, count: int) -> Ints:
    """The links that are not among `others`, which are sorted."""
    keys, known = (pairs[:, 0].astype(np.int64) * count + pairs[:, 1] for pairs in (links, others))
    rest: Ints = links[np.append(known, -1)[known.searchsorted(keys)] != keys]
    return rest
