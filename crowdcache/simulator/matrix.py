"""The paper's algorithms for all devices at once: a step is a matrix product and a few passes."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from med_agent.game import Costs, Market
from med_agent.rules import gradient_play as play
from med_wire.codec import encode
from med_wire.messages import Degree, Estimates
from med_wire.swarm import Swarm
from mobility.arrays import Ints
from orchestrator.topology import adjacency

DENSE_FROM = 0.08
"""The share of non-zero weights above which a dense product is the faster."""


def mixing_matrix(offsets: Ints, columns: Ints) -> Any:
    """The Metropolis weights (W) of an adjacency that includes each device's own loop."""
    count, sizes = len(offsets) - 1, np.diff(offsets)
    rows = np.repeat(np.arange(count), sizes)
    weights = play.metropolis(sizes[rows] - 1, sizes[columns] - 1)
    own = np.flatnonzero(rows == columns)
    weights[own] = 0.0
    weights[own] = 1.0 - np.add.reduceat(weights, offsets[:-1])
    if len(columns) < DENSE_FROM * count**2:
        return csr_array((weights, columns, offsets), shape=(count, count))
    dense = np.zeros((count, count))
    dense[rows, columns] = weights
    return dense


def _extra_bytes(number: Any) -> Any:
    """How many more bytes msgpack takes for this integer than for zero."""
    return 1 * (number >= 1 << 7) + 1 * (number >= 1 << 8) + 2 * (number >= 1 << 16)


class MatrixEngine:
    """Row i of `estimates` is device i's vector. Three such matrices are all that it holds."""

    def __init__(self, swarm: Swarm, costs: Costs) -> None:
        self._swarm, self._all_costs = swarm, costs
        self._market = Market(swarm.max_price, swarm.gamma)
        self._momentum = play.Momentum(swarm)
        self._rows = self._pairs = np.zeros(0, dtype=np.int64)
        self._degrees_before = np.zeros(len(swarm.ids), dtype=np.int64)
        self.estimates = np.zeros((0, 0))
        self.supply = self.gap = np.zeros(0)
        self.diverging = False

    def begin(self, rows: Ints) -> None:
        swarm, costs, count = self._swarm, self._all_costs, len(rows)
        _, old, new = np.intersect1d(self._rows, rows, return_indices=True)
        estimates = np.zeros((count, count))
        estimates[np.ix_(new, new)] = self.estimates[np.ix_(old, old)]
        self.estimates, self._previous = estimates, estimates.copy()
        self._rows, self._own = rows, np.diag_indices(count)
        self._costs = costs.of(rows)
        self._alpha = play.step_size(swarm, self._costs)
        self._watch = play.DivergenceWatch(swarm, count)
        self._links: Ints | None = None
        vector = bytes(8 * count)
        names = (swarm.ids[row] for row in rows)
        sizes = (len(encode(Degree(n, 0, 0)) + encode(Estimates(n, 0, vector))) for n in names)
        self._link_bytes = np.fromiter(sizes, np.int64)

    def step(self, step: int, links: Ints) -> tuple[Ints, Ints]:
        if links is not self._links:
            self._links = links
            self._offsets, self._columns = adjacency(len(self._rows), links, loops=True)
            self._weights = mixing_matrix(self._offsets, self._columns)
        degrees = np.diff(self._offsets) - 1
        current = self.estimates
        mixed = self._weights @ current
        drift = None
        if self._momentum.fixed != 0:
            drift = np.subtract(current, self._previous, out=self._previous)
            drift *= self._beta(links, degrees)
        self.gap, total = play.advance(
            self._costs, self._market, self._alpha, mixed, drift, self._own
        )
        self._previous, self.estimates = current, mixed
        self.supply = mixed[self._own]
        self.diverging = self._watch.diverges(self.supply, total)
        link_bytes = self._link_bytes + 2 * _extra_bytes(step) + _extra_bytes(degrees)
        return 2 * degrees, degrees * link_bytes

    def settled(self, rank: int) -> bool:
        tol, own = self._swarm.tol, self._previous[rank]
        if self.gap[rank] > play.gap_limit(tol, own):
            return False
        near = self._columns[self._offsets[rank] : self._offsets[rank + 1]]
        neighbours = self._previous[near[near != rank]]
        return play.agrees(self._costs.q[rank], self._swarm.gamma, tol, own, neighbours)

    def _beta(self, links: Ints, degrees: Ints) -> Any:
        if self._momentum.fixed is not None:
            return self._momentum.fixed
        everyone, ends = len(self._swarm.ids), self._rows[links]
        pairs = ends[:, 0] * everyone + ends[:, 1]
        stayed = np.append(self._pairs, -1)[np.searchsorted(self._pairs, pairs)] == pairs
        kept = np.bincount(ends[stayed].ravel(), minlength=everyone)
        now = np.zeros(everyone, dtype=np.int64)
        now[self._rows] = degrees
        beta = self._momentum.next(self._degrees_before, now, kept)
        self._pairs, self._degrees_before = pairs, now
        return beta[self._rows, None]
