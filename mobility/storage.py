"""A network as one `.npz` file: arrays and a JSON header, and nothing to unpickle."""

import json
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from med_input.errors import InputError
from mobility.network import Network
from mobility.replay import Contacts, Tracks
from mobility.roaming import Roaming

FORMAT = 1
_SOURCES: dict[str, Any] = {kind.__name__: kind for kind in (Roaming, Tracks, Contacts)}


def save_network(network: Network, path: Path) -> None:
    """Write what `load_network` needs to replay the network bit for bit."""
    source = _fields(network.source)
    arrays: dict[str, Any] = {
        name: value for name, value in source.items() if isinstance(value, np.ndarray)
    }
    header = {
        "format": FORMAT,
        "network": {name: value for name, value in _fields(network).items() if name != "source"},
        "kind": type(network.source).__name__,
        "source": {name: value for name, value in source.items() if name not in arrays},
    }
    with open(path, "wb") as file:  # given a name, numpy would add a suffix to it
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load_network(path: Path) -> Network:
    """Read a file that `save_network` wrote."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] == FORMAT:
            source = _SOURCES[header["kind"]](**header["source"], **arrays)
            ids = tuple(header["network"].pop("ids"))
            return Network(ids=ids, source=source, **header["network"])
    except OSError as error:
        raise InputError.at(path, None, error.strerror or "cannot be read") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError.at(path, None, "not a saved network, or a damaged one") from error
    raise InputError.at(
        path, None, f"saved in format {header['format']}, but this version reads format {FORMAT}"
    )


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}
