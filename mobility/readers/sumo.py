"""SUMO's floating car data (`--fcd-output`), streamed."""

import re
from array import array
from typing import NoReturn
from xml.parsers import expat

import numpy as np

from med_input import limits
from med_input.errors import InputError, shown
from med_input.text import Roster, TextFile
from mobility.arrays import Flags, Floats, Ints
from mobility.readers.coordinates import check_points, look_like_degrees
from mobility.readers.words import number
from mobility.recordings import Journeys, followed

_CHUNK = 2**20
_SPEED_SAMPLE = 10_000
_GEO_OPTION = re.compile(r'<fcd-output\.geo\s+value="(true|1|yes|on)"', re.I)
_CLOCK_UNITS = (1, 60, 3600, 86_400)


def recognise(file: TextFile) -> bool:
    return next((line for line in file.head if line.strip()), "").lstrip().startswith("<")


def read(file: TextFile) -> Journeys:
    export = _Export(file)
    export.parse()
    if not export.devices:
        raise file.error(None, "there is no vehicle or person in any timestep")
    order = np.argsort(export.devices, kind="stable")
    devices, ticks = np.asarray(export.devices)[order], np.asarray(export.ticks)[order]
    points, lines = np.reshape(export.points, (-1, 2))[order], np.asarray(export.lines)[order]
    ids, moments = export.ids(), np.asarray(export.moments)

    waits = np.diff(ticks, append=0)
    for row in np.flatnonzero(followed(devices) & (waits == 0))[:1]:
        raise file.error(int(lines[row + 1]), f"{ids[devices[row]]!r} is twice in one timestep")
    joined, times = followed(devices) & (waits == 1), moments[ticks]
    geographic = export.in_degrees(points, times, joined, order)
    if geographic:
        points = points[:, ::-1]  # SUMO's x is the longitude
    check_points(file, points, lines, geographic)
    interval = float(f"{np.diff(moments).min():.6g}") if len(moments) > 1 else 1.0
    return Journeys(
        ids=ids,
        start=float(moments[0]),
        end=float(moments[-1]),
        interval=interval,
        devices=devices,
        times=times,
        points=points,
        joined=joined,
        linger=interval,
        geographic=geographic,
    )


class _Export:
    """The sightings in a file, gathered as the parser meets them; no tree is built."""

    def __init__(self, file: TextFile) -> None:
        self.moments = array("d")
        self.devices, self.ticks, self.lines = array("q"), array("q"), array("q")
        self.points = array("d")
        self._speeds: list[float] = []
        self._file = file
        self._depth = 0
        self._geo_option: bool | None = None
        # A person and a vehicle may share an id.
        self._rosters = {"vehicle": Roster(file), "person": Roster(file)}
        self._devices: dict[tuple[str, int], int] = {}
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._open
        self._parser.EndElementHandler = self._close
        self._parser.CommentHandler = self._comment
        self._parser.EntityDeclHandler = self._refuse_entity

    def parse(self) -> None:
        stalled, reached = 0, -1
        try:
            with self._file.open() as text:
                while chunk := text.read(_CHUNK):
                    self._parser.Parse(chunk)
                    # The parser rereads an unfinished tag with each chunk, in quadratic time.
                    stalled = (
                        stalled + len(chunk) if self._parser.CurrentByteIndex == reached else 0
                    )
                    reached = self._parser.CurrentByteIndex
                    if stalled > limits.DOCUMENT_BYTES:
                        raise self._error("a tag or a comment here never ends")
            self._parser.Parse("", True)
        except expat.ExpatError as error:
            cause = f"the XML is broken or cut short: {expat.ErrorString(error.code)}"
            raise self._file.error(error.lineno, cause) from error

    def ids(self) -> tuple[str, ...]:
        names = {tag: roster.ids for tag, roster in self._rosters.items()}
        taken = {*names["vehicle"], *names["person"]}
        shared = set(names["vehicle"]) & set(names["person"])
        ids = []
        for tag, index in self._devices:
            name = names[tag][index]
            if tag == "person" and name in shared:
                while name in taken:
                    name = f"person:{name}"
                taken.add(name)
            ids.append(name)
        return tuple(ids)

    def in_degrees(self, points: Floats, times: Floats, joined: Flags, order: Ints) -> bool:
        """Nothing in the data says so, and SUMO ignores `--fcd-output.geo` on a network with no
        projection. So the best witness is whether the distance covered matches the speed."""
        if (np.abs(points) > (180, 90)).any():
            return False
        rows = np.flatnonzero(np.roll(joined, 1) & (order < len(self._speeds)))
        covered = np.hypot(*(points[rows] - points[rows - 1]).T).sum()
        driven = (np.array(self._speeds)[order[rows]] * (times[rows] - times[rows - 1])).sum()
        if covered > 0 and driven > 0:
            return bool(covered < driven / 300)
        return look_like_degrees(points) if self._geo_option is None else self._geo_option

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise self._error(f"elements are nested past the limit of {limits.NESTING}")
        try:
            if self._depth == 1 and tag != "fcd-export":
                raise self._error(f"XML with the root {shown(tag)}, not SUMO's 'fcd-export'")
            if tag in self._rosters:
                self._sighting(tag, attributes)
            elif tag == "timestep":
                self._timestep(attributes["time"])
        except KeyError as error:
            raise self._error(f"the {tag} has no {error} attribute") from None

    def _close(self, _tag: str) -> None:
        self._depth -= 1

    def _timestep(self, text: str) -> None:
        line = self._parser.CurrentLineNumber
        fields = reversed(text.split(":", 3))  # --human-readable-time writes [days:]hh:mm:ss
        time = sum(
            number(field, "time", self._file, line) * unit
            for field, unit in zip(fields, _CLOCK_UNITS, strict=False)
        )
        if self.moments and time < self.moments[-1]:
            raise self._error(f"time goes back from {self.moments[-1]:g} to {time:g}")
        if not self.moments or time > self.moments[-1]:
            self.moments.append(time)

    def _sighting(self, tag: str, attributes: dict[str, str]) -> None:
        file, line = self._file, self._parser.CurrentLineNumber
        if self._depth < 3 or not self.moments:
            raise self._error(f"a {tag} outside any timestep")
        key = tag, self._rosters[tag].index(attributes["id"], line)
        device = self._devices.setdefault(key, len(self._devices))
        if device == limits.DEVICES:
            raise self._error(limits.TOO_MANY_DEVICES)
        self.devices.append(device)
        self.ticks.append(len(self.moments) - 1)
        self.lines.append(line)
        self.points.append(number(attributes["x"], "x", file, line))
        self.points.append(number(attributes["y"], "y", file, line))
        if len(self._speeds) < _SPEED_SAMPLE:
            self._speeds.append(number(attributes.get("speed", "0"), "speed", file, line))

    def _comment(self, text: str) -> None:
        """SUMO opens each output with its configuration."""
        if "<fcd-output" in text:
            self._geo_option = _GEO_OPTION.search(text) is not None

    def _refuse_entity(self, *_declaration: object) -> NoReturn:
        raise self._error("XML entities are not expanded; SUMO writes none")

    def _error(self, cause: str) -> InputError:
        return self._file.error(self._parser.CurrentLineNumber, cause)
