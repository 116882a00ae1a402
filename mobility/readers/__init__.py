"""Readers for the files that people have. A file's content tells its format."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from med_input.errors import InputError, shown
from med_input.text import TextFile
from med_input.text.files import CODE_PAGE, is_comment
from mobility.readers import bonnmotion, contact_list, dataset, gps, ns2, one, positions, sumo
from mobility.readers.positions import Places
from mobility.recordings import Journeys, Meetings

_DATASET = "the paper's dataset"


@dataclass(frozen=True)
class _Format:
    name: str
    recognise: Callable[[TextFile], bool]
    read: Callable[[TextFile], Journeys | Meetings]


_FORMATS = (  # those with the surest signs come first
    _Format("SUMO floating car data", sumo.recognise, sumo.read),
    _Format(_DATASET, dataset.recognise, dataset.read),
    _Format("ns-2 movements", ns2.recognise, ns2.read),
    _Format("a GPS log", gps.recognise, gps.read),
    _Format("the ONE's events", one.recognise, one.read),
    _Format("BonnMotion movements", bonnmotion.recognise, bonnmotion.read),
    _Format("a contact list", contact_list.recognise, contact_list.read),
)


def read_trace(path: Path) -> tuple[str, Journeys | Meetings]:
    """The name of a trace's format, and what the trace holds."""
    if path.is_dir():
        return _DATASET, dataset.read_folder(path)
    file = TextFile(path)
    if path.name == dataset.GRAPH:  # half a snapshot, whose other half lies beside it
        return _DATASET, dataset.read_folder(path.parent)
    if found := _format_of(file):
        recording = found.read(file)
        notes = recording.notes + _guesses(file, recording.ids)
        return found.name, replace(recording, notes=notes)
    if table := positions.find(file):
        cause = "positions with no time column; name one 'time', or give the file to --positions"
        raise file.error(table.line, cause)
    line, text = _first_line(file)
    raise file.error(
        line,
        f"{shown(text)} starts no known trace (ns-2, BonnMotion, SUMO, the ONE, 't i j', the "
        "paper's dataset); a GPS log needs a header such as 'id,time,latitude,longitude'",
    )


def read_positions(path: Path) -> Places:
    if path.is_dir():
        raise InputError.at(path, None, f"a folder; if it is {_DATASET}, give it to --trace")
    file = TextFile(path)
    table = positions.find(file)
    if table is None:
        cause = "no header names latitude and longitude, or x and y"
        if found := _format_of(file):
            cause += f"; if this is {found.name}, give it to --trace"
        raise file.error(_first_line(file)[0], cause)
    try:
        places = positions.read(table)
    except InputError as error:
        if "duplicate id" in str(error) and gps.recognise(file):
            raise InputError(f"{error}; if this is a GPS log, give it to --trace") from error
        raise
    return replace(places, notes=_guesses(file, places.ids or ()))


def _format_of(file: TextFile) -> _Format | None:
    return next((format for format in _FORMATS if format.recognise(file)), None)


def _guesses(file: TextFile, ids: tuple[str, ...]) -> tuple[str, ...]:
    """A file does not name its code page, so say which was assumed where it shows in the ids."""
    guessed = file.encoding == CODE_PAGE and not all(map(str.isascii, ids))
    return ("ids read as Windows-1252",) if guessed else ()


def _first_line(file: TextFile) -> tuple[int, str]:
    lines = ((line, text.strip()) for line, text in enumerate(file.head, 1))
    return next(((line, text) for line, text in lines if text and not is_comment(text)), (1, ""))
