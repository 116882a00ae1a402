"""A network's first steps, in forms that are easy to write down."""

from itertools import islice

import numpy as np

from mobility import Network

ABSENT = (np.nan, np.nan)


def positions(network: Network, steps: int) -> np.ndarray:
    """Indexed by step, device and axis."""
    return np.array([frame.positions for frame in islice(network.frames(), steps)])


def path(network: Network, device: str, steps: int) -> np.ndarray:
    return positions(network, steps)[:, network.ids.index(device)]


def links(network: Network, steps: int) -> list[set[str]]:
    """For each step, its links as "a-b"."""
    return [
        {"-".join(sorted(network.ids[end] for end in link)) for link in frame.links}
        for frame in islice(network.frames(), steps)
    ]
