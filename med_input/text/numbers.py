"""Numbers as people write them, with no guess where the writing is ambiguous."""

import math
import re
from collections.abc import Iterable

from med_input.errors import shown

_PLAIN = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "’": "'"})


def parse_number(text: str, decimal: str | None = ".") -> float:
    """A finite number, or a `ValueError` whose message completes "the latitude …".

    `decimal` is the file's decimal mark, if known. It matters only for the likes of 1,234.
    """
    if decimal == "." or "." not in text:
        try:
            value = float(text if decimal != "," else text.replace(",", "."))
            if math.isfinite(value) and "_" not in text:
                return value
        except ValueError:
            pass  # the slow way below reads more, and tells why it cannot
    return _unusual_number(text.translate(_TYPOGRAPHY).strip(), decimal)


def is_number(word: str) -> bool:
    try:
        parse_number(word)
    except ValueError:
        return False
    return True


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells show beyond doubt, if they show just one."""
    marks: set[str] = set()
    for cell in cells:
        text = cell.translate(_TYPOGRAPHY).strip()
        if _PLAIN.fullmatch(text) and not _THOUSANDS_OR_DECIMALS.fullmatch(text):
            marks.update(mark for mark in ".," if mark in text)
        elif (grouped := _GROUPED.fullmatch(text)) and grouped[2]:
            marks.add(grouped[2])
    return marks.pop() if len(marks) == 1 else None


def _unusual_number(text: str, decimal: str | None) -> float:
    if not text:
        raise ValueError("is missing")
    if _THOUSANDS_OR_DECIMALS.fullmatch(text) and text[-4] != decimal:
        whole, rest = text[:-4], text[-3:]
        raise ValueError(
            f"{shown(text)} may mean {whole}{rest} or {whole}.{rest}; "
            "use one decimal mark throughout, and no thousands separator"
        )
    digits = text
    # Several dots and no comma is what a spreadsheet makes of a coordinate that it misread.
    if (grouped := _GROUPED.fullmatch(text)) and (grouped[2] or grouped[1] in " '"):
        digits = text.replace(grouped[1], "")
    if _PLAIN.fullmatch(digits) and math.isfinite(value := float(digits.replace(",", "."))):
        return value
    raise ValueError(f"{shown(text)} is not a finite number")
