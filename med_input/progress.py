"""Word from slow reads, for whoever is waiting on them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

QUIET_SECONDS = 1.0


@dataclass
class _Listener:
    tell: Callable[[str], None]
    quiet_seconds: float
    last_told: float


_listener: ContextVar[_Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting(tell: Callable[[str], None] | None, seconds: float | None = None) -> Iterator[None]:
    """Within this block, `report` goes to `tell`. With None, it goes where it did before.

    `seconds` pass before the first word, and between words.
    """
    quiet = QUIET_SECONDS if seconds is None else seconds
    token = _listener.set(_Listener(tell, quiet, time.monotonic()) if tell else _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)


def report(text: str) -> None:
    """Say what is being done. Work that ends quickly says nothing."""
    listener = _listener.get()
    if listener and time.monotonic() - listener.last_told >= listener.quiet_seconds:
        listener.last_told = time.monotonic()
        listener.tell(text)
