"""What a device writes in its log about each step."""

from collections.abc import Sequence

from med_wire.journal import Log


class History:
    """Logs steps, and how the links have changed since the last step logged."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._neighbours: Sequence[str] = ()

    def record(
        self, step: int, neighbours: Sequence[str], supply: float, gap: float, settled: bool
    ) -> None:
        if neighbours != self._neighbours:
            before, now = set(self._neighbours), set(neighbours)
            gained = [name for name in neighbours if name not in before]
            lost = [name for name in self._neighbours if name not in now]
            if gained or lost:
                self._log("links", step=step, gained=gained, lost=lost)
            self._neighbours = neighbours
        self._log("step", step=step, neighbours=neighbours, supply=supply, gap=gap, settled=settled)
