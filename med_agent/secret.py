"""The files that hold what only one device may know."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from med_agent.game import Costs
from med_wire.journal import folder_name
from med_wire.keys import write_private

FORMAT = 1


@dataclass(frozen=True)
class Secret:
    """A device's id, its costs and, where links are encrypted, its secret CURVE key."""

    id: str
    costs: Costs
    key: str | None = field(default=None, repr=False)

    def save(self, path: Path) -> None:
        costs = {name: float(getattr(self.costs, name)) for name in ("q", "h", "capacity")}
        fields = {"format": FORMAT, "id": self.id, **costs, "key": self.key}
        write_private(path, json.dumps(fields) + "\n")

    @classmethod
    def load(cls, path: Path) -> "Secret":
        """Raises ValueError, naming the file but none of its values, if it is not usable."""
        try:
            fields = json.loads(path.read_bytes())
        except ValueError:
            raise ValueError(f"{path}: not a JSON file") from None
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise ValueError(f"{path}: not a device's secret file of format {FORMAT}")
        for name in ("q", "h", "capacity"):
            value = fields.get(name)
            if type(value) not in (int, float) or not 0 <= fields[name] < math.inf:
                raise ValueError(f"{path}: {name} must be a number, 0 or more")
        if not isinstance(fields.get("id"), str) or not isinstance(fields.get("key"), str | None):
            raise ValueError(f"{path}: id and key must be text")
        costs = Costs(float(fields["q"]), float(fields["h"]), float(fields["capacity"]))
        return cls(fields["id"], costs, fields.get("key"))


def epoch_key_path(folder: Path, device: str, epoch: int) -> Path:
    return folder / folder_name(device) / f"{epoch}.json"


def key_keeper(folder: Path | None, device: str) -> Callable[[int, bytes], None]:
    """Saves an epoch's masking key, if there is a folder, so that an audit can attack with what
    this device knew."""

    def keep(epoch: int, key: bytes) -> None:
        if folder:
            path = epoch_key_path(folder, device, epoch)
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_private(path, json.dumps({"format": FORMAT, "key": key.hex()}) + "\n")

    return keep


def load_epoch_key(folder: Path, device: str, epoch: int) -> bytes | None:
    try:
        return bytes.fromhex(json.loads(epoch_key_path(folder, device, epoch).read_bytes())["key"])
    except (OSError, ValueError, KeyError):
        return None
