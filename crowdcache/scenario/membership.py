"""Who comes and goes under `--churn` and `--presence`, as plain kills, leaves and joins."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, pairwise

import numpy as np

from crowdcache.scenario.faults import Move
from med_input import InputError, limits
from med_wire.plan import Moments

STAYS_IN_A_CYCLE = 8
"""Endless churn takes turns among this many devices for each place, so that logs stay bounded."""


@dataclass(frozen=True)
class Membership:
    """`Swarm` has the same names for these."""

    moves: tuple[Move, ...] = ()
    seats: dict[str, str] = field(default_factory=dict)
    cycle: int | None = None
    once: tuple[str, ...] = ()

    def moments(self, kind: str) -> Moments:
        """A join at step 0 is no event: the device is simply there."""
        moves = (move for move in self.moves if move.kind == kind)
        return tuple((move.device, move.step) for move in moves if move.step or kind != "join")


def churn(
    ids: Sequence[str], exempt: Collection[str], stay: float, steps: int | None, seed: int
) -> Membership:
    """Each device crashes after `stay` steps on average, and a newcomer takes its place at once."""
    if steps and len(ids) * (1 + steps / stay) > limits.DEVICES:
        raise InputError(
            f"--churn {stay:g} for {steps:,} steps needs {limits.TOO_MANY_DEVICES}; "
            "use longer stays, fewer --steps, or --forever"
        )
    rng, taken = np.random.default_rng(seed), set(ids)
    cycle = None if steps else round(STAYS_IN_A_CYCLE * stay)
    moves: list[Move] = []
    seats: dict[str, str] = {}
    for seat in (name for name in ids if name not in exempt):
        span = cycle or (steps or 1) - 1
        changes = STAYS_IN_A_CYCLE if cycle else rng.binomial(span, 1 / stay)
        times = np.sort(1 + rng.choice(span, changes, replace=False)).tolist() if changes else []
        names = (name for n in count(1) if (name := f"{seat}~{n}") not in taken)
        occupants = [seat, *(next(names) for _ in times)]
        if cycle:
            occupants[-1] = seat
        seats.update((name, seat) for name in occupants if name != seat)
        for step, (leaver, newcomer) in zip(times, pairwise(occupants), strict=True):
            moves += [Move(step, "kill", leaver), Move(step, "join", newcomer)]
    return Membership(tuple(moves), seats, cycle, tuple(exempt) if cycle else ())


def presence(
    stays: Mapping[str, Sequence[tuple[int, int]]],
    exempt: Collection[str],
    steps: int,
    repeat: bool,
) -> Membership:
    """Each device joins as a trace of `steps` steps first shows it, and leaves as it loses it."""
    spans = _with_someone_always({n: s for n, s in stays.items() if n not in exempt}, steps)
    moves: list[Move] = []
    for name, own in spans.items():
        moves += [Move(first, "join", name) for first, _ in own if first > 0]
        moves += [Move(after, "leave", name) for _, after in own if after < steps]
        at_start, at_end = own[0][0] == 0, own[-1][1] == steps
        if repeat and at_start != at_end:
            moves.append(Move(steps, "join" if at_start else "leave", name))
    return Membership(tuple(moves), {}, steps if repeat else None, tuple(exempt))


def _with_someone_always(
    stays: Mapping[str, Sequence[tuple[int, int]]], steps: int
) -> dict[str, list[tuple[int, int]]]:
    """A swarm needs a member. While the trace has nobody, the last to leave stays on."""
    spans: dict[str, list[tuple[int, int]]] = {name: [] for name in stays}
    covered, holder = 0, None
    for first, after, name in sorted((*stay, who) for who in stays for stay in stays[who]):
        if holder is None:
            first = 0
        elif first > covered:
            spans[holder][-1] = spans[holder][-1][0], first
        if spans[name] and spans[name][-1][1] >= first:
            first = spans[name].pop()[0]
        spans[name].append((first, after))
        if after > covered:
            covered, holder = after, name
    if holder is not None:
        spans[holder][-1] = spans[holder][-1][0], steps
    return spans
