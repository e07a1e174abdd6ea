"""`scipy.special` for Actives. Its ufuncs are SciPy's own, and `tape._numpy` has their rules."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.special

from .._core.operation import STOP_GRADIENT
from .._numpy.elementwise import CHAIN
from .._numpy.recurrences import FAMILIES, basis
from .._numpy.special import POLYGAMMA
from ._stand_ins import Function, extends, floats, holds_actives, mirror, refuse

mirror(__name__)


def _largest(x: Any, axis: Any) -> Any:
    """A shift that keeps exponentials in range, and cancels from the result."""
    top = np.max(STOP_GRADIENT(x), axis, keepdims=True)
    return np.where(np.isfinite(top), top, 0.0)


@extends(scipy.special.logsumexp)
def logsumexp(
    a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False
) -> Any:
    a = np.atleast_1d(floats(a))
    with np.errstate(all="ignore"):
        if b is None:
            shift = _largest(a, axis)
            terms = np.exp(a - shift)
        else:
            a, b = np.broadcast_arrays(a, floats(b))
            shift = _largest(np.where(STOP_GRADIENT(b) == 0.0, -np.inf, a), axis)
            terms = CHAIN(b, np.exp(a - shift))
        total = np.sum(terms, axis, keepdims=keepdims)
        result = np.log(np.abs(total) if return_sign else total) + np.reshape(shift, total.shape)
    return (result, np.sign(total)) if return_sign else result


@extends(scipy.special.softmax)
def softmax(x: Any, axis: Any = None) -> Any:
    x = floats(x)
    terms = np.exp(x - _largest(x, axis))
    return terms / np.sum(terms, axis, keepdims=True)


@extends(scipy.special.log_softmax)
def log_softmax(x: Any, axis: Any = None) -> Any:
    x = floats(x)
    shifted = x - _largest(x, axis)
    return shifted - np.log(np.sum(np.exp(shifted), axis, keepdims=True))


@extends(scipy.special.polygamma)
def polygamma(n: Any, x: Any) -> Any:
    if holds_actives(n) or np.ndim(n):
        refuse("polygamma with this order", "Pass one plain integer for n.")
    return POLYGAMMA(floats(x), order=int(n))


def _orthogonal(name: str, family: str) -> Function:
    """Longstaff and Schwartz regress on these."""
    following = next(each for (module, _), each in FAMILIES.items() if module == family)

    def evaluate(n: Any, x: Any) -> Any:
        degrees = np.asarray(n)
        if degrees.dtype.kind != "i" or np.any(degrees < 0):
            refuse(f"{name} with this degree", "Pass plain integers that are not negative.")
        x = floats(x)
        terms = basis(following, x, degrees.max())
        if not degrees.ndim:
            return terms[degrees]
        return sum(np.where(degrees == k, terms[k], 0.0) for k in np.unique(degrees))

    evaluate.__qualname__ = name
    return extends(getattr(scipy.special, name))(evaluate)


eval_chebyt = _orthogonal("eval_chebyt", "chebyshev")
eval_hermite = _orthogonal("eval_hermite", "hermite")
eval_hermitenorm = _orthogonal("eval_hermitenorm", "hermite_e")
eval_laguerre = _orthogonal("eval_laguerre", "laguerre")
eval_legendre = _orthogonal("eval_legendre", "legendre")
