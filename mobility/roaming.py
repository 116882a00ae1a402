"""Devices that start at known places and move by a model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from med_input import code
from med_input.errors import InputError
from mobility.arrays import Floats, Ints
from mobility.geometry import METRES_PER_DEGREE, wrapped
from mobility.models import Model, find_model
from mobility.network import Frame, FrameInRange


@dataclass(frozen=True, eq=False)
class Roaming:
    """A source of frames that runs a model in the box that `start` spans."""

    start: Floats
    kept: Ints
    """The rows of `start` in the network. All rows move, so that a subset moves as it did."""
    ranges: Floats
    geographic: bool
    model: str
    move: float
    seed: int
    may_import: bool = True
    """Whether the model's name may be imported. If not, its code must be loaded already."""

    @property
    def still(self) -> bool:
        return self.move == 0 or bool((self.start == self.start[0]).all())

    @property
    def steps(self) -> None:
        return None

    def subset(self, kept: Ints) -> Self:
        return replace(self, kept=self.kept[kept], ranges=self.ranges[kept])

    def frames(self) -> Iterator[Frame]:
        yield self._frame(self.start)
        box = _Box(self.start, self.geographic)
        for metres in self._moves(box):
            yield self._frame(box.coordinates(metres))

    def _frame(self, everyone: Floats) -> Frame:
        positions = everyone.take(self.kept, axis=0)
        return FrameInRange(positions, self.ranges, self.geographic)

    def _moves(self, box: "_Box") -> Iterator[Floats]:
        """What the model yields, checked, since it may be the user's own."""
        model, rng = find_model(self.model, self.may_import), np.random.default_rng(self.seed)
        culprit = f"the mobility model {code.label(self.model)!r}"
        steps = None
        try:
            steps = model(box.start.copy(), box.size.copy(), self.move, rng)
            for moved in steps:
                metres = np.array(moved, dtype=np.float64)
                if metres.shape != self.start.shape:
                    raise ValueError(f"it gave shape {metres.shape}, not {self.start.shape}")
                metres[~np.isfinite(metres).all(axis=1)] = np.nan
                yield np.clip(metres, 0, box.size)
        except (Exception, SystemExit) as error:  # the user's code can fail in any way
            place = "" if code.where(error) else _place(model, steps)
            raise InputError(f"{culprit} failed: {place}{code.describe(error)}") from error
        raise InputError(f"{culprit} stopped: {_place(model, steps)}it must yield without end")


def _place(model: Model, steps: object) -> str:
    """The line at which a model last yielded, or else the one that defines it."""
    source = getattr(model, "__code__", None)
    if source is None:
        return ""
    frame = getattr(steps, "gi_frame", None)
    line = frame.f_lineno if frame else source.co_firstlineno
    return f"{Path(source.co_filename).name}, line {line}: "


class _Box:
    """The area that the devices start in, as metres east and north of its corner."""

    def __init__(self, start: Floats, geographic: bool) -> None:
        self._geographic = geographic
        self._scale = np.ones(2)
        if geographic:
            latitude, longitude = start.T
            # Measured from one device, so that a crowd on the date line gets a small box.
            start = np.column_stack((longitude[0] + wrapped(longitude - longitude[0]), latitude))
            # A degree of longitude is longest nearest the equator: no move exceeds its bound.
            widest = np.clip(0, latitude.min(), latitude.max())
            self._scale = METRES_PER_DEGREE * np.array([math.cos(math.radians(widest)), 1])
        self._low, self._high = start.min(axis=0), start.max(axis=0)
        self.start: Floats = (start - self._low) * self._scale
        self.size: Floats = self.start.max(axis=0)

    def coordinates(self, metres: Floats) -> Floats:
        points: Floats = np.minimum(self._low + metres / self._scale, self._high)
        if self._geographic:
            return np.column_stack((points[:, 1], wrapped(points[:, 0])))
        return points
