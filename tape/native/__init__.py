"""Your own compiled pricer on the tape, with this package's sampler, workers and cache.

`Expectation` averages a pricer that gives its own adjoints, and records it as one node. `kernel`
compiles such a pricer's loops, on numbers that hold `WIDTH` paths at once.
"""

from .._simulate.blas import one_blas_thread
from .._simulate.workers import Workers
from ._expectation import Expectation
from ._kernel import kernel
from ._lanes import WIDTH, lanes, normal_law, scratch, total

__all__ = [
    "WIDTH",
    "Expectation",
    "Workers",
    "kernel",
    "lanes",
    "normal_law",
    "one_blas_thread",
    "scratch",
    "total",
]
