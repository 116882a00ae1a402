"""Places for devices that have none: those of a graph or a contact trace."""

import math

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from mobility.arrays import Floats, Ints

_SMOOTHING_ROUNDS = 300
_SPARSE_DEGREE = 6
_MOST_STRESS_ROUNDS = 200
_STRESS_WORK = 20_000_000
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def arrange(count: int, links: Ints) -> Floats:
    """A point for each device. `links` has a row for each time that two were linked."""
    distinct = np.unique(links, axis=0)
    if count > 2 and 0 < 2 * len(distinct) <= _SPARSE_DEGREE * count:
        return _levelled(_by_hops(count, distinct))
    return _in_a_disc(count, links)


def _by_hops(count: int, links: Ints) -> Floats:
    """Distances that follow the hops between devices, so that a ring looks like a ring.

    Classical scaling gives a start, and stress majorisation parts the devices that it piles up.
    """
    graph = csr_array((np.ones(len(links)), links.T), shape=(count, count))
    hops = shortest_path(graph, directed=False, unweighted=True)
    apart = np.isinf(hops)
    hops[apart] = hops[~apart].max() + 1
    squares = hops**2
    centred = squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares.mean() - squares
    sizes, axes = eigh(centred / 2, subset_by_index=(count - 2, count - 1))
    points: Floats = axes * np.sqrt(sizes.clip(min=0))
    points += np.random.default_rng(0).normal(0, 0.01, points.shape)
    pull = np.divide(1, squares, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(min(_STRESS_WORK // count**2, _MOST_STRESS_ROUNDS)):
        push = pull * hops / cdist(points, points).clip(min=1e-9)
        wanted = (pull - push) @ points + push.sum(axis=1)[:, None] * points
        points = (points + wanted / pull.sum(axis=1)[:, None]) / 2
    return points


def _levelled(points: Floats) -> Floats:
    """Turned to fill the smallest box, with its longer side across."""
    plane = points @ (1, 1j)
    turns = plane * np.exp(1j * np.radians(np.arange(180)))[:, None]
    width, height = np.ptp(turns.real, axis=1), np.ptp(turns.imag, axis=1)
    best = turns[np.where(width >= height, width * height, np.inf).argmin()]
    return np.column_stack((best.real, best.imag))


def _in_a_disc(count: int, links: Ints) -> Floats:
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
