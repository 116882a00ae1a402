"""Some of our packages have everyday names, which a user's own file can hide."""

from importlib.util import find_spec
from pathlib import Path

from med_input import InputError

_EVERYDAY = ("mobility", "orchestrator")


def refuse_shadows() -> None:
    """Raises InputError if importing one of them would get something else."""
    home = Path(__file__).resolve().parent.parent
    for name in _EVERYDAY:
        origin = getattr(find_spec(name), "origin", None)
        if origin and Path(origin).resolve() != (home / name / "__init__.py").resolve():
            raise InputError(
                f"{origin} hides CrowdCache's own `{name}` package; rename it, say to my_{name}.py"
            )
