"""What a swarm asks of the operating system, and whether this one can give it."""

import os
import sys
from contextlib import suppress

from med_input import InputError


def require_fork() -> None:
    """Raises InputError where processes cannot be forked, as on Windows."""
    if not hasattr(os, "fork"):
        raise InputError(
            "this system cannot start a swarm of processes; run it under WSL, in Docker "
            "(crowdcache deploy), or in one process (crowdcache simulate)"
        )


def descriptors_needed(devices: int) -> int:
    """How many open files one party may need, with this many devices present at once."""
    mailbox = 1 if sys.platform == "linux" else 2  # ZeroMQ uses an eventfd, or else a socket pair
    return (mailbox + 2) * devices + 64  # for each peer: a socket, its connection, one coming in


def check_descriptors(devices: int) -> None:
    """Raises InputError if no process here may open the files that this many devices need."""
    needed = descriptors_needed(devices)
    for most, setting in _ceilings():
        if most < needed:
            raise InputError(
                f"{devices} devices need {needed} open files in one process, but the limit is "
                f"{most}; raise it ({setting}), or use simulate"
            )


def allow_descriptors(devices: int) -> None:
    """Raise this process's limit on open files to what this many devices need, or as near as the
    system allows. Where there is no such limit, do nothing."""
    with suppress(ImportError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = descriptors_needed(devices)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            allowed = min([wanted, *(most for most, _ in _ceilings())])
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))


def _ceilings() -> list[tuple[int, str]]:
    """The limits on one process's open files, each with the setting that raises it."""
    import resource

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    ceilings = [] if hard == resource.RLIM_INFINITY else [(hard, "ulimit -Hn")]
    if sys.platform == "darwin":  # which calls the hard limit infinite, and refuses more than this
        import subprocess

        with suppress(OSError, ValueError, subprocess.CalledProcessError):
            most = subprocess.check_output(["sysctl", "-n", "kern.maxfilesperproc"])
            ceilings.append((int(most), "sysctl kern.maxfilesperproc"))
    return ceilings
