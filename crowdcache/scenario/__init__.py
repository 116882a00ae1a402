"""What to run (`Scenario`), and the devices, market and network that it comes to (`Setup`)."""

from crowdcache.scenario.devices import (
    CAPACITIES,
    H_RANGE,
    Q_RANGE,
    draw_costs,
    read_devices,
    write_devices,
)
from crowdcache.scenario.model import ALGORITHMS, TRANSPORTS, Scenario
from crowdcache.scenario.setup import Setup, prepare

__all__ = [
    "ALGORITHMS",
    "CAPACITIES",
    "H_RANGE",
    "Q_RANGE",
    "TRANSPORTS",
    "Scenario",
    "Setup",
    "draw_costs",
    "prepare",
    "read_devices",
    "write_devices",
]
