"""Runs the `crowdcache` command as a user does, and waits on what it does."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

COMMAND = [sys.executable, "-m", "crowdcache"]
REPOSITORY = Path(__file__).parent.parent
SHARED = REPOSITORY.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is not here")


def crowdcache(*arguments, expect=0, **options):
    """The finished process, whose exit code must be `expect`."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def crowdcache_json(*arguments, expect=0, **options):
    return json.loads(crowdcache(*arguments, "--json", expect=expect, **options).stdout)


def wait_for(condition, what, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value
