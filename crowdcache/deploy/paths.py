"""Where each party's files are, from the top of a deployment's run folder.

A container or a host holds only its own, at the same places, so logs are gathered by copying.
"""

from pathlib import PurePosixPath

from med_wire.journal import folder_name
from med_wire.messages import ORCHESTRATOR

SWARM = PurePosixPath("swarm.json")
NETWORK = PurePosixPath("network.npz")
EPOCH_KEYS = PurePosixPath("private/keys")


def secret(name: str) -> PurePosixPath:
    if name == ORCHESTRATOR:
        return PurePosixPath("private/orchestrator.json")
    return PurePosixPath("private/secrets", f"{folder_name(name)}.json")


def logs(name: str) -> PurePosixPath:
    if name == ORCHESTRATOR:
        return PurePosixPath("orchestrator")
    return PurePosixPath("agents", folder_name(name))


def outputs(name: str, algorithm: str) -> list[PurePosixPath]:
    """The folders that a party writes to."""
    if name != ORCHESTRATOR and algorithm == "private":
        return [logs(name), EPOCH_KEYS / folder_name(name)]
    return [logs(name)]
