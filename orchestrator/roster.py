"""Who is taking part, who is asking to, and which links have stopped working."""

from collections.abc import Iterable

from med_wire.messages import Hello
from med_wire.swarm import Swarm


class Roster:
    def __init__(self, swarm: Swarm) -> None:
        self._swarm = swarm
        self.members: dict[str, Hello] = {}
        self.waiting: dict[str, Hello] = {}
        self.dropped: dict[str, int] = {}
        """The step at which each device that has not come back fell silent."""

    def __contains__(self, name: str) -> bool:
        return name in self._swarm.rows

    def due(self, step: int, first: bool) -> set[str]:
        """Whom this step should wait for. A `first` step waits for all who belong by then."""
        swarm = self._swarm
        if first:
            due = set(swarm.ids) - swarm.absent(step)
        else:
            due = {name for name, at in swarm.join if at == step}
        return due - self.members.keys() - self.waiting.keys()

    def admit(self, step: int) -> list[str]:
        """Let in those who wait, unless their join is planned for later: a container may be up
        long before that."""
        if not self.waiting:
            return []
        early = self._swarm.absent(step) & {name for name, at in self._swarm.join if at > step}
        joined = [name for name in self.waiting if name not in early]
        for name in joined:
            self.members[name] = self.waiting.pop(name)
            self.dropped.pop(name, None)
        return joined

    def drop(self, name: str, step: int) -> None:
        self.members.pop(name, None)
        self.dropped[name] = step


class Outages:
    """Links that the map shows but that carry nothing. Each is left out for a while, so that it
    does not cost every step a deadline, and for twice as long whenever it fails again."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._rest: dict[tuple[str, str], float] = {}
        self._until: dict[tuple[str, str], float] = {}

    def add(self, links: Iterable[tuple[str, str]], now: float) -> None:
        for link in links:
            self._rest[link] = 2 * self._rest.get(link, self._seconds / 2)
            self._until[link] = now + self._rest[link]

    def cut(self, now: float) -> frozenset[tuple[str, str]]:
        self._until = {link: until for link, until in self._until.items() if until > now}
        return frozenset(self._until)
