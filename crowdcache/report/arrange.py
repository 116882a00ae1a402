"""Places for devices that have none: those of a contact trace."""

import math

import numpy as np
from scipy.sparse import csr_array

from mobility.arrays import Floats, Ints

_SMOOTHING_ROUNDS = 300
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def arrange(count: int, links: Ints) -> Floats:
    """Evenly spread points in the unit disc, with devices that often meet close together.

    A spectral layout alone piles most devices on one spot, so it only decides their order.
    """
    rank = np.arange(count)
    radius, angle = np.sqrt((rank + 0.5) / count), rank * _GOLDEN_ANGLE
    seats = np.column_stack((radius * np.cos(angle), radius * np.sin(angle)))
    if count < 3:
        return seats
    wishes, places = _spectral(count, links), np.empty_like(seats)

    def seat(devices: Ints, free: Floats) -> None:
        if len(devices) == 1:
            places[devices] = free
            return
        axis, half = np.ptp(free, axis=0).argmax(), len(devices) // 2
        devices, free = devices[wishes[devices, axis].argsort()], free[free[:, axis].argsort()]
        seat(devices[:half], free[:half])
        seat(devices[half:], free[half:])

    seat(rank, seats)
    return places


def _spectral(count: int, links: Ints) -> Floats:
    """The two slowest modes of averaging over the links, by orthogonal iteration."""
    meetings = csr_array((np.ones(len(links)), links.T), shape=(count, count))
    weights = (meetings + meetings.T).sqrt()  # one long contact must not outweigh many short ones
    degree = weights.sum(axis=1)[:, None]
    # The damping keeps a few loners from claiming both modes.
    damped = degree + degree.mean() / 4 + 1e-9
    points: Floats = np.random.default_rng(0).normal(size=(count, 2))
    for _ in range(_SMOOTHING_ROUNDS):
        points = points + weights @ points / damped
        points = np.linalg.qr(points - np.average(points, axis=0, weights=damped[:, 0])).Q
    return points
