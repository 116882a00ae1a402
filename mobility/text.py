"""The released names of `med_input.text`."""

from med_input.text import *  # noqa: F403
from med_input.text import __all__ as __all__
