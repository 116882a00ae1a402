"""The party that announces a live market's terms. It hears no cost, supply or position."""

from med_agent.provider.announcer import Announcer
from med_agent.provider.process import run_provider

__all__ = ["Announcer", "run_provider"]
