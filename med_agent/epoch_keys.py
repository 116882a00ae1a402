"""The masking keys that a device keeps, so that an audit can attack with what it knew."""

import json
from pathlib import Path

from med_wire.keys import write_private

FORMAT = 1


def save_epoch_key(folder: Path | None, epoch: int, key: bytes) -> None:
    """`folder` is the device's own; without one, nothing is kept."""
    if folder:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = folder / f"{epoch}.json"
        path.unlink(missing_ok=True)  # a restarted orchestrator may use a number again
        write_private(path, json.dumps({"format": FORMAT, "key": key.hex()}) + "\n")
