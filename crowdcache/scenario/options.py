"""How an option is declared: once, for Python, scenario files and the command line."""

from dataclasses import dataclass, field
from typing import Any

from crowdcache.scenario.values import Check, optional


@dataclass(frozen=True)
class Declaration:
    check: Check
    metavar: str
    help: str
    """May hold `{default}`."""
    type: type = str
    """What the flag's text is turned into; `list` for a flag that can be repeated."""
    off: str | None = None
    """For a switch, the flag that turns it off."""
    is_file: bool = False
    """Whether it can name a file, which a scenario file gives relative to itself."""


class Unset(float):
    """A released default that the user did not give, so that a game keeps its own."""


def option(default: Any, check: Check, metavar: str, help: str, **more: Any) -> Any:
    """A field of `Scenario`. With a default of None, None is always allowed."""
    shown, hashed = more.pop("repr", True), more.pop("hash", None)
    check = optional(check) if default is None else check
    metadata = {"declaration": Declaration(check, metavar, help, **more)}
    if isinstance(default, dict):
        return field(default_factory=dict, hash=False, metadata=metadata)
    return field(default=default, repr=shown, hash=hashed, metadata=metadata)
