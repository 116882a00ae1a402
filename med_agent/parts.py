"""The two parts of a device that can be swapped. Each leaves its work in the `DeviceState`."""

from collections.abc import Sequence
from typing import Protocol

from med_wire.messages import Message


class StepClock(Protocol):
    """Decides when the rule steps, and carries its messages."""

    wake_at: float

    @property
    def in_step(self) -> bool:
        """Whether it is waiting for its neighbours' messages."""

    def expecting(self) -> int:
        """How many messages may pile up before it must hear them."""

    def take_awaited(self, messages: list[Message], now: float) -> list[Message]:
        """Take those that the step in hand is waiting for, and return the others."""

    def take(self, messages: list[Message], now: float) -> None:
        """Take, keep or discard each of these, which no other part wants."""

    def tick(self, now: float) -> None: ...

    def resume(self, now: float) -> None: ...

    def gives_address(self, now: float) -> bool:
        """Whether a `tick` now would tell the orchestrator where the device is."""

    def leave(self) -> None:
        """The device is about to end."""

    # What an orchestrator tells it

    def before_step(self, step: int, now: float) -> None:
        """This step has been announced, perhaps not for the first time."""

    def on_step(self, step: int, now: float) -> None:
        """It is the newest, and the state has its members and neighbours."""

    def skip(self, step: int, names: Sequence[str], now: float) -> None:
        """These neighbours will not answer in this step."""


class NeighbourSource(Protocol):
    """Keeps the state's `neighbours`, and the links to them."""

    @property
    def wake_at(self) -> float: ...

    def take(self, messages: list[Message], now: float) -> list[Message]:
        """Take those that say who is there, and return the others."""

    def tick(self, now: float) -> None: ...

    def leave(self) -> None: ...
