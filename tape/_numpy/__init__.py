"""NumPy on Actives: a few primitive operations, and NumPy's functions written in them.

Importing this package fills the table in `registry`, and gives Actives their `methods`.
"""

from . import (
    advice,
    calculus,
    complex_arrays,
    complex_math,
    composites,
    creation,
    dtypes,
    einsum,
    elementwise,
    fourier,
    indexing,
    labelled,
    linalg,
    methods,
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
    "complex_arrays",
    "complex_math",
    "composites",
    "creation",
    "dtypes",
    "einsum",
    "elementwise",
    "fourier",
    "indexing",
    "labelled",
    "linalg",
    "methods",
    "ordering",
    "reductions",
    "scalars",
    "shapes",
    "special",
    "spectral",
    "statistics",
    "student",
]
