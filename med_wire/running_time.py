"""A clock that stands still while its process does not run."""

from time import monotonic

from med_wire.swarm import Swarm


class RunningTime:
    """A party reads it at least every `longest_wait`. A much longer gap means that the party was
    frozen, starved or busy, and that says nothing about its peers, so little of it counts."""

    def __init__(self, swarm: Swarm) -> None:
        self.now = 0.0
        self.skipped = False
        """Whether the last reading left time out."""
        self._longest_gap = min(swarm.deadline, swarm.patience) / 8
        self.longest_wait = 0.9 * self._longest_gap
        self._read_at = monotonic()

    def read(self) -> float:
        before, self._read_at = self._read_at, monotonic()
        gap = self._read_at - before
        self.skipped = gap > self._longest_gap
        self.now += self._longest_gap if self.skipped else gap
        return self.now
