"""A table that was made from another kind of file, so that the one table reader serves it."""

import io
from collections.abc import Iterable, Sequence

from med_input.errors import Origin
from med_input.text.files import TextFile

_BREAKS = str.maketrans("\t\n\r", "   ")


class TableWriter:
    """Gathers rows as tab-separated text, one line for each."""

    def __init__(self) -> None:
        self._text = io.BytesIO()
        self.has_cells = False

    def add(self, cells: Iterable[object]) -> None:
        line = _line(cells)
        self.has_cells |= len(line) > 1
        self._text.write(line)

    def finish(
        self, origin: Origin, header: Sequence[str] = (), notes: Sequence[str] = ()
    ) -> TextFile:
        """The rows as a file. A header, if there is one, becomes line 1."""
        content = (_line(header) if header else b"") + self._text.getvalue()
        self._text.close()
        return _Converted(origin, content, tuple(notes))


class _Converted(TextFile):
    def __init__(self, origin: Origin, content: bytes, notes: tuple[str, ...]) -> None:
        self.path, self.origin, self.notes = origin.path, origin, notes
        self.encoding, self.size = "utf-8", len(content)
        self._open = lambda _path, _mode: io.BytesIO(content)


def _line(cells: Iterable[object]) -> bytes:
    return ("\t".join(map(_cell, cells)).rstrip("\t") + "\n").encode(errors="replace")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = "" if value is None else str(value)
    if not text.isprintable():
        text = text.translate(_BREAKS)
    return '"{}"'.format(text.replace('"', '""')) if '"' in text else text
