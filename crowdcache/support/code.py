"""Carries users' code from the operator to the parties of a run, in the folder's `code/`.

A file travels as source, with the files beside it that it imports. A class or function that was
given as an object, as from a notebook, travels as a pickle. Only the operator's own children and
containers load either, and a reader of the folder only when the user says so.
"""

import hashlib
import json
import pickle
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from importlib.machinery import EXTENSION_SUFFIXES
from io import BytesIO, TextIOBase
from pathlib import Path
from typing import Any

from crowdcache.support.stopping import watch_native_code
from med_input import InputError, code
from med_input.stored import FORMATS
from med_wire import layout

_MANIFEST = "code.json"
_PICKLE = "object.pickle"
_FINDS_ITSELF = re.compile(
    rb"__(file|path|spec|loader|import)__|importlib|pkgutil|pkg_resources|inspect|co_filename"
    rb"|sys\.path"
)
"""The ways in which Python code learns where it lies, or imports what no statement names."""


@dataclass(frozen=True)
class _Parcel:
    """One game, algorithm or mobility model, ready to travel."""

    kind: str
    spec: str
    """`FILE.py:NAME` among `files`, `MODULE:NAME`, or the pickle's name."""
    files: dict[str, bytes]
    origin: str | None = None
    """The folder that the files came from, if they may need more of what lies there."""


_parcels: dict[str, _Parcel] = {}


def adopt(thing: Any, kind: str) -> str:
    """Load a spec, or take an object, and return the reference by which a run knows it."""
    watch_native_code()
    if isinstance(thing, str):
        spec, thing = thing, code.load(thing, kind)
        parcel = _source_parcel(spec, kind)
        name = parcel.spec
    else:
        parcel = _Parcel(kind, _PICKLE, {_PICKLE: _pickled(thing, kind)})
        name = getattr(thing, "__name__", type(thing).__name__)
    digest = hashlib.sha256(repr((parcel.spec, parcel.files)).encode()).hexdigest()
    reference = f"{name}#{digest[:12]}"
    _parcels[reference] = parcel
    code.provide(reference, thing)
    return reference


def pickled_bytes(reference: str) -> bytes:
    """What travels for an object, so that it can be searched for secrets; empty for a file."""
    return _parcels[reference].files.get(_PICKLE, b"") if reference in _parcels else b""


def carry(references: Iterable[str], folder: Path) -> None:
    """Write the code of those that are users' own into a run folder."""
    entries = {}
    for reference in filter(code.is_reference, references):
        parcel = _parcels[reference]
        entries[reference] = {"kind": parcel.kind, "spec": parcel.spec, "origin": parcel.origin}
        _home(folder, reference).mkdir(parents=True, exist_ok=True)
        for name, contents in parcel.files.items():
            path = _home(folder, reference) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(contents)
    if entries:
        manifest = json.dumps({"format": FORMATS.code, "code": entries}, indent=1)
        (folder / layout.CODE / _MANIFEST).write_text(manifest + "\n", encoding="utf-8")


def trust(
    folder: Path | str, only: Collection[str] | None = None, copies_only: bool = False
) -> None:
    """Run the code that a run folder carries, so that its game, algorithm and model can be used.

    Args:
        folder: A run folder that you would trust as you would a script.
        only: The references to load, or their kinds ("game", "algorithm", "mobility model").
        copies_only: Never load the originals. They are preferred while they are unchanged, since
            such code may read data files that lie beside it.

    Raises:
        InputError: If the code is damaged or fails to load.
    """
    folder = Path(folder).absolute()
    for reference, entry in _entries(folder).items():
        if only is not None and reference not in only and entry["kind"] not in only:
            continue
        try:
            code.find(reference)
        except code.NotLoaded:
            origin = None if copies_only else entry["origin"]
            home = _home(folder, reference)
            code.provide(reference, _load(entry["spec"], entry["kind"], home, origin))


@contextmanager
def hushed() -> Iterator[None]:
    """Drop what users' code prints while the operator checks or solves it. That output would come
    thousands of times, and land in the middle of `--json`."""
    with redirect_stdout(_Nowhere()):
        yield


class _Nowhere(TextIOBase):
    def write(self, text: str) -> int:
        return len(text)


def _home(folder: Path, reference: str) -> Path:
    return folder / layout.CODE / reference.rpartition("#")[2]


def _entries(folder: Path) -> dict[str, dict[str, Any]]:
    path = folder / layout.CODE / _MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        version, entries = manifest["format"], dict(manifest["code"])
    except FileNotFoundError:
        return {}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged") from None
    if version != FORMATS.code:
        raise InputError(f"{path} is in format {version}, which needs a newer crowdcache")
    return entries


def _load(spec: str, kind: str, home: Path, origin: str | None) -> Any:
    if spec == _PICKLE:
        try:
            return pickle.loads((home / _PICKLE).read_bytes())
        except Exception as error:
            raise InputError(
                f"cannot load the {kind} that was given from Python ({code.describe(error)}); "
                "it needs the same Python version and libraries, or give it as FILE.py:NAME"
            ) from error
    root = Path(origin) if origin and _unchanged(home, Path(origin)) else home
    if spec.rpartition(":")[0].endswith(".py"):
        return code.load(str(root / spec), kind)
    if root == home:
        sys.path.insert(0, str(root))
    elif str(root) not in sys.path:
        sys.path.append(str(root))
    return code.load(spec, kind)


def _unchanged(home: Path, origin: Path) -> bool:
    try:
        copies = home.rglob("*.py")
        return all(c.read_bytes() == (origin / c.relative_to(home)).read_bytes() for c in copies)
    except OSError:
        return False


def _source_parcel(spec: str, kind: str) -> _Parcel:
    place, _, name = spec.rpartition(":")
    if place.endswith(".py"):
        file = Path(place).expanduser().resolve()
        root, starts, spec = file.parent, [file], f"{file.name}:{name}"
    else:
        found = getattr(sys.modules[place], "__file__", None)
        if found is None or not code.is_users(found):
            return _Parcel(kind, spec, {})  # an installed library
        file = Path(found).resolve()
        root = file.parents[place.count(".") + (file.name == "__init__.py")]
        starts = list(_module_files(root, place))
    files: dict[str, bytes] = {}
    while starts:
        path = starts.pop()
        if (relative := path.relative_to(root).as_posix()) not in files:
            files[relative] = path.read_bytes()
            starts += [
                f for module in code.imports(path, root) for f in _module_files(root, module)
            ]
    return _Parcel(kind, spec, files, str(root) if _needs_its_folder(files, root) else None)


def _needs_its_folder(files: dict[str, bytes], root: Path) -> bool:
    """Whether the code may read a data file or import a compiled module that lies beside it.
    Otherwise its folder stays out of the run folder, which may be shared."""
    modules = (module for name in files for module in code.imports(root / name, root))
    stems = {"/".join(m.split(".")[:n]) for m in modules for n in range(1, m.count(".") + 2)}
    compiled = (root / (stem + suffix) for stem in stems for suffix in EXTENSION_SUFFIXES)
    return any(map(_FINDS_ITSELF.search, files.values())) or any(map(Path.is_file, compiled))


def _module_files(root: Path, module: str) -> Iterator[Path]:
    """The files under `root` that importing this name would run."""
    parts = module.split(".")
    if parts[0] in code.OUR_PACKAGES:
        return
    for depth in range(1, len(parts) + 1):
        stem = root.joinpath(*parts[:depth])
        yield from filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py"))


def _pickled(thing: Any, kind: str) -> bytes:
    """The object with the code and the globals that it uses, and nothing else of its module."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            if getattr(type(part), "holds_secrets", False):
                raise InputError(
                    f"the {kind} refers to a {type(part).__name__}, whose secrets would reach "
                    "every process; a device gets its own values as `device`"
                )
            return super().reducer_override(part)

    stream = BytesIO()
    try:
        with by_value(thing):
            Pickler(stream).dump(thing)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot hand the {kind} to other processes: {error}") from error
    return stream.getvalue()


@contextmanager
def by_value(*things: Any) -> Iterator[None]:
    """In here, cloudpickle writes out these things' code, and not the names of their modules."""
    import cloudpickle

    parts = [part for thing in things for part in getattr(thing, "__mro__", [thing])]
    names = {getattr(part, "__module__", None) or "" for part in parts} - sys.stdlib_module_names
    homes = [sys.modules.get(n) for n in names if n.partition(".")[0] not in code.OUR_PACKAGES]
    own = [home for home in homes if home and code.is_users(getattr(home, "__file__", None) or "")]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
