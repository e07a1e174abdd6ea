"""`scipy.integrate` for Actives. SciPy does the integral, and one node gives its derivatives."""

from __future__ import annotations

import functools
import itertools
import warnings
from typing import Any

import numpy as np
import scipy.integrate
import scipy.special

from .._core.active import Active, plain
from .._core.operands import stored_form
from .._core.operation import STOP_GRADIENT
from .._core.recording import current
from .._core.trees import leaves, map_leaves
from ._quadrature import PATIENCE, Integral, inside
from ._stand_ins import Function, by_name, extends, floats, holds_actives, mirror, refuse
from ._tracing import Traced, Tracer, watched, with_tracer

mirror(__name__)


def _adaptive(original: Function) -> Function:
    name, first = original.__name__, "func" if original.__name__ == "quad" else "f"

    @functools.wraps(original)
    def integrate(*args: Any, **kwargs: Any) -> Any:
        actives = [each for each in leaves((args, kwargs)) if isinstance(each, Active)]
        if current.recording is None and not actives:
            return original(*args, **kwargs)
        options = by_name(original, args, kwargs)
        if not {first, "a", "b"} <= options.keys() or not callable(options[first]):
            return original(*args, **kwargs)
        if holds_actives(options.get("points")):
            return _in_pieces(integrate, options)
        return with_tracer(
            name,
            options,
            actives,
            lambda tracer: _integrate(tracer, options[first], _without(options, first)),
            lambda: original(**options | {first: watched(options[first])}),
        )

    integrate.__module__, integrate.__qualname__ = __name__, name
    return integrate


def _in_pieces(integrate: Function, options: dict[str, Any]) -> tuple[Any, Any]:
    """Break points that move become limits, so that replays and Leibniz's rule follow them."""
    if options.get("full_output"):
        refuse("An integral with full_output and points that move", "Leave full_output out.")
    a, b = (np.reshape(floats(options[key]), ()) for key in "ab")
    points = np.sort(np.clip(floats(options["points"]), np.minimum(a, b), np.maximum(a, b)))
    edges = [a, *np.where(STOP_GRADIENT(a) <= STOP_GRADIENT(b), points, points[::-1]), b]
    rest = _without(options, "a", "b", "points")
    pieces = [integrate(a=start, b=end, **rest) for start, end in itertools.pairwise(edges)]
    return sum(value for value, _ in pieces), sum(error for _, error in pieces)


def _without(options: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key not in keys}


def _integrate(tracer: Tracer, function: Function, given: dict[str, Any]) -> Any:
    args = given.get("args", ())
    args = args if isinstance(args, tuple) else (args,)
    limits = [stored_form(np.reshape(floats(given[key]), ())) for key in "ab"]
    options = _without(given, "a", "b", "args", "complex_func", "workers")
    if options.get("weight") is not None and holds_actives(limits, options.get("wvar")):
        refuse("quad with a weight that moves", "Put the weight into the integrand.")
    # Tolerances steer the search only, so their first values serve a replay.
    options = map_leaves(lambda x: np.array(plain(x)).tolist() if np.ndim(x) else plain(x), options)
    is_complex = []

    def part(x: Any, take: Function) -> Any:
        result = function(x, *args)
        if isinstance(result, list | tuple):
            result = np.stack(result)
        is_complex.append(np.iscomplexobj(result))
        result = take(result) if is_complex[-1] else result
        return np.reshape(result, ()) if tracer.title == "quad" and np.ndim(result) else result

    real = _integral(tracer, functools.partial(part, take=np.real), limits, options)
    if not any(is_complex):
        return real
    if tracer.title == "quad" and not given.get("complex_func"):
        message = "Casting complex values to real discards the imaginary part"
        warnings.warn(message, np.exceptions.ComplexWarning, stacklevel=5)
        return real
    imaginary = _integral(tracer, lambda x: part(x, lambda z: z).imag, limits, options)
    return real[0] + 1j * imaginary[0], real[1] + 1j * imaginary[1], *real[2:]


def _integral(tracer: Tracer, function: Function, limits: list[Any], options: Any) -> Any:
    traced, ends = Traced(tracer, function, PATIENCE), list(map(plain, limits))
    value, error, *details = getattr(scipy.integrate, tracer.title)(traced, *ends, **options)
    for limit, end, other in zip(limits, ends, ends[::-1], strict=True):
        if isinstance(limit, Active) and np.isfinite(end):  # its slope is the integrand there
            traced(inside(end, other))
            traced(inside(end, other, 1e-10))
    integral = Integral(tracer.title, traced.pieces, options)
    value, error = integral(*limits, *tracer.operands, known=(value, error))
    return value, STOP_GRADIENT(error), *details


quad, quad_vec = _adaptive(scipy.integrate.quad), _adaptive(scipy.integrate.quad_vec)


@functools.wraps(scipy.integrate.dblquad, assigned=("__doc__",))
def dblquad(
    func: Function, a: Any, b: Any, gfun: Any, hfun: Any, args: Any = (), *rest: Any, **options: Any
) -> Any:
    if current.recording is None and not holds_actives(a, b, gfun, hfun, args):
        return scipy.integrate.dblquad(func, a, b, gfun, hfun, args, *rest, **options)
    options.update(zip(("epsabs", "epsrel"), rest, strict=False))

    def inner(x: Any) -> Any:
        low, high = (limit(x) if callable(limit) else limit for limit in (gfun, hfun))
        return quad(func, low, high, (x, *args), **options)[0]

    return quad(inner, a, b, **options)


@functools.wraps(scipy.integrate.fixed_quad, assigned=("__doc__",))
def fixed_quad(func: Function, a: Any, b: Any, args: Any = (), n: int = 5) -> Any:
    if not holds_actives(a, b):  # SciPy's own sum can take the integrand's Actives
        return scipy.integrate.fixed_quad(func, a, b, args, n)
    nodes, weights = scipy.special.roots_legendre(n)
    half = (b - a) / 2.0
    return half * np.sum(weights * func(a + half * (nodes + 1.0), *args), axis=-1), None


def _samples(y: Any, x: Any, dx: Any, axis: int) -> tuple[Any, Any]:
    """The heights and the widths between them, along the last axis."""
    y = np.moveaxis(floats(y), axis, -1)
    if x is None:
        return y, floats(dx) * np.ones(y.shape[-1] - 1)
    x = floats(x)
    return y, np.diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))


@extends(scipy.integrate.trapezoid)
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y, widths = _samples(y, x, dx, axis)
    return np.sum(widths * (y[..., 1:] + y[..., :-1]) / 2.0, axis=-1)


@extends(scipy.integrate.cumulative_trapezoid)
def cumulative_trapezoid(
    y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    if initial not in (None, 0):
        raise ValueError("`initial` must be `None` or `0`.")
    y, widths = _samples(y, x, dx, axis)
    totals = np.cumsum(widths * (y[..., 1:] + y[..., :-1]) / 2.0, axis=-1)
    if initial is not None:
        totals = np.concatenate([np.zeros((*totals.shape[:-1], 1)), totals], axis=-1)
    return np.moveaxis(totals, -1, axis)


@extends(scipy.integrate.simpson)
def simpson(y: Any, x: Any = None, *, dx: Any = 1.0, axis: int = -1) -> Any:
    heights, widths = _samples(y, x, dx, axis)
    count = heights.shape[-1]
    if count < 3:
        return trapezoid(y, x, dx, axis)
    stop = count - 1 - (count - 1) % 2
    h, k = widths[..., 0:stop:2], widths[..., 1:stop:2]
    left, middle, right = (heights[..., start : stop + start : 2] for start in range(3))
    panels = (2.0 - k / h) * left + (h + k) ** 2 / (h * k) * middle + (2.0 - h / k) * right
    total = np.sum((h + k) / 6.0 * panels, axis=-1)
    if count % 2:
        return total
    # The odd interval at the end lies under the parabola through the last three points.
    h, k = widths[..., -2], widths[..., -1]
    left, middle, right = (heights[..., at] for at in (-3, -2, -1))
    ends = ((2.0 * k + 3.0 * h) * right - k * k / h * left) / (h + k)
    return total + k / 6.0 * (ends + (k / h + 3.0) * middle)
