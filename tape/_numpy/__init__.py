"""NumPy on Actives: a few primitive operations, and NumPy's functions written in them.

Importing this package fills the dispatch table.
"""

from . import (
    advice,
    calculus,
    composites,
    creation,
    dtypes,
    einsum,
    elementwise,
    indexing,
    labelled,
    linalg,
    ordering,
    reductions,
    scalars,
    shapes,
    special,
    spectral,
    statistics,
    student,
)

__all__ = [
    "advice",
    "calculus",
    "composites",
    "creation",
    "dtypes",
    "einsum",
    "elementwise",
    "indexing",
    "labelled",
    "linalg",
    "ordering",
    "reductions",
    "scalars",
    "shapes",
    "special",
    "spectral",
    "statistics",
    "student",
]
