"""Lays out a deployment: a run folder, with a secret file and empty log folders for each party."""

import os
from dataclasses import replace
from pathlib import Path

from crowdcache.deploy import paths
from crowdcache.deploy.credentials import save_key
from crowdcache.runfolder import RunFolder, public_settings
from crowdcache.scenario import Setup
from med_agent.secret import Secret
from med_wire.keys import new_keypair
from med_wire.messages import ORCHESTRATOR

IMAGE_USER = 65532
"""The uid and gid that the Dockerfile names."""


def lay_out(
    setup: Setup, path: Path | None = None, insecure: bool = False, patience: float | None = None
) -> RunFolder:
    parties = (ORCHESTRATOR, *setup.ids)
    pairs = {} if insecure else {name: new_keypair() for name in parties}
    swarm = public_settings(setup, {name: public for name, (public, _) in pairs.items()})
    swarm = replace(swarm, patience=patience or swarm.patience)
    folder = RunFolder.create(setup, swarm, "deploy", path)
    keys = {name: secret for name, (_, secret) in pairs.items()}
    if keys:
        save_key(folder.path / paths.secret(ORCHESTRATOR), keys[ORCHESTRATOR])
    for row, name in enumerate(setup.ids):
        file = folder.path / paths.secret(name)
        file.parent.mkdir(exist_ok=True)
        Secret(name, setup.costs.of(row), keys.get(name)).save(file)
    # An engine would make a missing folder as root, and the container could not write to it.
    for name in parties:
        for output in paths.outputs(name, swarm.algorithm):
            (folder.path / output).mkdir(parents=True)
    for inner in folder.private.glob("**/"):
        inner.chmod(0o700)
    return folder


def mounted(folder: RunFolder) -> list[Path]:
    """Every file and folder that some container mounts."""
    found = [paths.SWARM, paths.NETWORK]
    for name in (ORCHESTRATOR, *folder.swarm.ids):
        found += [paths.secret(name), *paths.outputs(name, folder.swarm.algorithm)]
    return [folder.path / path for path in found if (folder.path / path).exists()]


def container_user(folder: RunFolder) -> str:
    """Whom containers must run as to read their secrets. That is the folder's owner; but root hands
    the mounted files to the image's user, since no container should be root."""
    if os.geteuid() != 0:
        return f"{os.geteuid()}:{os.getegid()}"
    for path in mounted(folder):
        os.chown(path, IMAGE_USER, IMAGE_USER)
    return f"{IMAGE_USER}:{IMAGE_USER}"
