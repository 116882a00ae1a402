"""A swarm's parties as services: what a compose file and a Swarm stack say alike."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from crowdcache.deploy import paths
from med_wire.messages import ORCHESTRATOR
from med_wire.swarm import Swarm

HOME = PurePosixPath("/data")
"""The image's working directory, which stands for the run folder."""

_LONGEST_SLUG = 24  # with a project's name before it, a service's must fit a DNS label of 63


@dataclass(frozen=True)
class Service:
    name: str
    party: str
    command: list[str]
    public: list[PurePosixPath]
    """The run folder's public files that it reads."""
    secret: str | None
    """The name of its secret under /run/secrets."""
    restarts: int
    """How often the scenario has it killed and then join again."""

    def definition(self) -> dict[str, Any]:
        definition: dict[str, Any] = {
            "image": "${CROWDCACHE_IMAGE:-crowdcache}",
            "command": self.command,
            "init": True,  # a process that is PID 1 cannot be killed from inside, as --kill does
            "read_only": True,
            "cap_drop": ["ALL"],
        }
        if self.party != ORCHESTRATOR:
            definition["labels"] = [f"crowdcache.id={literal(self.party)}"]
        return definition


def services(swarm: Swarm) -> Iterator[Service]:
    plain = [] if swarm.keys else ["--insecure"]
    key = plain or ["--key", "/run/secrets/orchestrator"]
    yield Service(
        name="orchestrator",
        party=ORCHESTRATOR,
        command=["orchestrator", ".", *key],
        public=[paths.SWARM, paths.NETWORK],
        secret="orchestrator" if swarm.keys else None,
        restarts=0,
    )
    agent = ["agent", ".", "--secret", "/run/secrets/device", "--orchestrator", "orchestrator"]
    late = swarm.absent(0)
    for name, device in zip(_agent_names(swarm.ids), swarm.ids, strict=True):
        joins = sum(who == device for who, _ in swarm.join)
        restarts = joins - (device in late)
        yield Service(name, device, [*agent, *plain], [paths.SWARM], "device", restarts)


def literal(text: str) -> str:
    """`text`, safe from the engines' substitution of variables."""
    return text.replace("$", "$$")


def write_yaml(path: Path, heading: str, document: dict[str, Any]) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(f"# {heading}\n")
        yaml.safe_dump(document, file, sort_keys=False, width=1000)


def _agent_names(ids: Sequence[str]) -> list[str]:
    """`agent-ID` if every id can be in a host name; else `agent-ROW-` and what is left of it."""
    slugs = ["-".join(re.findall("[a-z0-9]+", name.lower()[:_LONGEST_SLUG])) for name in ids]
    if slugs == list(ids):
        return [f"agent-{name}" for name in ids]
    return [f"agent-{row}-{slug}".rstrip("-") for row, slug in enumerate(slugs)]
