"""Where a device or the provider runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from med_wire.addresses import resolve, split_tcp
from med_wire.layout import Layout


@dataclass(frozen=True)
class Place:
    """One party's files and addresses."""

    folder: Path
    """For its log and capture."""
    orchestrator: str
    bind: str
    advertise: str | None = None
    """What others connect to, if not the bound address. A port of `*` is the bound one."""
    epoch_keys: Path | None = None
    """The folder for its masking keys of captured epochs."""
    parent: int | None = None
    """The process that started it, and that it must not outlive."""
    changes: Path | None = None
    """The file of changes to its private values or, for the provider, to the terms."""

    @classmethod
    def within(
        cls,
        run: Path,
        layout: Layout,
        name: str,
        orchestrator: str,
        bind: str,
        advertise: str | None = None,
        parent: int | None = None,
    ) -> Self:
        """With the files that belong to `name` in the run folder `run`."""
        folder, keys = run / layout.logs(name), run / layout.epoch_keys(name)
        return cls(folder, orchestrator, bind, advertise, keys, parent, run / layout.changes(name))

    def address(self, bound: str) -> str:
        """What others connect to. Raises OSError if its host name is unknown."""
        if self.advertise is None:
            return bound
        return resolve(self.advertise.replace(":*", f":{split_tcp(bound)[1]}"))
