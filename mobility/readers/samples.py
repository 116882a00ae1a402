"""The first rows of a table with no header, and what they show of its columns."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from med_input.text import TextFile, parse_number
from med_input.text.files import is_comment
from med_input.text.headers import cells_of, possible_headers, trimmed
from med_input.text.numbers import is_number
from med_input.text.times import is_date
from mobility.arrays import Floats
from mobility.readers.coordinates import POINT
from mobility.readers.identities import MAC_ADDRESS

_CHECKED_LINES = 20
_TRIES = 5
# A coordinate, a date, a point or networkx's attributes.
_NOT_AN_ID = re.compile(r"[+-]?\d*[.,]\d+([eE].*)?|\d+[-/:]\d+[-/:]\d+.*|POINT.*|\{['}].*")


@lru_cache(maxsize=2**14)  # each layout looks at the same cells
def _number(cell: str) -> float:
    for mark in ".,":
        try:
            return parse_number(cell, mark)
        except ValueError:
            continue
    return np.nan


def _is_number(cell: str) -> bool:
    return not math.isnan(_number(cell))


def _is_time(cell: str) -> bool:
    return _is_number(cell) or is_date(cell)


_CELL_TESTS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("id", "other id"), bool),
    **dict.fromkeys(("time", "end", "duration"), _is_time),
    **dict.fromkeys(("latitude", "longitude", "x", "y"), _is_number),
    **dict.fromkeys(("latlon", "lonlat"), POINT.fullmatch),
    "date": is_date,
}


@dataclass(frozen=True)
class Sample:
    """Rows that could be read under some names of columns."""

    file: TextFile
    line: int
    """The number of the first row's line."""
    delimiter: str
    width: int
    suits: Callable[[list[str]], bool]
    depth: int = 2000
    """How many lines to look at."""

    @cached_property
    def rows(self) -> list[list[str]]:
        return list(filter(self.suits, self.lines(self.depth)))

    def lines(self, count: int) -> list[list[str]]:
        """The cells of the first lines, whether they suit or not."""
        head = self.file.head
        whole = head[:-1] if self.file.head_is_cut else head
        texts = whole[self.line - 1 : self.line - 1 + count]
        return [cells for text in texts if not is_comment(text) and (cells := self._split(text))]

    @cached_property
    def above(self) -> list[list[str]]:
        """The cells of the lines before the rows, less comments and blanks."""
        texts = self.file.head[: self.line - 1]
        return [cells for text in texts if not is_comment(text) and (cells := self._split(text))]

    @property
    def stands_alone(self) -> bool:
        """Whether no more than a title is above: no header, and no rows of another shape."""
        return not any(
            len(cells) == self.width or all(map(is_number, cells)) for cells in self.above
        )

    def texts(self, place: int) -> list[str]:
        return [cells[place] for cells in self.rows]

    def numbers(self, place: int) -> Floats:
        """NaN where a cell is not a number."""
        return np.array([_number(cell) for cell in self.texts(place)])

    def numbers_above(self) -> Floats:
        return np.array([_number(cell) for cell in self.above[-1]])

    def could_be_ids(self, *places: int, with_point: bool = False) -> bool:
        """`with_point` lets 7.0 pass, which is more often a coordinate."""
        cells = {cell for place in places for cell in self.texts(place)}
        if with_point:
            cells = {cell.removesuffix(".0") for cell in cells}
        odd = [cell for cell in cells if _NOT_AN_ID.fullmatch(cell)]
        return sum(not MAC_ADDRESS.fullmatch(cell) for cell in odd) <= len(cells) / 20

    def overlap(self, first: int, second: int) -> float:
        """The share of the values in either column that are in both. Two ends of links have one."""
        one, other = set(self.texts(first)), set(self.texts(second))
        return len(one & other) / len(one | other)

    def often_equal(self, first: int, second: int) -> bool:
        return sum(cells[first] == cells[second] for cells in self.rows) > len(self.rows) / 20

    def repeats(self, *places: int) -> bool:
        """Whether two rows are the same in these columns."""
        return len({tuple(cells[place] for place in places) for cells in self.rows}) < len(
            self.rows
        )

    def _split(self, text: str) -> list[str]:
        return trimmed(cells_of(text, self.delimiter))


def find_sample(file: TextFile, keys: Sequence[str], wider: bool = False) -> Sample | None:
    """The first line from which most rows suit columns with these keys, one for each cell.

    With `wider`, rows may have more cells than there are keys.
    """
    tests = [(place, _CELL_TESTS[key]) for place, key in enumerate(keys) if key in _CELL_TESTS]
    least = tests[-1][0] + 1 if tests and wider else len(keys)

    def suits(cells: list[str]) -> bool:
        fits = len(cells) >= least if wider else len(cells) == least
        return fits and all(test(cells[place]) for place, test in tests)

    tries = 0
    for line, delimiter, cells in possible_headers(file):
        if len(cells) >= least and suits(trimmed(cells)) and not is_comment(file.head[line - 1]):
            width = max(len(keys), len(trimmed(cells)))
            sample = Sample(file, line, delimiter, width, suits)
            first = sample.lines(_CHECKED_LINES)
            if first and sum(map(suits, first)) >= len(first) / 2:
                return sample
            if (tries := tries + 1) == _TRIES:
                break
    return None
