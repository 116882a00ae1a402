"""The released names of `med_input.errors`."""

from med_input.errors import InputError, shown

__all__ = ["InputError", "shown"]
