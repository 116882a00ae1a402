"""Word from slow reads, for whoever is waiting on them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

QUIET_SECONDS = 1.0
"""How long work goes on before the first word, and between words."""


@dataclass
class _Listener:
    tell: Callable[[str], None]
    last_told: float


_listener: ContextVar[_Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting(tell: Callable[[str], None] | None) -> Iterator[None]:
    """Within this block, `report` goes to `tell`. With None, it goes where it did before."""
    token = _listener.set(_Listener(tell, time.monotonic()) if tell else _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)


def report(text: str) -> None:
    """Say what is being done. Work that ends quickly says nothing."""
    listener = _listener.get()
    if listener and time.monotonic() - listener.last_told >= QUIET_SECONDS:
        listener.last_told = time.monotonic()
        listener.tell(text)
