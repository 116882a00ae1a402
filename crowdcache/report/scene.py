"""Where the devices are, and who hears whom, at the steps that the page shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Self

import numpy as np

from crowdcache.report.arrange import arrange
from mobility import Frame, Network
from mobility.arrays import Flags, Floats, Ints
from mobility.geometry import METRES_PER_DEGREE, wrapped

GRID = 4000
"""The map's longer side, in the whole units that the page holds."""


@dataclass(frozen=True)
class Scene:
    places: Floats
    """By step and device, units right and up from the map's corner; NaN while off the map."""
    links: list[Ints]
    """By step, the links between devices that are taking part."""
    size: list[float]
    metres_per_unit: float | None
    """None where the places are made up."""
    turned: bool
    """Whether north points right, so that a tall area fills a wide screen."""

    @classmethod
    def replay(cls, network: Network, steps: Sequence[int], members: Flags) -> Self:
        frames = _frames_at(network, steps)
        links = [
            frame.links[present[frame.links].all(axis=1)]
            for frame, present in zip(frames, members, strict=True)
        ]
        known = [frame.positions for frame in frames if frame.positions is not None]
        measured = bool(np.isfinite(known).any())
        if measured:
            points = _in_metres(np.array(known)) if network.geographic else np.array(known)
        else:
            seats = arrange(len(network.ids), np.concatenate([frame.links for frame in frames]))
            points = np.tile(seats, (len(frames), 1, 1))
        width, height = np.nanmax(points, axis=(0, 1)) - np.nanmin(points, axis=(0, 1))
        turned = network.geographic and bool(height > 1.2 * width)
        if turned:
            points = points[..., ::-1] * (1, -1)
        points = points - np.nanmin(points, axis=(0, 1))
        extent = np.nanmax(points, axis=(0, 1))
        unit = float(extent.max() or 1.0) / GRID
        size = (extent / unit).round().tolist()
        return cls((points / unit).round(), links, size, unit if measured else None, turned)


def _frames_at(network: Network, steps: Sequence[int]) -> list[Frame]:
    frames = network.frames()
    skips = (step - before - 1 for before, step in pairwise((-1, *steps)))
    return [next(islice(frames, skip, None)) for skip in skips]


def _in_metres(degrees: Floats) -> Floats:
    """East and north on a flat map, measured from one device so as to span the date line."""
    latitude, longitude = degrees[..., 0], degrees[..., 1]
    east = wrapped(longitude - longitude[np.isfinite(longitude)][0])
    east *= np.cos(np.radians(np.nanmean(latitude)))
    return METRES_PER_DEGREE * np.stack((east, latitude), axis=-1)
