"""How long a contact lasts that a file gives only a moment for."""

import numpy as np

from mobility.arrays import Floats, Ints

SLOT_SECONDS = 20.0
"""SocioPatterns' slot, which holds where a file shows no interval of its own."""
_JITTER = 0.1
_LEAST_WAITS = 6
_SHORTEST_OWN_CLOCK = 30.0


def scan_seconds(moments: Floats, pairs: Ints, times: Floats) -> tuple[float, float]:
    """The least step that is worth taking, and how long one scan's contact lasts.

    `moments` are the file's distinct times, sorted. `pairs` and `times` are its contacts.
    """
    gaps = np.diff(moments)
    if not len(gaps):
        return SLOT_SECONDS, SLOT_SECONDS
    least = _rounded(gaps.min())
    if least > SLOT_SECONDS:
        scans = np.maximum(np.round(gaps / least), 1)
        period = float(np.median(gaps[scans == 1]))
        if np.mean(np.abs(gaps / period - np.round(gaps / period)) <= _JITTER) >= 0.9:
            return _rounded(period), _rounded(period)
    if least != SLOT_SECONDS:
        own = _period_of_pairs(pairs, times)
        if own >= max(_SHORTEST_OWN_CLOCK, least * (4 if least < SLOT_SECONDS else 1)):
            return own, own
    return least, min(least, SLOT_SECONDS)


def _period_of_pairs(pairs: Ints, times: Floats) -> float:
    """Where each device scans by its own clock: the usual wait until it sees the same one again.

    It is 0 if the waits show no such rhythm.
    """
    keys = pairs[:, 0] * (pairs.max(initial=0) + 1) + pairs[:, 1]
    order = np.lexsort((times, keys))
    waits = np.diff(times[order])[np.diff(keys[order]) == 0]
    waits = waits[waits > 0]
    if len(waits) < _LEAST_WAITS:
        return 0.0
    short = np.quantile(waits, 0.25, method="lower")
    usual = waits[np.abs(waits - short) <= _JITTER * short]
    return _rounded(np.median(usual)) if len(usual) >= max(_LEAST_WAITS, 0.4 * len(waits)) else 0.0


def _rounded(seconds: float) -> float:
    return float(f"{seconds:.6g}")
