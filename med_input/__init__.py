"""What users hand us, read with care: text, tables and code. Every failure is an `InputError`."""

from med_input.errors import InputError

__all__ = ["InputError"]
