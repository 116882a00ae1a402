"""Tables with a header, whatever their delimiter, title and spelling."""

import csv
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from med_input.errors import InputError, shown
from med_input.text.files import TextFile, is_comment
from med_input.text.numbers import decimal_mark, is_number, parse_number

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t| "
_TITLE_LINES = 100
_SAMPLE_ROWS = 1000
_TEXT_KEYS = ("id", "other id")  # an id such as 1.5 says nothing of the decimal mark
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


@dataclass(frozen=True)
class Column:
    """A column to look for. Write `names` and `units` in lower case, letters and digits only."""

    names: tuple[str, ...]
    """What its heading may be. If the table has several of these, the earliest here wins."""
    units: tuple[str, ...] | None = None
    """What may follow in brackets or as a suffix, as in `Range (m)`; None for anything."""


class Table:
    """The rows under a header, streamed. `key in table` tells whether it has a column."""

    def __init__(
        self,
        file: TextFile,
        line: int,
        delimiter: str,
        header: list[str],
        places: dict[str, int],
        units: dict[str, str],
    ) -> None:
        self.file = file
        self.line = line
        """The header's line number."""
        self.header = header
        self.places = places
        """Where in a row each column that was found stands."""
        self._units = units
        self._delimiter = delimiter
        sample = [cells for _, cells in islice(self._records(), _SAMPLE_ROWS)]
        wanted = [place for key, place in places.items() if key not in _TEXT_KEYS]
        values = [cells[place] for cells in sample for place in wanted]
        # Semicolons are for those who write decimal commas.
        likely = "," if delimiter == ";" and any("," in value for value in values) else "."
        self.decimal = decimal_mark(values) or likely

    def __contains__(self, key: str) -> bool:
        return key in self.places

    def __iter__(self) -> Iterator["Row"]:
        empty = True
        for line, cells in self._records():
            empty = False
            yield Row(self, line, cells)
        if empty:
            raise self.file.error(self.line, "there are no rows under the header")

    def heading(self, key: str) -> str:
        """A column's heading as the file spells it."""
        return self.header[self.places[key]].strip()

    def unit(self, key: str) -> str:
        """The unit that a column's heading states, as `Column.units` spells it; else empty."""
        return self._units.get(key, "")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        width, end = len(self.header), self.line
        reader = _reader(islice(self.file.lines(), self.line, None), self._delimiter)
        try:
            for cells in reader:
                line, end = end + 1, self.line + reader.line_num
                if end > line and any(cell.count(self._delimiter) >= width - 1 for cell in cells):
                    raise self.file.error(line, "a quotation mark is not closed on this line")
                if not "".join(cells).strip() or cells == self.header:
                    continue
                if len(cells) != width:
                    # Only a # that stands apart opens a comment here, since "#1" is a fair id.
                    if cells[0].split()[:1] == ["#"] or (len(cells) == 1 and is_comment(cells[0])):
                        continue
                    cells = self._fitted(line, cells)
                yield line, cells
        except csv.Error as error:
            raise self.file.error(end + 1, f"cannot be split into cells: {error}") from error

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.header)
        # Between spaces an empty cell leaves no trace, so the rest would shift unseen.
        if "".join(cells[width:]).strip() or (self._delimiter == " " and len(cells) < width):
            hint = "; are there decimal commas?" if self._delimiter == "," else ""
            raise self.file.error(line, f"{len(cells)} cells in a table of {width} columns{hint}")
        return cells + [""] * (width - len(cells))


@dataclass(slots=True)
class Row:
    """One row of a table. Its cells are asked for by the keys that named the columns."""

    table: Table
    line: int
    cells: list[str]

    def text(self, key: str) -> str:
        """The cell without the spaces around it; empty if it is."""
        return self.cells[self.table.places[key]].strip()

    def number(self, key: str) -> float:
        """The cell as a finite number."""
        try:
            return parse_number(self.cells[self.table.places[key]], self.table.decimal)
        except ValueError as error:
            raise self.error(f"{key} {error}") from None

    def error(self, cause: str) -> InputError:
        """The error to raise for something wrong in this row."""
        return self.table.file.error(self.line, cause)


def read_table(path: Path, columns: Mapping[str, Column], required: Collection[str]) -> Table:
    """The table in a file. Columns other than `columns` are ignored."""
    file = TextFile(path)
    table = find_table(file, columns, lambda found: set(required) <= set(found))
    if table is None:
        raise _missing_columns(file, columns, required)
    return table


def read_whole_table(path: Path, columns: Mapping[str, Column]) -> Table:
    """The table in a file with all its columns, whatever their headings. Its rows hold numbers.

    Those of `columns` that it has go by their keys. Any other goes by its heading, less a unit in
    brackets. `Table.places` lists them all; a column with no heading is left out.
    """
    file = TextFile(path)
    line, delimiter, header = _header_over_numbers(file, columns)
    places = _places(header, columns)
    units = {key: _checked_unit(file, line, header, at, columns[key]) for key, at in places.items()}
    for place, heading in enumerate(header):
        name = unicodedata.normalize("NFC", _UNIT.sub("", heading).lstrip("#% ").strip())
        if name and place not in places.values():
            if name in places:
                raise file.error(line, f"two columns are called {shown(name)}")
            places[name] = place
    return Table(file, line, delimiter, header, places, units)


def find_table(
    file: TextFile, columns: Mapping[str, Column], enough: Callable[[Collection[str]], bool]
) -> Table | None:
    """The table under the first line that has `enough` of the columns, if there is one."""
    for line, delimiter, header in _possible_headers(file):
        places = _places(header, columns)
        if enough(places) and _rows_follow(file, line, delimiter, header):
            units = {
                key: _checked_unit(file, line, header, place, columns[key])
                for key, place in places.items()
            }
            return Table(file, line, delimiter, header, places, units)
    return None


def unheaded_table(
    file: TextFile, keys: Sequence[str], fits: Callable[[list[str]], bool]
) -> Table | None:
    """The table with no header whose first row `fits`, and whose first columns are `keys`."""
    shapes_above = set()
    for line, delimiter, cells in _possible_headers(file):
        if is_comment(file.head[line - 1]):
            continue
        cells = _trimmed(cells)
        if fits(cells):
            # As wide as the rows, a line above is no title but a header that was not understood.
            if (delimiter, len(cells)) in shapes_above:
                return None
            places = {key: place for place, key in enumerate(keys)}
            return Table(file, line - 1, delimiter, [""] * len(cells), places, {})
        shapes_above.add((delimiter, len(cells)))
    return None


def _header_over_numbers(
    file: TextFile, columns: Mapping[str, Column]
) -> tuple[int, str, list[str]]:
    """The line of words that names one of `columns`, or else stands over a row with a number."""
    candidates = []
    for line, delimiter, header in _possible_headers(file):
        headings = _trimmed(header)
        below = (text for text in file.head[line:] if text.strip(_DELIMITERS))
        text = next((text for text in below if text.split()[:1] != ["#"]), "")
        if all(map(is_number, headings)) or len(text) >= csv.field_size_limit():
            continue
        cells = _trimmed(next(_reader([text], delimiter)))
        known = bool(_places(header, columns)) and _rows_follow(file, line, delimiter, header)
        if known or any(map(is_number, cells)):
            numeric = any(map(is_number, headings))
            doubts = (numeric, not known, len(headings) == 1, len(cells) > len(headings))
            candidates.append((doubts, line, _DELIMITERS.index(delimiter), header))
    if not candidates:
        raise file.error(None, "no header that names the columns stands over a row of numbers")
    _, line, choice, header = min(candidates)
    return line, _DELIMITERS[choice], header


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _missing_columns(
    file: TextFile, columns: Mapping[str, Column], required: Collection[str]
) -> InputError:
    """The error for a file that lacks required columns, about its likeliest header."""
    headers = [(line, _places(header, columns)) for line, _, header in _possible_headers(file)]
    line, found = max(headers, key=lambda header: len(header[1]), default=(1, {}))
    missing = " or ".join(key for key in required if key not in found)
    return file.error(
        line, f"no column for {missing}; the header should name {', '.join(required)}"
    )


def _reader(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _possible_headers(file: TextFile) -> Iterator[tuple[int, str, list[str]]]:
    for line, text in enumerate(file.head[:_TITLE_LINES], 1):
        if text.strip() and len(text) < csv.field_size_limit():
            for delimiter in _DELIMITERS:
                cells = text.lstrip("#%") if delimiter == " " else text
                yield line, delimiter, next(_reader([cells], delimiter))


def _rows_follow(file: TextFile, line: int, delimiter: str, header: list[str]) -> bool:
    """Whether this is the header, and not a title such as "Latitude and longitude of users"."""
    following = next((text for text in file.head[line:] if text.strip(_DELIMITERS)), None)
    if following is None or delimiter != " ":
        return True
    return len(following.split()) >= len(header) - 1 and any(map(str.isdigit, following))


def plain(text: str) -> str:
    """Lower-case letters and digits, without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def _name_and_unit(heading: str) -> tuple[str, str]:
    unit = _UNIT.search(heading)
    return (plain(heading[: unit.start()]), plain(unit[1])) if unit else (plain(heading), "")


def _places(header: Sequence[str], columns: Mapping[str, Column]) -> dict[str, int]:
    headings = [_name_and_unit(heading)[0] for heading in header]
    places = {}
    for key, column in columns.items():
        spellings = (name + unit for name in column.names for unit in ("", *(column.units or ())))
        if name := next((name for name in spellings if name in headings), None):
            places[key] = headings.index(name)
    return places


def _checked_unit(file: TextFile, line: int, header: list[str], place: int, column: Column) -> str:
    heading = header[place].strip()
    name, unit = _name_and_unit(heading)
    if sum(_name_and_unit(other)[0] == name for other in header) > 1:
        raise file.error(line, f"two columns are called {shown(heading)}")
    if column.units is None:
        return unit
    if unit and unit not in column.units:
        needed = f"; convert it to {column.units[0]}" if column.units else ""
        raise file.error(line, f"the column {shown(heading)} has a unit that is not read{needed}")
    suffixes = (end for end in column.units if name.removesuffix(end) in column.names)
    return unit or ("" if name in column.names else next(suffixes))
