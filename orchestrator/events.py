"""What the orchestrator writes in its log about the course of the run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from med_wire.journal import Log, Sparingly
from med_wire.messages import KILLED as KILLED
from med_wire.messages import LEFT as LEFT
from orchestrator.referee import Outcome

_MOST_NAMED = 4
_HURRIED_STEPS = 16


class Events:
    """The simulator, which has no orchestrator, writes its log through this too."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._dropped: dict[str, int] = {}
        self._slow_count, self._hurried_count = Sparingly(), Sparingly()

    def epoch(self, step: int, members: int, joined: Sequence[str]) -> None:
        for name in joined:
            self._dropped.pop(name, None)
        self._log("epoch", step=step, members=members, joined=joined)

    def dropped(self, step: int, name: str, why: str, planned: bool) -> None:
        self._dropped[name] = step
        self._log("dropped", step=step, id=name, why=why, planned=planned)

    def step(self, step: int, links: int, settled: int) -> None:
        self._log("step", step=step, links=links, settled=settled)

    def warning(self, step: int, message: str) -> None:
        self._log("warning", step=step, message=message)

    def slow(self, step: int, seconds: Mapping[str, float | None], members: int) -> None:
        """Name those who held a step up for so many `seconds`, or with None, missed it. Each is
        named the 1st, 2nd, 4th, 8th… time."""
        most = 2 * len(seconds) > members > 2
        names = sorted(seconds if most else filter(self._slow_count, seconds))
        if not names or (most and not self._slow_count("")):
            return
        who = f"device {names[0]} is slow"
        if most:
            who = f"{len(names)} of {members} devices are slow, so a machine may be overloaded"
        elif len(names) > 1:
            more = ", …" if len(names) > _MOST_NAMED else ""
            who = f"devices {', '.join(names[:_MOST_NAMED])}{more} are slow"
        longest = max(seconds[name] or 0 for name in names)
        what = f"step {step} waited {longest:.1f} s" if longest else f"step {step} did not wait"
        self._log("warning", step=step, message=f"{who}: {what}", slow=names)

    def hurried(self, step: int) -> None:
        """Under a pace, most links did not carry their messages in time."""
        if (count := self._hurried_count("")) >= _HURRIED_STEPS:
            self.warning(step, f"most links were late in {count} steps; the pace may be too quick")

    def end(self, outcome: Outcome, steps: int, members: Sequence[str]) -> None:
        present = set(members)
        dropped = {name: step for name, step in self._dropped.items() if name not in present}
        self._log("end", **asdict(outcome), steps=steps, members=members, dropped=dropped)
