"""Users' games, algorithms and mobility models: the one loader, and what it has loaded.

A *spec* is what a user types: `FILE.py:NAME` or `MODULE:NAME`. A *reference* is what a run folder
stores: the spec, `#`, and a digest of the code. `find` never imports anything, so a reference in a
folder runs no code until the user has had it loaded.
"""

import ast
import hashlib
import importlib
import re
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from types import ModuleType
from typing import Any

from med_input.errors import InputError

OUR_PACKAGES = ("crowdcache", "med_agent", "med_input", "med_wire", "mobility", "orchestrator")
_LIBRARIES = (
    *(Path(__file__).parent.parent / package for package in OUR_PACKAGES),
    *(Path(sysconfig.get_path(kind)) for kind in ("stdlib", "purelib", "platlib")),
)
_REFERENCE = re.compile(r"(.*)#[0-9a-f]{12}", re.DOTALL)
_loaded: dict[str, Any] = {}
_folders: set[Path] = set()
"""Those of the files that were loaded."""
_importing = threading.RLock()
"""So that no other thread finds a file's module half run."""


class NotLoaded(InputError):
    """A run folder names code that the user has not asked us to run."""


def is_reference(name: str) -> bool:
    return _REFERENCE.fullmatch(name) is not None


def label(name: str) -> str:
    """A reference or a built-in name, as a person would write it."""
    match = _REFERENCE.fullmatch(name)
    return match[1] if match else name


def provide(reference: str, thing: Any) -> None:
    _loaded[reference] = thing


def find(reference: str) -> Any:
    """What `provide` was given for this reference. Raises NotLoaded otherwise."""
    if reference not in _loaded:
        raise NotLoaded(
            f"this needs the run's own code ({label(reference)}); pass --trust-code to run it"
        )
    return _loaded[reference]


def load(spec: str, kind: str) -> Any:
    """Import what `spec` names. `kind` is for messages: "game", say."""
    place, _, name = spec.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"name the {kind} as FILE.py:NAME or MODULE:NAME, not {spec!r}")
    path = Path(place).expanduser()
    if place.endswith(".py") and not path.is_file():
        raise InputError(f"cannot load the {kind} {spec!r}: there is no file {place}")
    try:
        with _importing:
            module = _import_file(path) if place.endswith(".py") else importlib.import_module(place)
    except (Exception, SystemExit) as error:  # the user's module can fail in any way
        missing = isinstance(error, ModuleNotFoundError) and place.startswith(error.name or ":")
        hint = "; is its folder on PYTHONPATH? Or name it as FILE.py:NAME" if missing else ""
        raise InputError(f"cannot load the {kind} {spec!r}: {describe(error)}{hint}") from error
    if not hasattr(module, name):
        near = get_close_matches(name, list(vars(module)), n=1)
        hint = f"; did you mean {near[0]}?" if near else ""
        raise InputError(f"cannot load the {kind} {spec!r}: {place} has no {name}{hint}")
    return getattr(module, name)


def is_users(file: str) -> bool:
    """Whether a source file is the user's own, and not ours or a library's."""
    path = Path(file)
    library = "site-packages" in path.parts or any(map(path.is_relative_to, _LIBRARIES))
    return not library and not file.startswith("<frozen")


def where(error: BaseException) -> str | None:
    """The last line of the user's own code that `error` passed, as `FILE, line N`."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{Path(error.filename).name}, line {error.lineno}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if is_users(f.filename)]
    return f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else None


def describe(error: BaseException) -> str:
    """An error of the user's code in one line. Its words are shown, so it must hold no secret."""
    words = error.msg if isinstance(error, SyntaxError) else " ".join(str(error).split())
    return ": ".join(filter(None, (where(error), type(error).__name__, words)))


def imports(path: Path, root: Path) -> Iterator[str]:
    """Every dotted name that the file's import statements might mean as a module."""
    package = path.relative_to(root).parts[:-1]
    for node in ast.walk(ast.parse(path.read_bytes(), str(path))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) - node.level + 1] if node.level else ()
            for alias in node.names:
                yield ".".join(filter(None, (*above, node.module, alias.name)))


def _import_file(path: Path) -> ModuleType:
    """A file is run once for each content, under a name that no other module can have."""
    path = path.resolve()
    source = path.read_bytes()
    name = f"_crowdcache_user_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # last, so that its neighbours hide nothing of ours
        _folders.add(path.parent)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
            _refuse_namesakes(path)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _refuse_namesakes(path: Path) -> None:
    """Python keeps one module of a name, so it may have given the file another folder's."""
    for name in sorted({dotted.partition(".")[0] for dotted in imports(path, path.parent)}):
        meant = path.with_name(f"{name}.py")
        given = Path(getattr(sys.modules.get(name), "__file__", None) or meant)
        is_anothers = given.parent in _folders and given.is_file() and meant.is_file()
        if is_anothers and given.read_bytes() != meant.read_bytes():
            raise ImportError(f"{given} was imported in place of {meant}; rename one of them")
