"""Saying early that a run is going to be long, or that its answer is already good enough."""

import math
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from med_agent.rules import rule_class
from med_wire.swarm import Swarm

EARLIEST = 250
"""The step before which the error still falls too fast to tell."""
LONG_STEPS = 3000
LONG_SECONDS = 120
OVERRUN = 1.4
"""How many times the steps that it needs a run takes to stop."""


def forecast(
    rows: Sequence[Mapping[str, Any]], swarm: Swarm, seconds: float | None = None
) -> str | None:
    """A sentence on how long a run will take, if that is long and most of it is still to come.

    The error's rate of decay over the latter half of the rows is carried on. Decay tends to slow,
    so the figure is more often too low than too high.

    Args:
        rows: The history so far; `step` and `error` are read.
        swarm: The run's settings.
        seconds: How long those steps took, if known.

    Example:
        >>> rows = [{"step": step, "error": 0.999**step} for step in range(300)]
        >>> forecast(rows, Swarm(("a", "b"))).split(";")[0]
        'at this rate the run will take roughly 13,000 steps'
    """
    known = [(row["step"], row["error"]) for row in rows if row["error"]]
    if not swarm.stops_itself or not known or known[-1][0] < EARLIEST + swarm.last_fault:
        return None
    now, error = known[-1]
    steps, errors = np.array([pair for pair in known if 2 * pair[0] >= now + swarm.last_fault]).T
    if len(steps) < 8 or error <= swarm.tol:
        return None
    rate = -np.polyfit(steps, np.log(errors), 1)[0]
    if rate * (now - steps[0]) < 0.01:  # on a plateau, or between contacts, nothing can be told
        return None
    total = OVERRUN * (now + math.log(error / swarm.tol) / rate)
    wait = (seconds or 0) * (total / now - 1)
    if total < 2 * now or (total < LONG_STEPS and wait < LONG_SECONDS):
        return None
    sentence = f"at this rate the run will take roughly {float(f'{total:.2g}'):,.0f} steps"
    if wait >= 10:
        sentence += f", or {_duration(wait)} more"
    if total > swarm.max_iterations:
        sentence += ", which is past --max-iterations"
    quicker = getattr(rule_class(swarm.algorithm), "quicker", None)
    return sentence + (f"; --algorithm {quicker} is usually quicker" if quicker else "")


def already_there(
    rows: Sequence[Mapping[str, Any]], swarm: Swarm, seconds: float | None = None
) -> str | None:
    """A sentence for a long run that has been within its tolerance for half of its steps.

    The devices never see the error, and some need far longer to be sure. Arguments are as for
    `forecast`.
    """
    known = [row for row in rows if row["error"] is not None and row["step"] > swarm.last_fault]
    within = list(takewhile(lambda row: row["error"] <= swarm.tol, reversed(known)))
    if not swarm.stops_itself or not within:
        return None
    now, since = within[0]["step"], within[-1]["step"]
    if now < 2 * since or (now < LONG_STEPS and (seconds or 0) < LONG_SECONDS):
        return None
    return (
        f"the error has been within --tol since step {since:,}, but some devices cannot tell yet; "
        "Ctrl-C ends the run and keeps its offers"
    )


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{round(seconds, -1):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.0f} hours"
