"""Reads and writes the YAML files that an engine takes."""

from pathlib import Path
from typing import Any

import yaml

from med_input import InputError


def write_yaml(path: Path, heading: str, document: dict[str, Any]) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(f"# {heading}\n{_dump(document)}")


def read_services(path: Path) -> dict[str, Any]:
    """The services of a compose file. Raises InputError unless the orchestrator is among them."""
    try:
        found = dict(yaml.safe_load(path.read_bytes())["services"])
        if {"image", "user"} <= found["orchestrator"].keys():
            return found
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (yaml.YAMLError, ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} is not a compose file as crowdcache deploy writes it")


def add_service(path: Path, name: str, definition: dict[str, Any]) -> None:
    """The service is appended, which keeps a user's comments, unless `services` is not last."""
    text = path.read_text(encoding="utf-8")
    wanted = yaml.safe_load(text)
    wanted["services"][name] = definition
    addition = _dump({"services": {name: definition}}).removeprefix("services:")
    try:
        fits = yaml.safe_load(text + addition) == wanted
    except yaml.YAMLError:
        fits = False
    with path.open("a" if fits else "w", encoding="utf-8") as file:
        file.write(addition if fits else _dump(wanted))


def _dump(document: dict[str, Any]) -> str:
    return yaml.safe_dump(document, sort_keys=False, width=1000)
