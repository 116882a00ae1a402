"""Moved: see `exits` and `signals`."""

from med_wire.exits import EXIT_CODES, Abandoned, describe
from med_wire.signals import ignore_signals, interrupt_on_signals

__all__ = ["EXIT_CODES", "Abandoned", "describe", "ignore_signals", "interrupt_on_signals"]
