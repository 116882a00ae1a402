"""Links that the map shows but that carry nothing."""

from collections.abc import Iterable
from typing import TypeAlias

Link: TypeAlias = tuple[str, str]
_MOST_DOUBLINGS = 5


class Outages:
    """Leaves each out for a while, so that it does not cost every step a deadline, and for twice
    as long whenever it soon fails again."""

    def __init__(self, seconds: float) -> None:
        self._shortest, self._longest = seconds, seconds * 2**_MOST_DOUBLINGS
        self._rests: dict[Link, tuple[float, float]] = {}
        """How long each is left out, and until when."""

    def add(self, links: Iterable[Link], now: float) -> None:
        rests = {link: r for link, r in self._rests.items() if now < r[1] + self._longest}
        for link in links:
            seconds = min(2 * rests[link][0], self._longest) if link in rests else self._shortest
            rests[link] = seconds, now + seconds
        self._rests = rests

    def cut(self, now: float) -> frozenset[Link]:
        return frozenset(link for link, (_, until) in self._rests.items() if until > now)
