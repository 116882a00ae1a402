"""What a game is: a cost and bounds for one device, given its private values."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Values: TypeAlias = Any
"""A float, or an array of them."""


class PrivateValues:
    """A device's row of `--devices`, with an attribute for each column; or, with an array in each
    attribute, the rows of many. `vars(values)` gives the columns. Its `repr` shows no value."""

    def __init__(self, **columns: Any) -> None:
        vars(self).update(columns)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(vars(self))})"

    def of(self, rows: Any) -> Self:
        """From many devices' values, those of one row as plain numbers or of several as arrays."""
        picked = {name: column[rows] for name, column in vars(self).items()}
        plain = {n: v.item() if isinstance(v, np.generic) else v for n, v in picked.items()}
        return type(self)(**plain)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


@dataclasses.dataclass(frozen=True)
class Column:
    """A private value that a game declares, so that a bad one is refused by its line."""

    least: float = -math.inf
    most: float = math.inf
    aliases: tuple[str, ...] = ()
    """Other headings that it may have, in lower case, letters and digits only."""
    units: tuple[str, ...] | None = None
    """What may follow the heading, as in `Capacity (GB)`; None for anything."""


class Game(ABC):
    """A game in which each device's cost depends on its own action and on the total of all.

    Write `cost` and `bounds`. If the class is a dataclass, its fields are the public terms, which
    `--set NAME=VALUE` changes. Each of these methods is optional:

    - `gradient(own, total, device)`: the slope of `cost` in `own`, the total moving with it.
    - `best_response(others, device)`: the best action when the rest add up to `others`.
    - `reply(total, device)`: the device's action in an equilibrium that has this total.
    - `project(own, device)`: the nearest allowed action, for a set that is not a box.
    - `price(total)`: a number or an array to show.
    - `draw(rng)`: one device's values as a dict, for runs without `--devices`.

    Example:
        >>> class Commons(Game):
        ...     def cost(self, own, total, device):
        ...         return device.effort * own**2 - own * (10 - total)
        ...
        ...     def bounds(self, device):
        ...         return 0.0, 10.0
    """

    columns: ClassVar[Mapping[str, Column]] = {}
    """The private values, if declared. Otherwise every column of `--devices` is one."""
    device_class: ClassVar[type[PrivateValues]] = PrivateValues
    unit: ClassVar[str] = ""
    """What an action is measured in, for display."""
    vectorised: ClassVar[bool] = False
    """Whether actions are numbers, and every method also takes arrays with an entry for each
    device. The simulator is then much faster."""

    @abstractmethod
    def cost(self, own: Values, total: Values, device: Any) -> Values:
        """What the device minimises. `total` includes `own`; both have the shape of the bounds."""

    @abstractmethod
    def bounds(self, device: Any) -> tuple[Values, Values]:
        """The least and the most that the device can choose: two numbers, or two arrays."""


def terms_of(game: Any) -> dict[str, Any]:
    """The public terms of a game, by name."""
    if not dataclasses.is_dataclass(game):
        return {}
    return {
        field.name: getattr(game, field.name) for field in dataclasses.fields(game) if field.init
    }
