"""DCrowdCache and DCrowdCache-m on one device: degrees, then estimates, then a gradient step."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from med_agent.game import Costs
from med_agent.rules import gradient_play as play
from med_agent.rules.base import Heard, Rule
from med_wire.journal import Log
from med_wire.messages import Degree, Estimates, Message, Send
from med_wire.swarm import Swarm

WIRE_FLOAT = np.dtype("<f8")


class PaperRule(Rule):
    rounds: ClassVar[dict[type, int]] = {Degree: 1, Estimates: 2}

    def __init__(self, name: str, costs: Costs, swarm: Swarm, log: Log) -> None:
        super().__init__(name, costs, swarm, log)
        self._alpha = play.step_size(swarm, costs)
        self._momentum = play.Momentum(swarm)
        self._beta = 0.0
        self._members: Sequence[str] = ()
        self._neighbours: Sequence[str] = ()
        self.estimates = np.zeros(0)
        self._degrees: list[int] = []
        self._weights = np.ones(1)

    def begin(self, members: Sequence[str]) -> None:
        """Keep the estimates of those who stay, so that no departed supply lingers."""
        known = dict(zip(self._members, self.estimates.tolist(), strict=True))
        self.estimates = np.array([known.get(member, 0.0) for member in members])
        self._previous = self.estimates.copy()
        self._members = members
        self._own = members.index(self.name)
        self._watch = play.DivergenceWatch(self.swarm, len(members))

    def first(self, step: int, neighbours: Sequence[str]) -> Message:
        before = self._neighbours
        kept = len(before if neighbours is before else set(before).intersection(neighbours))
        self._beta = self._momentum.next(len(before), len(neighbours), kept)
        self._neighbours = neighbours
        return Degree(self.name, step, len(neighbours))

    def second(self, step: int, neighbours: Sequence[str], firsts: Heard) -> list[Send]:
        self._sent = self.estimates.astype(WIRE_FLOAT, copy=False).tobytes()
        return [(neighbours, Estimates(self.name, step, self._sent))]

    def fits(self, message: Message) -> bool:
        return type(message) is not Estimates or len(message.values) == self.estimates.nbytes

    def update(self, firsts: Heard, seconds: Heard) -> None:
        current = self.estimates
        vectors = [self._sent, *[message.values for message in seconds.values()]]
        stack = np.frombuffer(b"".join(vectors), WIRE_FLOAT).reshape(len(vectors), -1)
        mixed = self._weigh([firsts[name].degree for name in seconds]) @ stack
        drift = self._beta * (current - self._previous) if self._beta else None
        gap, total = play.advance(self.costs, self.market, self._alpha, mixed, drift, self._own)
        self._previous, self.estimates = current, mixed
        self.supply, self.gap = float(mixed[self._own]), float(gap)
        tol = self.swarm.tol
        self.settled = self.gap <= play.gap_limit(tol, current) and play.agrees(
            self.costs.q, self.market.gamma, tol, current, stack[1:]
        )
        self.diverging = self._watch.diverges(self.supply, total)

    def _weigh(self, degrees: list[int]) -> np.ndarray:
        """Own weight first. It takes over the weight of any neighbour that never answered."""
        degrees = [len(self._neighbours), *degrees]
        if degrees != self._degrees:
            self._degrees = degrees
            own, metropolis = degrees[0], play.metropolis
            weights = [metropolis(own, other) for other in degrees[1:]]
            self._weights = np.array([1.0 - sum(weights), *weights])
        return self._weights
