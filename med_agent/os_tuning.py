"""How a device's process shares a machine with hundreds of others. Each does nothing off Linux."""

import ctypes
import os
import sys
from contextlib import suppress

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def give_way() -> None:
    """Let the orchestrator run first and ZeroMQ's threads last. Everyone then starts a step
    together, and each wake-up finds more messages."""
    with suppress(OSError, AttributeError):
        for thread in map(int, os.listdir("/proc/self/task")):
            niceness = os.getpriority(os.PRIO_PROCESS, thread)
            os.setpriority(os.PRIO_PROCESS, thread, niceness + (3 if thread == os.getpid() else 13))


def return_memory() -> None:
    """glibc would keep the buffers of closed links, and so grow to fit the largest crowd yet."""
    if _malloc_trim:
        _malloc_trim(ctypes.c_size_t(0))
