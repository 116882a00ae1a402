"""Mobile edge devices agree, with no central solver, on how much storage each sells.

>>> import crowdcache
>>> result = crowdcache.simulate(crowdcache.Scenario(agents=32, seed=1))
>>> result.converged
True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crowdcache.api import (
        InputError,
        Interrupted,
        Progress,
        Result,
        Scenario,
        Solution,
        logs,
        result,
        run,
        simulate,
        solve,
        topology,
    )

__all__ = [
    "InputError",
    "Interrupted",
    "Progress",
    "Result",
    "Scenario",
    "Solution",
    "logs",
    "result",
    "run",
    "simulate",
    "solve",
    "topology",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use: every device's process imports this package, and needs none of it.
    if name in __all__:
        return getattr(import_module("crowdcache.api"), name)
    raise AttributeError(f"module 'crowdcache' has no attribute {name!r}")
