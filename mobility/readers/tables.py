"""The tables that make up one trace, and the pass over their rows that every layout shares."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from med_input.errors import InputError, some_of
from med_input.progress import report
from med_input.text import Row, Table
from med_input.text.times import DAY_FIRST, DateOrder
from mobility.hints import Hints
from mobility.readers.headings import FLAGS
from mobility.readers.layouts import Layout
from mobility.readers.tally import Tally

_TRUE, _FALSE = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0")
_UNSET = ("", "na", "nan", "null")


@dataclass
class TraceTables:
    """One file, or the files of a folder. Iterating opens them afresh, one at a time."""

    path: Path
    """What the user named."""
    files: Sequence[Path]
    open: Callable[[Path], Table | None]
    """None for a file that is not part of the trace."""
    layout: Layout
    hints: Hints
    tally: Tally = field(default_factory=Tally)

    @property
    def is_folder(self) -> bool:
        return list(self.files) != [self.path]

    @cached_property
    def date_order(self) -> DateOrder:
        return DAY_FIRST if self.layout.day_first else DateOrder(self)

    def __iter__(self) -> Iterator[Table]:
        others = []
        for number, path in enumerate(self.files, 1):
            if self.is_folder:
                report(f"reading file {number:,} of {len(self.files):,}")
            table = self.open(path)
            if table is None or (self.is_folder and not table.sample):
                others.append(path.name)
            else:
                yield table
        if others:
            self.tally.remark(f"files that are empty or of another kind skipped: {some_of(others)}")

    def error(self, cause: str) -> InputError:
        return InputError.at(self.path, None, cause)

    def doubt(self, cause: str, remedy: str) -> None:
        """Refuse an implausible reading, unless the user asked for it: then only note it."""
        if not (self.hints.format or self.hints.columns):
            raise self.error(f"{cause}; {remedy}")
        self.tally.remark(cause)

    def take_rows(self, table: Table, take: Callable[[Row], None]) -> None:
        """Give `take` each row that is not flagged. An `InputError` from it marks a bad row."""
        tally, flagged = self.tally, _flag_test(table)
        tally.remark(*table.file.notes, *table.notes)
        tally.ignore_columns(table.unused())
        for row in table.rows(tally.misshapen):
            tally.rows += 1
            if flagged and flagged(row):
                tally.count("rows flagged as invalid or as outliers skipped")
                continue
            try:
                take(row)
            except InputError as error:
                tally.bad(error)


def _flag_test(table: Table) -> Callable[[Row], bool] | None:
    """Whether a row is marked as not to be used. Movebank's `visible` sums up its other marks."""
    for key in FLAGS.keys() & table.places.keys():
        values = {cells[table.places[key]].strip().lower() for cells in table.sample}
        if values - {*_TRUE, *_FALSE, *_UNSET} and not values & {*_TRUE, *_FALSE}:
            del table.places[key]  # not a flag, so it is named among the ignored columns
    marks = [key for key in FLAGS if key.startswith("outlier") and key in table]

    def flagged(row: Row) -> bool:
        if "valid" in table and (valid := row.text("valid").lower()) in _TRUE + _FALSE:
            return valid in _FALSE
        if "vouched for" in table and row.text("vouched for").lower() in _TRUE:
            return False
        return any(row.text(key).lower() in _TRUE for key in marks)

    return flagged if marks or "valid" in table else None
