"""What the formats that have one record a line share."""

from collections.abc import Iterable, Iterator

from med_input import limits
from med_input.errors import shown
from med_input.text import TextFile, parse_number
from med_input.text.files import is_comment
from med_input.text.numbers import is_number as is_number


def records(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is neither blank nor a comment."""
    for number, line in enumerate(lines, 1):
        words = line.split()
        if words and not is_comment(words[0]):
            yield number, words


def number(word: str, what: str, file: TextFile, line: int) -> float:
    """A time, a coordinate or a speed; `what` names it in the error."""
    try:
        value = parse_number(word)
    except ValueError as error:
        raise file.error(line, f"{what} {error}") from None
    if abs(value) > (limits.SECONDS if what.startswith("time") else limits.METRES):
        raise file.error(line, f"{what} {shown(word)} is too large")
    return value
