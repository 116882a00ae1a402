"""The entry of the containers that act for the operator, so that Docker alone is enough.

It runs any command, and has that command suggest others in the form in which they can be typed.
"""

import os
import shlex
import sys
from pathlib import Path

from crowdcache import cli

SERVICE = "crowdcache"
"""The service that runs commands: `docker compose run --rm crowdcache logs …`."""
AWAIT = "await"
"""The one command that only this entry has. It waits for a run's end, and shows its result."""


def in_container() -> bool:
    return "CROWDCACHE_COMMAND" in os.environ


def compose_command(file: Path | str | None) -> str:
    """Compose on this file, as the user would type it."""
    # Only the second Compose tells its files the name of their project.
    first = in_container() and not os.environ.get("COMPOSE_PROJECT_NAME")
    tool = "docker-compose" if first else "docker compose"
    return f"{tool} -f {shlex.quote(str(file))}" if file else tool


def main(arguments: list[str]) -> None:
    os.environ.update(CROWDCACHE_COMMAND="", HOME="/tmp")
    compose = compose_command(os.environ.get("COMPOSE_FILE"))
    os.environ["CROWDCACHE_COMMAND"] = f"{compose} run --rm {SERVICE}"
    if users_file := os.environ.get("RUN_AS_OWNER_OF"):
        owner = os.stat(users_file)
        os.setgroups([])
        os.setgid(owner.st_gid)
        os.setuid(owner.st_uid)
    if arguments[:1] == [AWAIT]:
        from crowdcache.deploy import ending

        cli.main(arguments[1:], ending.command)
    cli.main(arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
