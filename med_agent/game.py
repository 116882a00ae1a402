"""The released names of the storage game, which is in `med_agent.games.storage`."""

from med_agent.games.base import Values, Vector
from med_agent.games.storage import (
    Costs,
    Market,
    best_response,
    feasible,
    gradient,
    supply_at,
    utility,
)

__all__ = [
    "Costs",
    "Market",
    "Values",
    "Vector",
    "best_response",
    "feasible",
    "gradient",
    "supply_at",
    "utility",
]
