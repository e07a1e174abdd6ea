"""`scan`: a loop as one node, whose step is recorded once."""

from . import derivatives, lowering  # noqa: F401 (they complete the operation)
