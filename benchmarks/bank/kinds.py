"""What a job gives: its inputs, and the same model in each form that is timed.

A form is a method. `plain` has ordinary Python loops, `scan` uses `tape.scan`, and `in_jax` is the
peer. JAX is imported only inside that method, so it adds nothing to tape's start or memory.
"""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A number or an array, which may be NumPy's, an Active or JAX's. They share no base class.
Array: TypeAlias = Any
Named: TypeAlias = dict[str, Array]
Floats: TypeAlias = NDArray[np.float64]


class Job:
    """A price from its inputs alone, timed under `tape.compile`."""

    title: str
    inputs: dict[str, ArrayLike]
    forms: tuple[str, ...] = ("scan", "plain")


class MonteCarlo(Job):
    """Here a form is a payoff. `in_jax` sums it over a block of paths, the last axis of z."""

    normals: tuple[int, ...]
    block: int  # the number of paths at a time on which JAX ran fastest
    paths = 20_000
    # With many outputs JAX uses forward mode, with one pass for each of these groups of inputs.
    forward_passes: tuple[tuple[str, ...], ...] = ()

    def prepare(self, p: Named, xp: ModuleType = np) -> Named:
        return dict(p)


def interpolation_matrix(x: Floats, knots: Floats) -> Floats:
    """Times the values at the knots, it gives their linear interpolation at x."""
    return np.stack([np.interp(x, knots, row) for row in np.eye(len(knots))], axis=1)


def smooth_step(xp: ModuleType, x: Array, width: float) -> Array:
    """The cubic of `tape.smooth_step`, for either library."""
    u = xp.clip(x / width, -1.0, 1.0)
    return 0.5 + u * (0.75 - 0.25 * u * u)
