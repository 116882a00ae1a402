"""One way to end early: every signal that asks for it raises KeyboardInterrupt, once."""

import os
import signal
from types import FrameType
from typing import NoReturn

STOP_SIGNALS: tuple[signal.Signals, ...] = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    ignore_signals()  # a second signal must not cut the clean-up short
    raise KeyboardInterrupt


_UNDER_NOHUP = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_IGN


def interrupt_on_signals() -> None:
    """Treat SIGTERM as Ctrl-C, and SIGHUP too unless `nohup` started this process."""
    for number in STOP_SIGNALS:
        if not (_UNDER_NOHUP and number.name == "SIGHUP"):
            signal.signal(number, _interrupt)


def ignore_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def crash() -> None:
    """End this process as a flat battery would, with no last word."""
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
