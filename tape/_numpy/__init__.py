"""NumPy on Actives: a few primitive operations, and NumPy's functions written in them.

Importing this package fills the dispatch table.
"""

from . import (
    advice,
    calculus,
    composites,
    einsum,
    elementwise,
    indexing,
    linalg,
    ordering,
    reductions,
    scalars,
    shapes,
    special,
    statistics,
    student,
)

__all__ = [
    "advice",
    "calculus",
    "composites",
    "einsum",
    "elementwise",
    "indexing",
    "linalg",
    "ordering",
    "reductions",
    "scalars",
    "shapes",
    "special",
    "statistics",
    "student",
]
