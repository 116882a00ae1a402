"""What a reader leaves out of a trace, so that nothing goes in silence."""

from collections import Counter
from collections.abc import Iterable

from med_input.errors import InputError, TooLarge, some_of
from mobility.readers.headings import BEARS_ON_LINKS

BAD_SHARE = 0.05
"""The share of a trace's rows that may be bad. With more, it is probably misread."""
_HOPELESS_ROWS = 10_000
_NAMED_COLUMNS = 8


class Tally:
    """Counts a trace's rows, and gathers the notes about it."""

    def __init__(self) -> None:
        self.rows = 0
        self._counts: Counter[str] = Counter()
        self._remarks: dict[str, None] = {}
        self._columns: dict[str, None] = {}
        self._bad = 0
        self._first_fault: InputError | None = None

    def count(self, what: str, number: int = 1) -> None:
        """Something that a format provides for, such as a row with no position."""
        self._counts[what] += int(number)

    def remark(self, *notes: str) -> None:
        self._remarks.update(dict.fromkeys(notes))

    def ignore_columns(self, headings: Iterable[str]) -> None:
        self._columns.update(dict.fromkeys(headings))

    def bad(self, error: InputError, number: int = 1) -> None:
        """Rows that are wrong. A few are skipped; `check` refuses more."""
        if isinstance(error, TooLarge):
            raise error
        self._first_fault = self._first_fault or error
        self._bad += number
        if self._bad > max(_HOPELESS_ROWS, self.rows / 2):
            self.check()

    def misshapen(self, error: InputError) -> None:
        """A row that could not be split into its cells, and so is not counted yet."""
        self.rows += 1
        self.bad(error)

    def check(self) -> None:
        if self._first_fault and self._bad > BAD_SHARE * self.rows:
            more = f" ({self._bad:,} of {self.rows:,} rows are bad)" if self._bad > 1 else ""
            raise InputError(f"{self._first_fault}{more}")

    def notes(self) -> tuple[str, ...]:
        """The notes for the user, or an `InputError` if too many rows were bad."""
        self.check()
        notes = [f"{what}: {number:,}" for what, number in self._counts.items() if number]
        if self._first_fault:
            notes.append(f"bad rows skipped: {self._bad:,} (the first: {self._first_fault.brief})")
        notes += self._remarks
        if self._columns:
            weighty = [heading for heading in self._columns if BEARS_ON_LINKS.search(heading)]
            headings = list(dict.fromkeys((*weighty, *self._columns)))
            notes.append(f"columns ignored: {some_of(headings, max(len(weighty), _NAMED_COLUMNS))}")
        return tuple(notes)
