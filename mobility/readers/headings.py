"""What people call the columns of a trace."""

_THINGS = ("", "id", "node", "user", "device", "person")
_ENDS = (("i", "j"), ("a", "b"), ("1", "2"))
PAIR_NAMES = (
    *((thing + i, thing + j) for thing in _THINGS for i, j in _ENDS if (thing or i).isalpha()),
    *(("u", "v"), ("source", "target"), ("src", "dst"), ("from", "to")),
)
"""The headings of the two ends of a link."""
