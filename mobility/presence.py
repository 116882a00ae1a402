"""When each device of a trace is there."""

import numpy as np

from med_input.errors import InputError
from mobility.arrays import merged
from mobility.network import Network
from mobility.replay import Contacts, Tracks

CONTACT_GAP = 3600.0
"""The seconds with no contact after which a device counts as away, unless the user says."""


def presence(network: Network) -> dict[str, list[tuple[int, int]]]:
    """Each device's stays within one pass of a trace.

    In a trace of movement, a device is there while it has a position. In a trace of contacts, it
    is there from one contact to the next, unless they are more than `max_gap` apart (by default,
    an hour).

    Args:
        network: A network that was built from a trace.

    Returns:
        For each id, its stays in order, as (first step, step after the last). They neither
        overlap nor touch. A device that no step shows has none.

    Raises:
        InputError: The network is not a trace.

    Example:
        >>> presence(build_network(agents=None, seed=1, trace="taxis.csv"))  # doctest: +SKIP
        {'11': [(0, 40), (90, 200)], '12': [(15, 200)]}
    """
    source = network.source
    if isinstance(source, Contacts) and source.positions is not None:
        return {device: [(0, source.steps)] for device in network.ids}
    if not isinstance(source, Tracks | Contacts) or network.step_seconds is None:
        raise InputError("--presence needs a --trace, which tells when each device is there")
    if isinstance(source, Tracks):
        devices, spells, bridged = source.devices, source.spells, 0
    else:
        devices, spells = source.pairs.ravel(), source.spells.repeat(2, axis=0)
        gap = CONTACT_GAP if network.max_gap is None else network.max_gap
        bridged = int(min(gap / network.step_seconds, source.steps))
    # Each device gets its own stretch of one long time line, so that one merge serves them all.
    stretch = source.steps + bridged + 1
    firsts, ends = (spells + (devices * stretch)[:, None]).T
    owners, joined = np.divmod(merged(firsts, ends + bridged), stretch)
    stays: dict[str, list[tuple[int, int]]] = {device: [] for device in network.ids}
    for owner, (first, end) in zip(owners[:, 0].tolist(), joined.tolist(), strict=True):
        stays[network.ids[owner]].append((first, end - bridged))
    return stays
