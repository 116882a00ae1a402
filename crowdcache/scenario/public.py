"""What the swarm may know of a scenario: no private value, no seed, no data file's name."""

import math
from typing import TYPE_CHECKING

from crowdcache.scenario.model import MOST_STEPS
from crowdcache.scenario.settings import public_terms
from med_agent.rules import rule_class
from med_wire.swarm import Swarm, default_deadline

if TYPE_CHECKING:
    from crowdcache.scenario.setup import Setup

CAPTURE_BYTES = 64 << 20
"""About the most that a capture takes, before compression, unless the user asks for all."""
_OTHER_BYTES = 1500
"""What a device's capture holds for a step, besides its rule's largest message."""


def public_settings(setup: "Setup", keys: dict[str, str] | None = None) -> Swarm:
    scenario, plan, count = setup.scenario, setup.membership, len(setup.network.ids)
    deadline = scenario.deadline or default_deadline(count, secure=bool(keys))
    limit = MOST_STEPS if scenario.forever else scenario.steps or scenario.max_iterations
    if scenario.capture is None:
        largest = rule_class(setup.code.algorithm).link_bytes(count, math.prod(setup.shape))
        capture_steps = max(8, CAPTURE_BYTES // (count * (_OTHER_BYTES + largest)))
    else:
        capture_steps = limit + 1 if scenario.capture else 0
    return Swarm(
        ids=setup.ids,
        algorithm=setup.code.algorithm,
        options=setup.options,
        game=setup.code.game,
        terms=public_terms(setup.game),
        shape=setup.shape,
        signed=setup.signed,
        unit=setup.game.unit,
        tol=scenario.tol,
        max_iterations=limit,
        steps=scenario.steps,
        forever=scenario.forever,
        pace=scenario.pace,
        live=bool(scenario.steps or scenario.forever or scenario.events),
        last_change=max((change.step for change in setup.changes), default=0),
        deadline=deadline,
        patience=max(60.0, 4 * deadline),
        kill=plan.moments("kill"),
        leave=plan.moments("leave"),
        join=plan.moments("join"),
        cycle=plan.cycle,
        once=plan.once,
        seats=plan.seats,
        drop=scenario.drop,
        capture_steps=capture_steps,
        log_every=scenario.log_every,
        keys=keys or {},
    )
