"""What to tell the user of a file that fits no format, or several."""

import numpy as np

from med_input.errors import InputError, shown
from med_input.text import TextFile
from med_input.text.files import is_comment
from med_input.text.headers import find_columns, possible_headers
from med_input.text.json import is_json
from med_input.xml import root_of
from mobility.hints import Hints
from mobility.readers import bonnmotion, formats, positions
from mobility.readers.headings import CONTACT_COLUMNS
from mobility.readers.layouts import CONTACTS, GPS, HEADERLESS, Layout
from mobility.readers.samples import Sample, find_sample

_GIVE_TO_GRAPH = "give the file to --graph"


def not_a_trace(file: TextFile, hints: Hints) -> InputError:
    line, text = first_line(file)
    if hints.format:
        cause = f"{shown(text)} does not start a file of --format {hints.format}"
        return file.error(line, f"{cause}; name a table's columns with --columns")
    if root := root_of(file):
        hint = f"; {_GIVE_TO_GRAPH}" if root == "graphml" else ", not SUMO's 'fcd-export' or 'gpx'"
        return file.error(line, f"XML with the root {shown(root)}{hint}")
    if is_json(file):
        return file.error(None, "JSON, but not the paper's list of snapshots, nor GeoJSON")
    if table := positions.find(file):
        cause = "positions with no time column; name one with --columns, or give the file to"
        return file.error(table.line, f"{cause} --positions")
    if _is_edge_list(file):
        return file.error(line, f"an edge list, with no times; {_GIVE_TO_GRAPH}")
    if choices := [_option(format) for format in formats.fitting(file)] or _possible(file):
        cause = f"{shown(text)} starts no known trace for certain; say which fits"
        return file.error(line, f"{cause}: {', or '.join(choices)}")
    return file.error(
        line,
        f"{shown(text)} starts no known trace; if it is a table, name its columns, as in "
        "--columns id,time,latitude,longitude or --columns time,id,other",
    )


def not_positions(file: TextFile) -> InputError:
    cause = "no header names latitude and longitude, or x and y"
    if len(found := formats.fitting(file)) == 1:
        cause += f"; if this is {found[0].title}, give it to --trace"
    elif root_of(file) == "graphml" or _is_headed_edge_list(file):
        cause += f"; {_GIVE_TO_GRAPH}"
    else:
        cause += "; name the columns, as in --columns id,latitude,longitude"
    return file.error(first_line(file)[0], cause)


def first_line(file: TextFile) -> tuple[int, str]:
    lines = ((line, text.strip()) for line, text in enumerate(file.head, 1))
    return next(((line, text) for line, text in lines if text and not is_comment(text)), (1, ""))


def _option(format: formats.Format) -> str:
    if isinstance(format, Layout) and format.name in (GPS.name, CONTACTS.name):
        return f"--columns {format.columns}"
    columns = f" ({format.columns})" if isinstance(format, Layout) else ""
    return f"--format {format.name}{columns}"


def _possible(file: TextFile) -> list[str]:
    """The readings that the cells do not rule out."""
    choices = []
    for layout in HEADERLESS:
        rows = layout.sample(file)
        if rows and not layout.preamble and _allows(rows, layout):
            # None of these formats has a header, so a file with one only shares their columns.
            choices.append(_option(layout) if rows.stands_alone else f"--columns {layout.columns}")
    if bonnmotion.could_be(file) and bonnmotion.start_together(file):
        choices.append(_option(formats.BONNMOTION))
    weighted = find_sample(file, ("id", "other id", "x"))
    if weighted and weighted.could_be_ids(0, 1) and not weighted.repeats(0, 1):
        choices.append("--graph in place of --trace (a weighted edge list)")
    return choices


def _allows(rows: Sample, layout: Layout) -> bool:
    places = find_columns(layout.names, layout.known_columns)
    ids = [places[key] for key in ("id", "other id") if key in places]
    one_crowd = len(ids) < 2 or rows.overlap(*ids) > 0
    if not rows.could_be_ids(*ids, with_point=one_crowd):
        return False
    if len(ids) == 2 and rows.often_equal(*ids):
        return False
    if (
        "end" in places
        and np.mean(rows.numbers(places["end"]) < rows.numbers(places["time"])) > 0.1
    ):
        return False
    if "latitude" in places:
        degrees = rows.numbers(places["latitude"])
        return bool(np.median(np.abs(degrees)) <= 90 and (np.round(degrees, 1) != degrees).any())
    return True


def _is_edge_list(file: TextFile) -> bool:
    if _is_headed_edge_list(file) or first_line(file)[1].endswith("}"):
        return True
    pairs = find_sample(file, ("id", "other id"))
    return bool(pairs and not pairs.above and pairs.could_be_ids(0, 1) and pairs.overlap(0, 1))


def _is_headed_edge_list(file: TextFile) -> bool:
    """Two ends and at most a weight. Any other column could be a time by another name."""
    for _, _, header in possible_headers(file):
        places = find_columns(header, CONTACT_COLUMNS)
        rest = [name.strip().lower() for at, name in enumerate(header) if at not in places.values()]
        if places.keys() >= {"id", "other id"} and "time" not in places:
            return set(rest) <= {"", "weight", "label", "id"}
    return False
