"""`numpy.random`. A law that only shifts or scales a standard draw can take Actives to do so.

The draws are NumPy's own, so a seed gives the same numbers as it does off the tape.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.errors import TapeError
from .._core.operation import REQUIRE
from .._core.recording import current
from .._mirror import Function, named_like, subclass_like
from .._numpy.draws import correlated_normals
from .._numpy.passive import Operands, call, holds_actives
from ._adapting import fill
from ._making import ON_ACTIVES, as_array


def _shape(size: Any, *parameters: Any) -> Any:
    return np.broadcast_shapes(*map(np.shape, parameters)) or None if size is None else size


def _scale(scale: Any) -> Any:
    scale = as_array(scale)
    REQUIRE(np.logical_not(scale < 0), error=ValueError, message="scale < 0")
    return scale


def _normal(source: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    loc, scale = as_array(loc), _scale(scale)
    return loc + scale * source.standard_normal(_shape(size, loc, scale))


def _lognormal(source: Any, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
    return np.exp(_normal(source, mean, sigma, size))


def _uniform(source: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    low, high = as_array(low), as_array(high)
    return low + (high - low) * source.random(_shape(size, low, high))


def _exponential(source: Any, scale: Any = 1.0, size: Any = None) -> Any:
    scale = _scale(scale)
    return scale * source.standard_exponential(_shape(size, scale))


def _gamma(source: Any, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
    _refuse_if_active("gamma with this shape", shape)
    scale = _scale(scale)
    return scale * source.standard_gamma(np.asarray(shape), _shape(size, shape, scale))


def _choice(source: Any, a: Any, *args: Any, **kwargs: Any) -> Any:
    _refuse_if_active("choice with these chances", *args, *kwargs.values())
    a, axis = as_array(a), kwargs.get("axis", 0)
    if not a.ndim:  # a count, which stands for a range
        return source.choice(int(a), *args, **kwargs)
    places = {key: each for key, each in kwargs.items() if key != "axis"}
    return np.take(a, source.choice(a.shape[axis], *args, **places), axis)


def _permutation(source: Any, x: Any, axis: int = 0) -> Any:
    x = as_array(x)
    if not x.ndim:
        return source.permutation(int(x))
    return np.take(x, source.permutation(x.shape[axis]), axis)


def _multivariate_normal(
    source: Any, mean: Any, cov: Any, size: Any = None, *, method: str = "svd"
) -> Any:
    return correlated_normals(source, as_array(mean), as_array(cov), size, method)


_LAWS: dict[str, Function] = {
    each.__name__[1:]: each
    for each in (
        *(_normal, _lognormal, _uniform, _exponential, _gamma, _multivariate_normal),
        *(_choice, _permutation),
    )
}


def _refuse_if_active(name: str, *parameters: Any) -> None:
    active = Operands(parameters).active
    if active is not None and active.dtype.kind == "f":
        raise TapeError(
            f"np.random.{name} is not supported on Actives, as its draws have no pathwise "
            "derivative here. Transform uniform draws with tape.inverse_marginal, or pass .value."
        )


def _on_actives(source: Any, name: str) -> Function:
    def draw(*args: Any, **kwargs: Any) -> Any:
        if name in _LAWS:
            return _LAWS[name](source, *args, **kwargs)
        if name == "shuffle":
            raise TapeError("np.random.shuffle takes no Actives. Write x = permutation(x).")
        _refuse_if_active(name, *args, *kwargs.values())
        return getattr(source, name)(*args, **kwargs)

    return draw


def _method(base: type, name: str) -> Function:
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        original = getattr(base, name).__get__(self)
        if current.recording is None and not holds_actives(*args, *kwargs.values()):
            return original(*args, **kwargs)
        return call(original, args, kwargs, _on_actives(self, name))

    return named_like(getattr(base, name), method, __name__, name)


def _taking_actives(base: type) -> Any:
    names = [name for name in vars(base) if name in np.random.__all__ or name == "integers"]
    methods = {name: _method(base, name) for name in names if not name.endswith(("state", "seed"))}
    return subclass_like(base, methods)


Generator = _taking_actives(np.random.Generator)
RandomState = _taking_actives(np.random.RandomState)


def default_rng(seed: Any = None) -> Any:
    """NumPy's generator, whose `normal` and its kin take Actives."""
    generator = np.random.default_rng(seed)
    return seed if generator is seed else Generator(generator.bit_generator)


for _name in vars(np.random.RandomState).keys() & set(np.random.__all__):
    ON_ACTIVES[getattr(np.random, _name)] = _on_actives(np.random, _name)
fill(sys.modules[__name__], np.random)

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...
