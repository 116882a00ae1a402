"""What the members have said of one step, and what that shows of those who have not."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from med_wire.messages import Done, Stuck
from orchestrator.outages import Link

STRIKES = 3
"""A link is dead once both ends have been heard this often while nothing crossed it."""


@dataclass
class _Wait:
    """One device's wait for the same neighbours."""

    report: Stuck
    since: float
    strikes: Counter[str] = field(default_factory=Counter)
    skipped: tuple[str, ...] = ()


class Attendance:
    """A device never gives up on a neighbour by itself, since it cannot tell a slow one from a dead
    link. The orchestrator can: it hears from a neighbour that is running.

    `heard_at` says when each member last showed that it runs. It is kept up to date here.
    """

    def __init__(
        self, members: Collection[str], heard_at: dict[str, float], now: float, deadline: float
    ) -> None:
        self.pending = set(members)
        self.settled = 0
        self.notable: list[Done] = []
        """The reports that say more than whether a device is settled."""
        self.terms: set[int] = set()
        """The numbers of changes of terms under which devices played."""
        self.slow: dict[str, float] = {}
        """The seconds taken by those who were late, and not for waiting on others."""
        self.started_at, self.deadline = now, deadline
        self._members, self._heard_at = members, heard_at
        self._waits: dict[str, _Wait] = {}

    def hear_done(self, done: Done, now: float) -> None:
        name = done.sender
        self.pending.remove(name)
        self._heard_at[name] = now
        self.settled += done.settled
        self.terms.add(done.terms)
        if done.missed or done.wants_epoch:
            self.notable.append(done)
        if not self._waits.pop(name, None) and now - self.started_at > self.deadline / 3:
            self.slow[name] = now - self.started_at

    def hear_stuck(self, report: Stuck, now: float) -> tuple[str, ...]:
        """The neighbours that the device should go on without."""
        name, wait = report.sender, self._waits.get(report.sender)
        if wait is None or wait.report != report:
            wait = self._waits[name] = _Wait(report, now)
        elif now - wait.since >= self.deadline / 5:
            wait.strikes.update(other for other in report.awaited if self._could_send(other, wait))
            wait.since = now
        if not wait.skipped:  # else it does not hear us, and will never finish
            self._heard_at[name] = now
        wait.skipped = tuple(
            other
            for other in report.awaited
            if other not in self._members or wait.strikes[other] >= STRIKES
        )
        return wait.skipped

    def awaited(self) -> set[str]:
        """The members that hold the step up: by not finishing, or by owing a message."""
        owing = {name for wait in self._waits.values() for name in wait.report.awaited}
        return self.pending | {name for name in owing if name in self._members}

    def strike_out(self, name: str) -> None:
        self.pending.discard(name)
        self._waits.pop(name, None)

    def missed_links(self) -> set[Link]:
        """Those between members, on which a message never came."""
        ends = ((done.sender, other) for done in self.notable for other in done.missed)
        return {(min(pair), max(pair)) for pair in ends if all(n in self._members for n in pair)}

    def _could_send(self, other: str, wait: _Wait) -> bool:
        """Whether `other` has run since the last report, with the awaited message ready."""
        theirs = self._waits.get(other)
        if theirs and theirs.report.withholding and not wait.report.withholding:
            return False
        return other in self._heard_at and self._heard_at[other] >= wait.since
