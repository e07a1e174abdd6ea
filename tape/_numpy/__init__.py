"""NumPy on Actives: a few primitive operations, and NumPy's functions written in them.

Importing this package fills the dispatch table.
"""

from . import einsum, elementwise, indexing, linalg, ordering, reductions, shapes, special

__all__ = [
    "einsum",
    "elementwise",
    "indexing",
    "linalg",
    "ordering",
    "reductions",
    "shapes",
    "special",
]
