"""The map: which of a network's devices it shows, and where on it they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from crowdcache.report.arrange import arrange
from mobility import Frame, Network
from mobility.arrays import Floats
from mobility.geometry import METRES_PER_DEGREE, wrapped

GRID = 4000
"""The map's longer side, in the whole units that the page holds."""
MOST_DEVICES = 2000
_FRAMES_TO_ARRANGE = 5000


def shown_part(network: Network) -> Network:
    """All of a network or, of a very large one, the devices that start nearest its middle."""
    if len(network.ids) <= MOST_DEVICES:
        return network
    start = next(network.lazy_frames()).positions
    if start is None or not np.isfinite(start).any():
        return network.subset(range(MOST_DEVICES))
    remoteness = np.abs(start - np.nanmedian(start, axis=0)).max(axis=1)
    return network.subset(np.sort(remoteness.argsort()[:MOST_DEVICES]))


@dataclass(frozen=True)
class Bounds:
    """A box, by its least and greatest coordinates."""

    low: tuple[float, ...]
    high: tuple[float, ...]


class Scene:
    """Turns a frame's positions into units right and up from the map's corner."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._places: Floats | None = None
        """Made up, for a network that has no positions."""
        self._origin: Floats | None = None
        self.bounds: Bounds | None = None

    @property
    def made_up(self) -> bool:
        return self._places is not None

    def cover(self, frames: Sequence[Frame]) -> None:
        """Grow to hold these frames."""
        if frames and frames[0].positions is None and self._places is None:
            self._places, self.bounds = self._arranged(frames), None
        points = [self._flat(frame) for frame in frames]
        if self.bounds:
            points.append(np.array([self.bounds.low, self.bounds.high]))
        if points and np.isfinite(together := np.concatenate(points)).any():
            low, high = np.nanmin(together, axis=0), np.nanmax(together, axis=0)
            self.bounds = Bounds(tuple(low.tolist()), tuple(high.tolist()))

    def places(self, frame: Frame) -> Floats:
        """A row for each device of the network; NaN while it is off the map."""
        east, north = ((self._flat(frame) - self._corner) / self._unit).T
        if self._turned:
            return np.column_stack((north, self._extent[0] / self._unit - east))
        return np.column_stack((east, north))

    def describe(self) -> dict[str, Any]:
        size = (self._extent / self._unit).round().tolist()
        return {
            "size": size[::-1] if self._turned else size,
            "metresPerUnit": self._unit if self._places is None else None,
            "turned": self._turned,
        }

    @property
    def _corner(self) -> Floats:
        return np.array(self.bounds.low) if self.bounds else np.zeros(2)

    @property
    def _extent(self) -> Floats:
        return np.array(self.bounds.high) - self._corner if self.bounds else np.zeros(2)

    @property
    def _unit(self) -> float:
        return float(self._extent.max() or 1.0) / GRID

    @property
    def _turned(self) -> bool:
        """Whether north points right, so that a tall area fills a wide screen."""
        width, height = self._extent
        return self._network.geographic and self._places is None and bool(height > 1.2 * width)

    def _arranged(self, frames: Sequence[Frame]) -> Floats:
        """By the contacts of a whole trace, since a run that is being watched has shown few."""
        network = self._network
        if network.steps:
            frames = list(islice(network.frames(), min(network.steps, _FRAMES_TO_ARRANGE)))
        return arrange(len(network.ids), np.concatenate([frame.links for frame in frames]))

    def _flat(self, frame: Frame) -> Floats:
        """Metres east and north, measured from one device so as to span the date line."""
        if frame.positions is None:
            assert self._places is not None
            return self._places
        located = frame.positions[np.isfinite(frame.positions).all(axis=1)]
        if not self._network.geographic or not len(located):
            return frame.positions
        if self._origin is None:
            self._origin = np.array([located[:, 0].mean(), located[0, 1]])
        north, east = (frame.positions - self._origin).T
        east = wrapped(east) * np.cos(np.radians(self._origin[0]))
        metres: Floats = METRES_PER_DEGREE * np.column_stack((east, north))
        return metres
