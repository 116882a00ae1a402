"""Every format of trace, and which one a file is. A format is chosen only on evidence."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import TypeAlias

from med_input.errors import InputError, shown
from med_input.text import Table, TextFile
from mobility.hints import Hints
from mobility.readers import bonnmotion, dataset, geojson, gpx, ns2, one, sumo
from mobility.readers.layouts import (
    CONTACTS,
    GPS,
    HEADED,
    HEADERLESS,
    Layout,
    is_contacts,
    no_rows_like,
)
from mobility.recordings import Journeys, Meetings


@dataclass(frozen=True)
class Parsed:
    """A format with a grammar of its own."""

    name: str
    title: str
    recognise: Callable[[TextFile], bool]
    read: Callable[[TextFile, Hints], Journeys | Meetings]


@dataclass(frozen=True)
class Converted:
    """A format that is turned into a table of fixes with a header."""

    name: str
    title: str
    recognise: Callable[[TextFile], bool]
    convert: Callable[[TextFile, bool], TextFile]
    """Its second argument says that the file is one of a folder's, and so of one device."""


Format: TypeAlias = Parsed | Converted | Layout

DATASET = Parsed("dataset", "the paper's dataset", dataset.recognise, dataset.read)
GPX = Converted("gpx", "GPX tracks", gpx.recognise, gpx.as_fixes)
GEOJSON = Converted("geojson", "GeoJSON", geojson.recognise, geojson.as_table)
BONNMOTION = Parsed("bonnmotion", "BonnMotion movements", bonnmotion.recognise, bonnmotion.read)
_SELF_NAMING: tuple[Format, ...] = (  # each has words of its own; the surest come first
    Parsed("sumo", "SUMO floating car data", sumo.recognise, sumo.read),
    GPX,
    GEOJSON,
    DATASET,
    Parsed("ns2", "ns-2 movements", ns2.recognise, ns2.read),
    *HEADED[:-1],
    Parsed("one-events", "the ONE's events", one.recognise, one.read),
    CONTACTS,
)
_BARE: tuple[Format, ...] = (*HEADERLESS, BONNMOTION)
NAMES = tuple(sorted({format.name for format in _SELF_NAMING + _BARE}))


def fitting(file: TextFile) -> list[Format]:
    """The formats that a file positively fits."""
    for format in _SELF_NAMING:
        if format.recognise(file):
            return [format]
    if bonnmotion.is_named(file):
        return [BONNMOTION]
    return [format for format in _BARE if format.recognise(file)]


def choose(file: TextFile, hints: Hints) -> Format | None:
    """The format that the user names, or else the only one that fits."""
    named = [format for format in _SELF_NAMING + _BARE if format.name == hints.format]
    if hints.columns:
        return _with_columns(named, hints.columns)
    if not named:
        found = fitting(file)
        return found[0] if len(found) == 1 else None
    layouts = [format for format in named if isinstance(format, Layout)]
    if not layouts:
        return named[0]
    possible = (
        *(layout for layout in layouts if layout.recognise(file)),
        *(layout for layout in reversed(layouts) if not layout.columns and layout.table(file)),
    )
    if possible:
        return possible[0]
    # The name alone tells the order of columns only where the format has one order.
    usual = [layout for layout in layouts if layout.columns and layout.name != GPS.name]
    usual = [layout for layout in usual if layout.names[:3] == usual[0].names[:3]]
    exact = (layout for layout in usual if layout.sample(file))
    return next(exact, None) or next((layout for layout in usual[::-1] if layout.table(file)), None)


def check_name(name: str | None) -> None:
    if name is not None and name not in NAMES:
        near = get_close_matches(name.lower(), NAMES, n=1)
        hint = f"did you mean {near[0]}? " if near else ""
        raise InputError(f"unknown --format {shown(name)}; {hint}The formats: {', '.join(NAMES)}")


def table_of(file: TextFile, format: Converted | Layout, one_device: bool) -> Table | None:
    if isinstance(format, Layout):
        return format.table(file)
    return GPS.table(format.convert(file, one_device)) if format.recognise(file) else None


def not_a_table(file: TextFile, format: Converted | Layout) -> InputError:
    """The error for a file of which `table_of` makes nothing."""
    if isinstance(format, Layout):
        return no_rows_like(file, format.names)
    if not format.recognise(file):
        return file.error(None, f"not {format.title}, as --format {format.name} says")
    return file.error(None, "no feature has a time; give the file to --positions")


def _with_columns(named: list[Format], names: tuple[str, ...]) -> Layout:
    contacts = is_contacts(names)
    base = named[0] if named else CONTACTS if contacts else GPS
    if not isinstance(base, Layout):
        raise InputError(f"--columns names a table's columns, and --format {base.name} is no table")
    if base.contacts != contacts:
        raise InputError(f"--columns {','.join(names)} does not suit --format {base.name}")
    return replace(base, columns=",".join(names))
