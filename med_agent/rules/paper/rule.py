"""DCrowdCache and DCrowdCache-m on one device: degrees, then estimates, then a gradient step."""

import math
from array import array
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from med_agent.games import Game, PrivateValues, Values, Vector
from med_agent.games.calls import ask, shortcut
from med_agent.rules.base import Heard, Option, Rule
from med_agent.rules.paper.gradient_play import MemberChange, Momentum, Tuning, metropolis
from med_agent.rules.paper.guarded_update import GuardedUpdate
from med_agent.rules.paper.plain_update import PlainUpdate, is_plain
from med_wire.journal import Log
from med_wire.messages import Degree, Estimates, Message, Send
from med_wire.swarm import Swarm

WIRE_FLOAT = np.dtype("<f8")
ALPHA = Option(None, "The step size. Left out: a safe one.", "above 0", lambda alpha: alpha > 0)
BETA = Option(
    None, "The momentum. Left out: a safe one.", "at least 0 and below 1", lambda b: 0 <= b < 1
)
_ALL_HEARD = (slice(None),)


def update_for(swarm: Swarm, game: Game, many: bool) -> PlainUpdate | GuardedUpdate:
    """The arithmetic that suits the game, for one device or for all."""
    return (PlainUpdate if is_plain(swarm, game) else GuardedUpdate)(swarm, many)


class PaperRule(Rule):
    """DCrowdCache. Each device keeps an estimate of every action, averages it with its
    neighbours', and moves its own entry down its gradient."""

    rounds: ClassVar[dict[type, int]] = {Degree: 1, Estimates: 2}
    refused_link_faults = ("delay", "loss", "one_way")
    options: ClassVar[Mapping[str, Option]] = {"alpha": ALPHA}
    attack = "crowdcache.audit.attacks.paper:GradientAttack"
    engine = "crowdcache.simulator.paper_engine:MatrixEngine"
    quicker: ClassVar[str] = "gossip"
    """The algorithm to suggest when a run is going to be long."""

    def __init__(self, name: str, costs: PrivateValues, swarm: Swarm, log: Log) -> None:
        super().__init__(name, costs, swarm, log)
        self.iteration = update_for(swarm, self.game, many=False)
        self._momentum = Momentum(swarm)
        self._members: Sequence[str] = ()
        self._neighbours: Sequence[str] = ()
        self._degrees: list[int] = []
        self._weights = np.ones(1)
        self._disagreement = 0.0

    @classmethod
    def warnings(cls, swarm: Swarm, game: Game, devices: PrivateValues) -> list[str]:
        alpha = Tuning.of(swarm).alpha
        if alpha is None or alpha <= (stable := 2 * _safe_step(game, devices)):
            return []
        return [f"--alpha {alpha:g} may diverge: a lone device needs under {stable:.3g}"]

    @classmethod
    def advice(cls, swarm: Swarm, game: Game, devices: PrivateValues | None) -> list[str]:
        given = {n: value for n, value in cls.settings_of(swarm).items() if value is not None}
        tries = []
        if "alpha" in given and devices and given["alpha"] > (safe := _safe_step(game, devices)):
            # Rounded down to a power of two, since more digits would publish a private value.
            tries.append(f"--alpha {2.0 ** math.floor(math.log2(safe)):g}")
        if given.get("beta"):
            tries.append(f"--beta {0.5 if given['beta'] > 0.5 else 0}")
        advice = [f"try {' '.join(tries)}"] if tries else []
        if chosen := [f"--{name}" for name in ("alpha", "beta") if name in given]:
            advice.append(f"leave out {' and '.join(chosen)}")
        return advice

    def change(self, game: Game, costs: PrivateValues) -> None:
        super().change(game, costs)
        if self._members:
            self.iteration.act_for(game, costs)

    def begin(self, members: Sequence[str]) -> None:
        self.iteration.begin(MemberChange(self._members, members, self.name))
        if not self._members:
            self.iteration.act_for(self.game, self.costs)
        self._members, self.supply = members, self.iteration.supply
        self._bytes = self.iteration.estimates.nbytes

    def first(self, step: int, neighbours: Sequence[str]) -> Message:
        before = self._neighbours
        kept = len(before if neighbours is before else set(before).intersection(neighbours))
        self._beta = self._momentum.next(len(before), len(neighbours), kept)
        self._step, self._neighbours = step, neighbours
        return Degree(self.name, step, len(neighbours))

    def second(self, step: int, neighbours: Sequence[str], firsts: Heard) -> list[Send]:
        self._sent = self.iteration.estimates.astype(WIRE_FLOAT, copy=False).tobytes()
        return [(neighbours, Estimates(self.name, step, self._sent))]

    def believed_total(self) -> Values:
        shape = len(self._members), *self.swarm.total_shape
        return self.iteration.estimates[: math.prod(shape)].reshape(shape).sum(axis=0)

    def total_margin(self) -> float:
        """Each entry is exact at its owner, and errors add up along a path."""
        return len(self._members) * self._disagreement

    def fits(self, message: Message) -> bool:
        return type(message) is not Estimates or len(message.values) == self._bytes

    def update(self, firsts: Heard, seconds: Heard) -> None:
        iteration = self.iteration
        vectors = [self._sent, *[message.values for message in seconds.values()]]
        stack = np.frombuffer(b"".join(vectors), WIRE_FLOAT).reshape(len(vectors), -1)
        weights = self._weigh([firsts[name].degree for name in seconds])
        iteration.advance(self._step, self._beta, weights, stack, _ALL_HEARD)
        self.supply, self.gap, self.diverging = iteration.supply, iteration.gap, iteration.diverging
        self.settled = iteration.settled(0, lambda: stack[1:])
        if self.settled:
            self._disagreement = float(np.abs(stack - stack[0]).sum(axis=1).max())

    def _weigh(self, degrees: list[int]) -> Vector:
        """Own weight first. It takes over the weight of any neighbour that never answered."""
        degrees = [len(self._neighbours), *degrees]
        if degrees != self._degrees:
            self._degrees = degrees
            own = degrees[0]
            weights = [metropolis(own, other) for other in degrees[1:]]
            self._weights = np.frombuffer(array("d", [1.0 - sum(weights), *weights]))
        return self._weights


class MomentumRule(PaperRule):
    """DCrowdCache-m, which also carries every estimate on by a share β of its last move."""

    options: ClassVar[Mapping[str, Option]] = {"alpha": ALPHA, "beta": BETA}
    attack = PaperRule.attack
    engine = PaperRule.engine


def _safe_step(game: Game, devices: PrivateValues) -> float:
    """The least of the step sizes that the game gives its devices, if it gives any."""
    given = shortcut(game, "step_size")
    if not given or not vars(devices):
        return math.inf
    count = len(next(iter(vars(devices).values())))
    if shortcut(game, "vectorised"):
        return float(ask(given, (count,), devices).min())
    return min(float(ask(given, (), devices.of(row))) for row in range(count))
