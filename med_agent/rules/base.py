"""What the rounds of a step ask of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from med_agent.game import Costs, Market
from med_wire.journal import Log
from med_wire.messages import Message, Send
from med_wire.swarm import Swarm

Heard = Mapping[str, Any]
"""One round's messages by sender, in member order. A neighbour that never answered is absent."""


class Rule(ABC):
    """One device's side of an algorithm. It does no I/O and knows nothing of time or loss."""

    rounds: ClassVar[dict[type, int]]
    """The message type of round 1 and of round 2."""
    second_needs_first: ClassVar[bool] = False
    """If false, `second` is called at once with nothing heard, and both rounds travel together."""

    def __init__(self, name: str, costs: Costs, swarm: Swarm, log: Log) -> None:
        self.name = name
        self.costs = costs
        self.swarm = swarm
        self.market = Market(swarm.max_price, swarm.gamma)
        self.log = log
        self.supply = 0.0
        """What the device offers now; always between 0 and its capacity."""
        self.gap = 0.0
        """The rule's own measure of how far it has to go, for the log."""
        self.settled = False
        """If true of every device in a connected swarm, the error must be within `swarm.tol`."""
        self.diverging = False
        self.secret = b""
        """Key material of this epoch, which an audit needs in order to play this device."""

    @abstractmethod
    def begin(self, members: Sequence[str]) -> None:
        """Start an epoch: the members changed, or a message of the last step never arrived."""

    @abstractmethod
    def first(self, step: int, neighbours: Sequence[str]) -> Message:
        """Round one's message, the same for every neighbour."""

    @abstractmethod
    def second(self, step: int, neighbours: Sequence[str], firsts: Heard) -> list[Send]:
        """Round two: exactly one message for each neighbour."""

    @abstractmethod
    def update(self, firsts: Heard, seconds: Heard) -> None:
        """Finish the step with what the neighbours sent."""

    def fits(self, message: Message) -> bool:
        """Whether a well-formed message of this rule makes sense in this epoch."""
        return True
