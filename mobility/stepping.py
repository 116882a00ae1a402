"""From a trace's seconds to a run's steps.

With a step of the user's choosing, step k is exactly k steps after the trace's first moment. The
default step aims at a swarm that converges soon: one pass of the trace is short, and steps in
which nothing can happen are left out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from med_input import limits
from med_input.errors import InputError
from mobility.arrays import Floats, Ints, merged
from mobility.geometry import distances, wrapped
from mobility.recordings import Journeys, Meetings, Recording, Snapshots, followed
from mobility.replay import Contacts, Tracks

MOVEMENT_STEPS, CONTACT_STEPS = 200, 50
"""How many default steps the busy time of a trace is cut into. Pooling loses no contact."""
STAY_STEPS = 10
"""Sampling does lose meetings, so a device's usual stay gets at least this many steps."""


@dataclass(frozen=True)
class Stepped:
    source: Tracks | Contacts
    seconds: float | None
    """The trace time in a step."""
    skipped: int
    """How many idle steps were left out."""


def step_journeys(
    journeys: Journeys, ranges: Floats, reach: float, seconds: float | None
) -> Stepped:
    """Movement is sampled: a step shows where each device is at that instant.

    `reach` is the shortest range that could have been drawn: no seed changes the default step.
    """
    times, points = journeys.times, journeys.points
    following = np.where(followed(journeys.devices), np.roll(times, -1), math.inf)
    until = np.where(journeys.joined, following, np.minimum(following, times + journeys.linger))
    clock = _Clock(journeys, seconds or _step_for_journeys(journeys, until, reach))
    spells = np.column_stack((clock.next_step(times), clock.next_step(until)))
    legs = np.flatnonzero(spells[:, 0] < spells[:, 1])
    legs = legs[np.argsort(spells[legs, 0], kind="stable")]
    spells = spells[legs]

    way = points[legs + journeys.joined[legs]] - points[legs]
    if journeys.geographic:
        way[:, 1] = wrapped(way[:, 1])
    velocities = way / (until[legs] - times[legs])[:, None]
    late = spells[:, 0] - clock.reading(times[legs])
    strides = velocities * clock.seconds
    origins = points[legs] + late[:, None] * strides

    spells, steps = (spells, clock.steps) if seconds else _without_idle(spells)
    devices = journeys.devices[legs]
    tracks = Tracks(spells, devices, origins, strides, ranges, journeys.geographic, steps)
    return Stepped(tracks, clock.seconds, clock.steps - steps)


def step_turns(turns: Sequence[Ints], devices: int) -> Contacts:
    """Graphs that take turns, one a step."""
    firsts = np.repeat(np.arange(len(turns)), [len(links) for links in turns])
    spells, pairs = _joined(np.concatenate(turns), firsts, firsts + 1, devices, len(turns))
    return Contacts(spells, pairs, devices, len(turns))


def step_meetings(meetings: Meetings, seconds: float | None) -> Stepped:
    """Contacts are pooled: a step has every link that is up at some time during it."""
    devices = len(meetings.ids)
    if isinstance(meetings, Snapshots):
        clock = _Clock(meetings, 1.0)
        spells, pairs = _pooled(meetings, clock)
        source = Contacts(
            spells, pairs, devices, clock.steps, meetings.positions, meetings.geographic
        )
        return Stepped(source, None, 0)
    clock = _Clock(meetings, seconds or _step_for_meetings(meetings))
    spells, pairs = _pooled(meetings, clock)
    spells, steps = (spells, clock.steps) if seconds else _without_idle(spells)
    return Stepped(Contacts(spells, pairs, devices, steps), clock.seconds, clock.steps - steps)


class _Clock:
    """Counts steps of `seconds` from a recording's first moment."""

    def __init__(self, recording: Recording, seconds: float) -> None:
        self._start, self.seconds = recording.start, seconds
        duration = recording.end - recording.start
        if duration / seconds >= limits.STEPS:
            raise InputError(
                f"steps of {seconds:g} s cut the trace's {duration:g} s into more than the limit "
                f"of {limits.STEPS:,}; raise --step-seconds"
            )
        self.steps = int(self.reading(np.array(recording.end))) + 1

    def reading(self, times: Floats) -> Floats:
        # Rounded, so that 0.3 s is step 3 of 0.1 s, even counted from an epoch time.
        return np.round(np.round(times - self._start, 6) / self.seconds, 7)

    def next_step(self, times: Floats) -> Ints:
        """The first step at or after each time; past the end, the number of steps."""
        return np.minimum(np.ceil(self.reading(times)), self.steps).astype(np.int64)


def _pooled(meetings: Meetings, clock: _Clock) -> tuple[Ints, Ints]:
    firsts = clock.reading(meetings.starts).astype(np.int64)
    ends = np.maximum(clock.next_step(meetings.ends), firsts + 1)
    return _joined(meetings.pairs, firsts, ends, len(meetings.ids), clock.steps)


def _joined(pairs: Ints, firsts: Ints, ends: Ints, devices: int, steps: int) -> tuple[Ints, Ints]:
    """Spells of steps and their pairs, with the spells of one pair joined where they touch."""
    # Each pair gets its own stretch of one long time line, so that one merge serves them all.
    stretch = steps + 1
    offsets = (pairs.min(axis=1) * devices + pairs.max(axis=1)) * stretch
    pairs, spells = np.divmod(merged(offsets + firsts, offsets + ends), stretch)
    order = np.argsort(spells[:, 0], kind="stable")
    return spells[order], np.column_stack(np.divmod(pairs[order, 0], devices))


def _without_idle(spells: Ints) -> tuple[Ints, int]:
    """The spells once the steps outside all of them are cut out, and how many steps are left."""
    busy = merged(*spells.T)
    done = np.cumsum(busy[:, 1] - busy[:, 0])
    cut = (busy[:, 1] - done)[busy[:, 0].searchsorted(spells[:, 0], "right") - 1]
    return spells - cut[:, None], int(done.max(initial=1))


def _step_for_journeys(journeys: Journeys, until: Floats, reach: float) -> float:
    arrivals = journeys.times[~np.roll(journeys.joined, 1)]
    departures = np.minimum(until[~journeys.joined], journeys.end)
    busy = np.diff(merged(arrivals, departures)).sum()
    stay = np.median(departures - arrivals)
    # In a longer step, devices would jump past each other.
    crossing = reach / 2 / speed if (speed := _usual_speed(journeys)) else math.inf
    return _round_step(journeys, min(busy / MOVEMENT_STEPS, stay / STAY_STEPS, crossing))


def _usual_speed(journeys: Journeys) -> float:
    """The median over a sample of the legs, in metres a second."""
    legs = np.flatnonzero(journeys.joined[:-1] & (np.diff(journeys.times) > 0))
    if not len(legs):
        return 0.0
    legs = legs[:: len(legs) // 10_000 + 1]
    metres = distances(journeys.points[legs], journeys.points[legs + 1], journeys.geographic)
    return float(np.median(metres / (journeys.times[legs + 1] - journeys.times[legs])))


def _step_for_meetings(meetings: Meetings) -> float:
    busy = np.diff(merged(meetings.starts, np.minimum(meetings.ends, meetings.end))).sum()
    return _round_step(meetings, busy / CONTACT_STEPS)


def _round_step(recording: Recording, least: float) -> float:
    """The first of 1, 2, 5, 10, 20, … times the trace's own interval that reaches `least`."""
    least = max(least, 2 * (recording.end - recording.start) / limits.STEPS)
    steps = (recording.interval * digit * 10**power for power in count() for digit in (1, 2, 5))
    return float(f"{next(step for step in steps if step >= least):.9g}")
