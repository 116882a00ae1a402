"""What the lockstep simulator asks of the thing that does a step for all devices."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from med_agent.game import Vector
from med_wire.journal import Log
from mobility.arrays import Ints

Logs: TypeAlias = Callable[[str], Log]
"""The log of a device, or of the orchestrator, by name."""


class Engine(Protocol):
    """Arrays follow the members' order."""

    supply: Vector
    gap: Vector
    diverging: bool

    def begin(self, rows: Ints) -> None:
        """Start an epoch whose members are these rows of the setup."""

    def step(self, step: int, links: Ints) -> tuple[Ints, Ints]:
        """Do an iteration, and return the messages and bytes that each device sent."""

    def settled(self, rank: int) -> bool: ...
