"""The one error that bad input raises, anywhere in the product."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self


class InputError(ValueError):
    """Bad input, told in one line that names the file, the line and the cause.

    Example:
        >>> try:
        ...     crowdcache.simulate(crowdcache.Scenario(trace="missing.csv"))
        ... except crowdcache.InputError as error:
        ...     print("missing.csv" in str(error))
        True
    """

    brief = ""
    """Of an error from an `Origin`: the message without the file's folders."""

    @classmethod
    def at(cls, path: Path, line: int | None, cause: str) -> Self:
        """The error for `cause` on a line of a file, or in the file as a whole."""
        return cls(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")


class TooLarge(InputError):
    """A limit is passed. Unlike a bad row, this cannot be skipped."""


class NotText(InputError):
    """A file is empty, or holds something other than text."""


@dataclass(frozen=True)
class Origin:
    """The file that some text came from, for messages."""

    path: Path
    where: Callable[[int], str] = "line {}".format
    """What the user would call a line of the text: it may be a row of a sheet, say."""

    def error(
        self, line: int | None, cause: str, kind: type[InputError] = InputError
    ) -> InputError:
        rest = f": {cause}" if line is None else f", {self.where(line)}: {cause}"
        error = kind(f"{self.path}{rest}")
        error.brief = printable_name(self.path) + rest
        return error


def shown(text: str, longest: int = 40) -> str:
    """Text from a file, made short and printable enough to quote in a one-line message."""
    return repr(text if len(text) <= longest else text[:longest] + "…")


def some_of(texts: Sequence[str], most: int = 5) -> str:
    """The first few of some texts from a file, quoted, and how many more there are."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(shown, texts[:most])) + more


def printable_name(path: Path) -> str:
    """A file's name without its folders, fit for a one-line message."""
    return "".join(filter(str.isprintable, path.absolute().name))
