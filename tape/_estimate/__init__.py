"""`Estimate`, and the sources of error that let any two of them be combined."""

from .estimate import Estimate, from_sums, part_of, with_moments

__all__ = ["Estimate", "from_sums", "part_of", "with_moments"]
