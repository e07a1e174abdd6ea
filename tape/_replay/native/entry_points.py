"""The addresses of each kind of function that a program calls."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..kernel import MOST_LANES, SINGLE, Kernel, Routine
from . import jit, packing, products, sampling, sorting, tridiagonal  # noqa: F401 (these register routines)
from .driver import write_driver
from .fused import write_kernel
from .interpreter import encode, write_interpreter
from .routines import write_routine
from .target import WIDTH

LEAST_WORK = MOST_LANES  # floats of scratch space, for the normals that nobody asked for


def driver() -> Callable[[int, int], None]:
    return jit.callable_from_python(write_driver)


def routine(described: Routine) -> int:
    return jit.address_of(write_routine, described)


def is_loaded(kernel: Kernel) -> bool:
    return jit.is_loaded(write_kernel, kernel)


def compiled(kernel: Kernel) -> int:
    return jit.address_of(write_kernel, kernel)


def interpreted(kernel: Kernel) -> tuple[int, NDArray[np.int64], int]:
    """The interpreter's address, the kernel's code for it, and the scratch space that it needs."""
    width = 1 if kernel.along == SINGLE else WIDTH
    return jit.address_of(write_interpreter, width, is_slow=True), *encode(kernel)
