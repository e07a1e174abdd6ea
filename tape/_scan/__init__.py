"""`scan`: a loop as one node, whose step is recorded once."""

from . import derivatives, evaluation, lowering  # noqa: F401 (they complete the operation)
