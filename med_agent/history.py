"""What a device writes in its log about the course of the run."""

from collections.abc import Iterable, Sequence

from med_agent.games import Values
from med_wire.journal import Log


class History:
    """Logs steps, and how the links have changed since the last step logged."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._neighbours: Sequence[str] = ()

    def record(
        self, step: int, neighbours: Sequence[str], supply: Values, gap: float, settled: bool
    ) -> None:
        if neighbours != self._neighbours:
            before, now = set(self._neighbours), set(neighbours)
            gained = [name for name in neighbours if name not in before]
            lost = [name for name in self._neighbours if name not in now]
            if gained or lost:
                self._log("links", step=step, gained=gained, lost=lost)
            self._neighbours = neighbours
        self._log("step", step=step, neighbours=neighbours, supply=supply, gap=gap, settled=settled)

    def epoch(self, step: int, members: int) -> None:
        self._log("epoch", step=step, members=members)

    def changed(self, step: int, number: int, names: Iterable[str], terms: bool = False) -> None:
        """A change of `terms` or of its own values has taken effect. The values stay out."""
        source = {"terms": True} if terms else {}
        self._log("changed", step=step, number=number, names=list(names), **source)

    def end(self, status: str, steps: int, supply: Values) -> None:
        self._log("end", status=status, steps=steps, supply=supply)
