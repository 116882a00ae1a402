"""The search for the price in `private`: a bracket that shrinks eightfold in every phase.

Prices are fractions of P̄ here, and so is γ × supply. The equilibrium is then where
price + total = 1, and that sum rises at least as fast as the price does.
"""

from collections.abc import Sequence
from typing import NamedTuple

TRIALS = 15
"""Prices tried in a phase. They cut the bracket into 16 cells, of which two are kept."""
ROLL_CALL = 0
"""The phase in which devices find partners and are counted. It carries no values."""
LAST_PHASE = 17
"""Its cells are as narrow as a float64 can tell apart."""
BLURRERS = 2


class Bracket(NamedTuple):
    """Holds the equilibrium price. It is all that the swarm ever publishes."""

    phase: int = ROLL_CALL
    low: float = 0.0

    @property
    def width(self) -> float:
        return 8.0 ** -max(0, self.phase - 1)

    @property
    def cell(self) -> float:
        return self.width / (TRIALS + 1)

    @property
    def middle(self) -> float:
        return self.low + self.width / 2

    def trials(self) -> list[float]:
        return [self.low + index * self.cell for index in range(1, TRIALS + 1)]

    def narrowed(self, totals: Sequence[float]) -> "Bracket":
        """The next bracket, from each trial's total. A total may be up to one cell too high."""
        if self.phase == ROLL_CALL:
            return Bracket(ROLL_CALL + 1)
        # The last trial that looks too low is too low, and one two cells on cannot be.
        trials = zip(self.trials()[:-1], totals, strict=False)
        low = max((price for price, total in trials if total < 1 - price), default=self.low)
        return Bracket(self.phase + 1, low)

    def is_final(self, members: int, tol: float) -> bool:
        """Whether supplies at the middle are within `tol`, whatever the costs are.

        No supply moves faster than 1/γ with the price, and ‖x*‖ is at least the total over √N.
        """
        least_total = 1 - self.low - self.width
        return self.phase >= LAST_PHASE or members * self.width / 2 <= tol * least_total

    def blurrers(self, members: int) -> set[int]:
        """The ranks that add up to half a cell of noise each, so the collector gets no slope."""
        turns = range(BLURRERS * self.phase, BLURRERS * (self.phase + 1))
        return {1 + turn % (members - 1) for turn in turns} if members > 1 else set()
