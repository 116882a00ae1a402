"""Device ids: any printable text, compared exactly once it is trimmed and normalised."""

import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import islice

from med_input import limits
from med_input.errors import TooLarge, shown
from med_input.text.files import CODE_PAGE, TextFile
from med_input.text.headers import is_unnamed, places_with_word
from med_input.text.numbers import is_number
from med_input.text.tables import ColumnSpec, Row, TextTable, ignore

_THINGS = ("device", "agent", "med", "node", "user", "vehicle", "taxi", "person", "phone")
ID = ColumnSpec(
    ("id", *(thing + "id" for thing in _THINGS), "uid", *_THINGS, "name"), words=("id",)
)
"""The id column, under its usual headings."""

CODE_PAGE_NOTE = "ids read as Windows-1252"
"""A file does not name its code page, so we say which was assumed where it shows in the ids."""

# Western words have an accent here and there. Another script, misread as Western, is all accents.
_MISREAD = re.compile(r"[^\x00-\x7f]{3}|[^\x00-\x7f\w’–—°]|[ƒ¹²³¼½¾]")

_TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|gesamt):?", re.IGNORECASE)
_AS_A_FLOAT = re.compile(r"-?\d{1,18}(\.\d{0,30}(e[+-]\d\d)?|e\+\d\d)", re.ASCII | re.I)


def whole_number(name: str) -> str:
    """`7` for the `7.0` of pandas or the `7.000e+00` of numpy. Any other id stays as it is."""
    if name[-1:] != "." and _AS_A_FLOAT.fullmatch(name):
        from decimal import Decimal  # only here, since every `Agent` loads this file

        value = Decimal(name)
        if value == value.to_integral_value():
            return str(int(value))
    return name


def with_whole_numbers(ids: Sequence[str]) -> tuple[str, ...]:
    """The ids with `7.0` as `7`, unless they are labels such as `7.0` and `7.1`."""
    names = tuple(map(whole_number, ids))
    if len(set(names)) < len(names) or any(map(_AS_A_FLOAT.fullmatch, names)):
        return tuple(ids)
    return names


def numbers_rows(cells: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …."""
    first = int(bool(cells) and whole_number(cells[0]) == "1")
    return all(whole_number(cell) == str(number) for number, cell in enumerate(cells, first))


def settle_id_column(table: TextTable) -> dict[str, tuple[str, ...]]:
    """Find the ids of a table with a row for each device, and what else may name its rows.

    With no column such as `id`, the ids are in an unnamed first column, as pandas and R save
    them, or else under a heading such as `stop_id`. A column that only numbers the rows is none.

    Returns:
        By its label, each other column that has another value in every row, and is text, or
        is whole numbers that nothing reads.
    """
    if not table.sample:
        return {}
    rows = [row.cells for row in islice(table.rows(ignore), limits.DEVICES)]
    names: dict[int, tuple[str, ...]] = {}
    for place in range(len(table.header)):
        cells = tuple(unicodedata.normalize("NFC", row[place].strip()) for row in rows)
        if not all(cells) or len(set(cells)) < len(cells) or place == table.places.get("id"):
            continue
        free = place not in table.places.values()
        if not all(map(is_number, cells)) or (
            free and all(whole_number(c).isdecimal() for c in cells)
        ):
            names[place] = with_whole_numbers(cells)
    if "id" not in table:
        first = tuple(row[0].strip() for row in rows)
        unnamed = is_unnamed(table.header[0]) and (
            0 in names or not all(map(is_number, filter(None, first)))
        )
        by_word = [place for place in places_with_word(table.header, ID) if place in names]
        blank = [at for at in names if is_unnamed(table.header[at]) and not is_number(names[at][0])]
        if unnamed and not numbers_rows(first):
            table.places["id"] = 0
        elif len(blank) == 1 and len(rows) > 1:
            table.places["id"] = blank[0]
        elif len(by_word) == 1 and not numbers_rows(names[by_word[0]]):
            table.places["id"] = by_word[0]
    return {
        shown(table.header[place].strip())
        if table.header[place].strip()
        else f"column {place + 1}": cells
        for place, cells in names.items()
        if place != table.places.get("id") and all(map(str.isprintable, cells))
    }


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


def refuse_total(last: Row, columns: Iterable[Sequence[float]]) -> None:
    """Raises InputError if the last row is named as a total, and sums any of these columns."""
    is_named = "id" in last.table and _TOTAL.fullmatch(last.text("id"))
    sums = (math.isclose(each[-1], sum(each[:-1]), rel_tol=0.01, abs_tol=1e-8) for each in columns)
    if is_named and any(sums):
        raise last.error("this row is a total, not a device; remove it")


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
            first = row.table.file.origin.where(self._lines[name])
            raise row.error(f"duplicate id {shown(name)}, first used on {first}")
        if len(self._lines) == limits.DEVICES:
            raise row.error(limits.TOO_MANY_DEVICES)
        self._lines[name] = row.line
        return name


class IdIndex:
    """Numbers the devices of a trace in the order in which they first appear.

    Two ids are one device if `identity` gives the same for both. It keeps the first spelling.
    """

    def __init__(self, file: TextFile, identity: Callable[[str], Hashable] = str) -> None:
        self.file = file
        """The file that the next ids come from."""
        self._identity = identity
        self._ids: list[str] = []
        self._by_identity: dict[Hashable, int] = {}
        self._by_spelling: dict[str, int] = {}  # so that each id is checked once, not on every row
        self._respelled: dict[str, str] = {}
        self._code_page_assumed = False

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(self._ids)

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the ids."""
        notes = [CODE_PAGE_NOTE] if self._code_page_assumed else []
        for later, first in islice(self._respelled.items(), 1):
            notes.append(
                f"ids that respell another: {len(self._respelled):,} "
                f"({shown(later)} is the same device as {shown(first)})"
            )
        return tuple(notes)

    def index(self, text: str, line: int | None) -> int:
        index = self._by_spelling.get(text)
        if index is None:
            index = self._by_spelling[text] = self._add(_clean_id(text, self.file, line), line)
        return index

    def _add(self, name: str, line: int | None) -> int:
        index = self._by_identity.setdefault(self._identity(name), len(self._ids))
        if index == limits.DEVICES:
            raise self.file.origin.error(line, limits.TOO_MANY_DEVICES, TooLarge)
        if index == len(self._ids):
            self._ids.append(name)
        elif name != self._ids[index]:
            self._respelled[name] = self._ids[index]
        self._code_page_assumed |= self.file.encoding == CODE_PAGE and not name.isascii()
        return index
