"""The quantile of a discrete law on a simulated path: flat, with jumps that the run estimates."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core.active import Active
from .._core.sweep import unbroadcast
from .._numpy.elementwise import chain
from .call import UserOperation
from .laws import derivative

_MOST_TABULATED = 4096


class Family(NamedTuple):
    """One of SciPy's discrete laws, and the names of its shape parameters."""

    law: Any
    names: tuple[str, ...]

    def __call__(self, method: str, x: Any, shapes: tuple[Any, ...]) -> Any:
        return getattr(self.law, method)(x, **dict(zip(self.names, shapes, strict=True)))


def _quantile(u: Any, *shapes: Any, family: Family) -> Any:
    """SciPy's quantile is a search for each entry. A block of paths can mostly share one table."""
    is_shared = all(np.ptp(each) == 0 for each in shapes) and not hasattr(family.law, "xk")
    if np.size(u) > 64 and is_shared and np.all((u > 0) & (u < 1)):
        one = tuple(np.ravel(each)[0] for each in shapes)
        least, most = family("ppf", [np.min(u), np.max(u)], one)
        if most - least < _MOST_TABULATED:
            return least + np.searchsorted(family("cdf", np.arange(least, most), one), u)
    return np.asarray(family("ppf", u, shapes), dtype=float)


def _level(y: Any, is_lower: Any, *shapes: Any, family: Family) -> Any:
    """The probability at which the quantile steps up from `y`, or else up to it."""
    return family("cdf", y, shapes) - is_lower * family("pmf", y, shapes)


def _level_vjp(bar: Any, level: Any, operands: Any, wanted: Any, family: Family) -> list[Any]:
    shares = [
        unbroadcast(chain(bar, _LEVEL_SLOPE(*operands, family=family, number=number)), np.shape(x))
        if wanted[number + 2]
        else None
        for number, x in enumerate(operands[2:])
    ]
    return [None, None, *shares]


def _level_slope(y: Any, is_lower: Any, *shapes: Any, family: Family, number: int) -> Any:
    def shifted(step: Any) -> Any:
        moved = (*shapes[:number], shapes[number] + step, *shapes[number + 1 :])
        return _level(y, is_lower, *moved, family=family)

    return derivative(shifted, np.maximum(np.abs(shapes[number]), 1e-3), shifted(0.0))


DISCRETE_QUANTILE = UserOperation("discrete_quantile", _quantile, takes_blocks=True)
DISCRETE_QUANTILE.jumps = True
_LEVEL = UserOperation("discrete_level", _level, _level_vjp, takes_blocks=True)
_LEVEL_SLOPE = UserOperation("discrete_level_slope", _level_slope, takes_blocks=True)


def discrete_quantile(u: Any, law: Any, parameters: dict[str, Any]) -> Any:
    names = tuple(name for name in parameters if name not in ("loc", "scale"))
    arguments = u, *(parameters[name] for name in names)
    if any(isinstance(each, Active) for each in arguments):  # so that a block's axes line up
        like = next(each for each in arguments if isinstance(each, Active))
        arguments = tuple(np.broadcast_arrays(*(np.asarray(x, like=like) for x in arguments)))
    return parameters["loc"] + DISCRETE_QUANTILE(*arguments, family=Family(law, names))


def distance_to_step(y: Any, u: Any, *shapes: Any, family: Family) -> Any:
    """From `u` to the nearer probability at which its quantile `y` changes."""
    above, below = (u - _LEVEL(y, side, *shapes, family=family) for side in (0.0, 1.0))
    return np.where(np.abs(below) < np.abs(above), below, above)
