"""What a running swarm reports to whoever started it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Progress:
    step: int
    devices: int
    """How many are taking part; before the first step, how many have said hello."""
    settled: int
    parts: int
    """How many groups have yet to meet; 1 while the swarm is connected."""


Watcher: TypeAlias = Callable[[Progress | str], None]
"""Hears progress a few times a second, and warnings as text."""


def ignore(news: Progress | str) -> None:
    """The watcher of a caller that gave none."""
