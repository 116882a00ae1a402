"""The same scenario and result as a run, in one process."""

from crowdcache.simulator.lockstep import State, steps
from crowdcache.simulator.recording import simulate

__all__ = ["State", "simulate", "steps"]
