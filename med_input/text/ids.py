"""Device ids: any printable text, compared exactly once it is trimmed and normalised."""

import re
import unicodedata

from med_input import limits
from med_input.errors import shown
from med_input.text.files import CODE_PAGE, TextFile
from med_input.text.tables import Column, Row

_THINGS = ("device", "agent", "med", "node", "user", "vehicle", "taxi", "person", "phone")
ID = Column(("id", *(thing + "id" for thing in _THINGS), "uid", *_THINGS, "name"))
"""The id column, under its usual headings."""

# Western words have an accent here and there. Another script, misread as Western, is all accents.
_MISREAD = re.compile(r"[^\x00-\x7f]{3}|[^\x00-\x7f\w’–—°]|[ƒ¹²³¼½¾]")


def plain_id(text: str) -> str:
    """The id that `text` spells, so that the same name in two files is the same id.

    Raises a `ValueError` that says why if it cannot be an id.
    """
    name = unicodedata.normalize("NFC", text.strip())
    if not name:
        raise ValueError("id is missing")
    if len(name) > limits.ID_CHARACTERS:
        raise ValueError(f"id {shown(name)} is over {limits.ID_CHARACTERS} characters long")
    if any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in name):
        raise ValueError(f"id {shown(name)} holds a line break or a control character")
    return name


def _clean_id(text: str, file: TextFile, line: int | None) -> str:
    try:
        name = plain_id(text)
    except ValueError as error:
        raise file.error(line, str(error)) from None
    if file.encoding == CODE_PAGE and _MISREAD.search(name):
        raise file.error(line, f"id {shown(name)} is in an unknown code page; save it as UTF-8")
    return name


class UniqueIds:
    """The ids of a table that has one row for each device."""

    def __init__(self) -> None:
        self._lines: dict[str, int] = {}

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(self._lines)

    def add(self, row: Row) -> str:
        """Take the row's `id` cell, unless it is a duplicate or one device too many."""
        name = _clean_id(row.text("id"), row.table.file, row.line)
        if name in self._lines:
            raise row.error(f"duplicate id {shown(name)}, first used on line {self._lines[name]}")
        if len(self._lines) == limits.DEVICES:
            raise row.error(limits.TOO_MANY_DEVICES)
        self._lines[name] = row.line
        return name


class Roster:
    """Numbers the devices of a trace in the order in which they first appear."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._by_id: dict[str, int] = {}
        self._by_spelling: dict[str, int] = {}  # so that each id is checked once, not on every row

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(self._by_id)

    def index(self, text: str, line: int) -> int:
        index = self._by_spelling.get(text)
        if index is None:
            index = self._by_id.setdefault(_clean_id(text, self._file, line), len(self._by_id))
            if index == limits.DEVICES:
                raise self._file.error(line, limits.TOO_MANY_DEVICES)
            self._by_spelling[text] = index
        return index
