"""The attack on DCrowdCache and DCrowdCache-m: undo each gradient step.

A device's next message is its weighted mean v plus momentum, in every entry but its own. So its
own messages show the total that it answered, and with the default step size the answer depends on
nothing else. A fixed α also takes its own entry of v, and so the messages of all its neighbours.
"""

import numpy as np

from crowdcache.audit.cases import Cases
from crowdcache.audit.dossier import Hint, Point
from crowdcache.audit.findings import Findings
from crowdcache.audit.mixing import Frame
from crowdcache.audit.rounds import Round
from crowdcache.audit.viewpoints import Viewpoint
from med_agent.game import Vector
from med_agent.rules.gradient_play import Momentum
from med_wire.swarm import Swarm

_ROUNDING = 1e-10
_CALM_STEPS = 64
"""More steps than the default momentum takes to build up."""


class GradientAttack:
    """Call `watch` with each step, and then `finish`."""

    def __init__(self, swarm: Swarm, cases: Cases, findings: Findings) -> None:
        self._swarm, self._cases, self._findings = swarm, cases, findings
        self._betas = _possible_betas(swarm)
        self._before: Frame | None = None
        self._last: Frame | None = None
        self._newcomers: set[str] = set()
        self._converged = False

    def watch(self, round_: Round) -> None:
        self._converged |= "converged" in round_.said("stop", "status").values()
        if not round_.of("estimates"):
            return
        frame, last = Frame(round_, self._cases.audience), self._last
        for name in frame.two_faced:
            self._findings.add("tampered", name, "two versions of its estimates", frame.step)
        if last and (last.epoch, last.step + 1) == (frame.epoch, frame.step):
            if self._before:
                self._check_mixing(self._before, last, frame)
                self._undo_step(self._before, last, frame)
            self._before, self._newcomers = last, set()
        else:
            self._before = frame if frame.step == frame.epoch else None  # no momentum at first
            self._newcomers = set(frame.members).difference(last.members if last else ())
        self._last = frame

    def finish(self) -> list[str]:
        """At the end of a run, any one message holds the price and every device's supply."""
        frame, cases, public = self._last, self._cases, self._cases.public
        if frame is None or not self._converged:
            return []
        audience = cases.audience
        latest = {reader: row for row, readers in enumerate(frame.readers) for reader in readers}
        prices = public.market.price(frame.estimates.sum(axis=1))
        for column, name in enumerate(frame.members):
            readers = {*cases[name], audience.eavesdropper, audience.coalition}
            for reader in readers & latest.keys():
                row = column if reader in frame.readers[column] else latest[reader]
                point = public.point(float(frame.estimates[row, column]), float(prices[row]))
                if point.supply > self._swarm.tol * frame.estimates[row].mean():
                    cases[name][reader].suggest(Hint(0.0, "its final supply", point))
        return []

    def _check_mixing(self, before: Frame, last: Frame, frame: Frame) -> None:
        """Every entry but a device's own is fixed by the protocol; any other value is a message."""
        change, drift = frame.estimates - last.mixed, last.estimates - before.estimates
        np.fill_diagonal(change, 0.0)
        np.fill_diagonal(drift, 0.0)
        size = np.maximum((drift * drift).sum(axis=1), np.finfo(float).tiny)
        beta = np.clip((change * drift).sum(axis=1) / size, self._betas[-1], self._betas[0])
        misfit = np.abs(change - beta[:, None] * drift).max(axis=1)
        for row in np.flatnonzero(misfit > _ROUNDING * np.abs(frame.estimates).max()).tolist():
            name = frame.members[row]
            known = all(f.readers[row] and name not in f.two_faced for f in (before, frame))
            if known and row in last.sources:
                what = "an estimate that does not follow from the messages it was sent"
                self._findings.add("tampered", name, what, frame.step)

    def _undo_step(self, before: Frame, last: Frame, frame: Frame) -> None:
        fixed_step = self._swarm.alpha is not None
        own = np.diagonal(last.mixed if fixed_step else last.estimates)
        exact = self._points(before, last, frame, own)
        rough = self._points(before, last, frame, np.diagonal(last.estimates))[:, 0].tolist()
        offers, totals = np.diagonal(frame.estimates).tolist(), frame.estimates.sum(axis=1).tolist()
        for row, name in enumerate(frame.members):
            readers = frame.readers[row] & last.readers[row]
            if self._betas[0]:
                readers &= before.readers[row]
            dossiers = self._cases[name]
            hint = Hint(1 / frame.step, "its last supply heard", Point(*rough[row]))
            for reader in readers if offers[row] > 0 else ():
                dossiers[reader].suggest(hint)
            if fixed_step and name not in self._newcomers:  # of a newcomer, all estimates are 0
                readers = _read_all_sources(readers, last, row)
            points = exact[row].copy()  # a view would keep the whole step in memory
            for reader in readers:
                dossiers[reader].read(offers[row], totals[row], points, "its gradient steps")

    def _points(self, before: Frame, last: Frame, frame: Frame, own: Vector) -> Vector:
        """For each device a point for each β, from its own three rows and its entry of `own`."""
        market, alpha = self._cases.public.market, self._swarm.alpha
        drift, betas = last.estimates - before.estimates, self._betas[:, None]
        target = np.diagonal(frame.estimates) - betas * np.diagonal(drift)
        others = frame.estimates.sum(axis=1) - betas * drift.sum(axis=1) - target
        supply = target if alpha is None else np.broadcast_to(own, target.shape)
        cost = market.price(others + 2 * supply)
        if alpha is not None:
            cost -= (target - supply) / alpha
        return np.stack([supply.T, cost.T], axis=-1)


def _possible_betas(swarm: Swarm) -> Vector:
    """Largest first. The default β follows a device's links, so the observer tries every value
    that the public rule gives between an upheaval and a long calm."""
    momentum = Momentum(swarm)
    betas = {float(momentum.next(1, 1, kept)) for kept in [0, *[1] * _CALM_STEPS]}
    return np.array(sorted(betas, reverse=True))


def _read_all_sources(readers: set[Viewpoint], frame: Frame, row: int) -> set[Viewpoint]:
    """Those that can work out the row's weighted mean. They need no map of the links: only the
    right choice among the senders that they hear reproduces the row's other entries."""
    if row not in frame.sources:
        return set()
    return readers.intersection(*(frame.readers[source] for source in frame.sources[row]))
