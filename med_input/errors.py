"""The one error that bad input raises, anywhere in the product."""

from pathlib import Path
from typing import Self


class InputError(ValueError):
    """Bad input, told in one line that names the file, the line and the cause."""

    @classmethod
    def at(cls, path: Path, line: int | None, cause: str) -> Self:
        """The error for `cause` on a line of a file, or in the file as a whole."""
        return cls(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")


def shown(text: str, longest: int = 40) -> str:
    """Text from a file, made short and printable enough to quote in a one-line message."""
    return repr(text if len(text) <= longest else text[:longest] + "…")


def printable_name(path: Path) -> str:
    """A file's name without its folders, fit for a one-line message."""
    return "".join(filter(str.isprintable, path.absolute().name))
