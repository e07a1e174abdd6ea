"""What holds at each solver's answer, as equations that the implicit function rule can use."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from .._checkpoints.call import record
from .._core.active import plain
from .._core.operation import STOP_GRADIENT
from ._stand_ins import Function, floats, holds_actives, refuse

Arguments = dict[str, Any]  # the solver's, by name, with each function taking the unknown alone
Limit = tuple[Function, Any, Any]  # a function of the unknown, and its lower and upper limits

_LOSSES: dict[str, Function] = {
    "soft_l1": lambda z: 2.0 * z / (np.sqrt(1.0 + z) + 1.0),
    "huber": lambda z: np.where(STOP_GRADIENT(z) <= 1.0, z, 2.0 * np.sqrt(z) - 1.0),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}
# These methods of `minimize` warn, and then search as if the limits were not there.
_IGNORE_BOUNDS = {"bfgs", "cg", "dogleg", "newton-cg", "trust-exact", "trust-krylov", "trust-ncg"}
_IGNORE_CONSTRAINTS = _IGNORE_BOUNDS | {"l-bfgs-b", "nelder-mead", "powell", "tnc"}


def _flat(x: Any) -> Any:
    return np.reshape(x, -1)


def _one(x: Any) -> Any:
    return np.reshape(x, ()) if np.ndim(x) else x


def _pairs(arguments: Arguments) -> Iterator[Limit]:
    """Bounds as a pair for each unknown, and then the constraints, as `minimize` takes them."""
    method = str(arguments.get("method")).lower()
    bounds = None if method in _IGNORE_BOUNDS else arguments.get("bounds")
    if isinstance(bounds, scipy.optimize.Bounds):
        yield _flat, bounds.lb, bounds.ub
    elif bounds is not None and len(bounds):
        lower = [-np.inf if low is None else _one(low) for low, _ in bounds]
        yield _flat, lower, [np.inf if top is None else _one(top) for _, top in bounds]
    given = () if method in _IGNORE_CONSTRAINTS else arguments.get("constraints") or ()
    for each in given if isinstance(given, tuple | list) else [given]:
        if isinstance(each, dict):
            yield each["fun"], 0.0, 0.0 if each["type"].lower() == "eq" else np.inf
        elif isinstance(each, scipy.optimize.LinearConstraint):
            matrix = each.A.toarray() if scipy.sparse.issparse(each.A) else each.A
            yield functools.partial(np.matmul, matrix), each.lb, each.ub
        else:
            yield getattr(each, "fun", _flat), each.lb, each.ub


def _box(arguments: Arguments) -> Iterator[Limit]:
    """Bounds as the lower ones and the upper ones."""
    bounds = arguments.get("bounds")
    if isinstance(bounds, scipy.optimize.Bounds):
        yield _flat, bounds.lb, bounds.ub
    elif bounds is not None:
        yield _flat, bounds[0], bounds[1]
    elif "x1" in arguments:
        yield _flat, arguments["x1"], arguments["x2"]


class Solver(NamedTuple):
    """`kind` is "root", "fixed point", "minimum" or "squares"."""

    kind: str
    limits: Callable[[Arguments], Iterator[Limit]] = _pairs
    unpacks_args: bool = False  # whether `args` may be a list or an array of arguments


_ROOT, _MINIMUM = Solver("root"), Solver("minimum")
SOLVERS = {
    **dict.fromkeys(("bisect", "brenth", "brentq", "ridder", "toms748"), _ROOT),
    **dict.fromkeys(("broyden1", "broyden2", "fsolve", "root", "root_scalar"), _ROOT),
    **dict.fromkeys(("fmin", "fmin_bfgs", "fmin_cg", "fmin_l_bfgs_b", "fmin_powell"), _MINIMUM),
    **dict.fromkeys(("brent", "brute", "golden", "minimize"), _MINIMUM),
    **dict.fromkeys(("differential_evolution", "dual_annealing"), Solver("minimum", _pairs, True)),
    **dict.fromkeys(("fminbound", "minimize_scalar"), Solver("minimum", _box)),
    **dict.fromkeys(("curve_fit", "least_squares"), Solver("squares", _box, True)),
    "fixed_point": Solver("fixed point", unpacks_args=True),
    "leastsq": Solver("squares"),
    "newton": Solver("root", unpacks_args=True),
}


def residuals(function: Function, arguments: Arguments, x: Any) -> Any:
    """Those of a fit. For `curve_fit` the function gives the model, and they are weighted."""
    found = function(x)
    if "ydata" not in arguments:
        return _flat(found)
    found, sigma = _flat(found - floats(arguments["ydata"])), arguments.get("sigma")
    if sigma is None:
        return found
    sigma = floats(sigma)
    return found / sigma if sigma.ndim < 2 else np.linalg.solve(np.linalg.cholesky(sigma), found)


def cost(found: Any, arguments: Arguments) -> Any:
    loss, scale = arguments.get("loss", "linear"), arguments.get("f_scale", 1.0)
    if loss == "linear":
        return 0.5 * np.sum(np.square(found))
    if callable(loss):
        refuse("A loss that is a function", f"Choose from {', '.join(_LOSSES)}, or use minimize.")
    return 0.5 * scale**2 * np.sum(_LOSSES[loss](np.square(found / scale)))


class Problem:
    """The unknowns are the solver's, flattened, and then a multiplier for each constraint.

    A constraint is a margin that must not be negative, or must be zero. Bounds are among them.
    """

    def __init__(self, solver: Solver, function: Function, arguments: Arguments) -> None:
        self._solver, self._function, self._arguments = solver, function, arguments

    def is_minimum(self, x: Any) -> bool:
        """`root` minimises too, if it has more equations than unknowns."""
        kind = self._solver.kind
        return np.size(self._function(x)) != x.size if kind == "root" else kind != "fixed point"

    def _objective(self, x: Any) -> Any:
        if self._solver.kind == "minimum":
            return np.sum(self._function(x))
        return cost(residuals(self._function, self._arguments, x), self._arguments)

    def margins(self, x: Any) -> tuple[Any, list[bool]]:
        """The constraints' values, and which of them are equalities."""
        parts, equalities = [np.zeros(0)], []
        for function, *limits in self._solver.limits(self._arguments):
            values = _flat(function(x))
            lower, upper = (np.broadcast_to(_flat(floats(y)), values.shape) for y in limits)
            is_fixed = plain(lower) == plain(upper)
            if holds_actives(limits) and is_fixed.any():
                # They may part on a replay, or in the derivative, unless they are one Active.
                is_fixed &= limits[0] is limits[1] or not _moves(limits, is_fixed)
            below = np.flatnonzero(np.isfinite(plain(lower)))
            above = np.flatnonzero(np.isfinite(plain(upper)) & ~is_fixed)
            parts += [values[below] - lower[below]] if below.size else []
            parts += [upper[above] - values[above]] if above.size else []
            equalities += [*is_fixed[below].tolist(), *[False] * above.size]
        return np.concatenate(parts[1:] or parts), equalities

    def equations(self, unknowns: Any, binding: Any, size: int, is_minimum: bool) -> list[Any]:
        """Karush, Kuhn and Tucker's, where the multiplier of a constraint not `binding` is zero.

        If there are constraints, the two blocks of the equations follow.
        """
        x, multipliers = unknowns[:size], unknowns[size:]
        if not is_minimum:
            found = _flat(self._function(x))
            return [found - x if self._solver.kind == "fixed point" else found]

        def lagrangian(args: list[Any]) -> Any:
            value = self._objective(args[0])
            return value - multipliers @ self.margins(args[0])[0] if multipliers.size else value

        window, inputs, value = record(lagrangian, [x], [True])
        (gradient,) = window.adjoints([value], [1.0], inputs)
        if not multipliers.size:
            return [gradient]
        blocks = [gradient, np.where(binding[size:], self.margins(x)[0], multipliers)]
        return [np.concatenate(blocks), *blocks]


def _moves(limits: list[Any], is_fixed: Any) -> bool:
    """Whether any pair of equal limits is two different things, one of them an Active."""
    lower, upper = limits
    if not (isinstance(lower, list | tuple) and isinstance(upper, list | tuple)):
        return True
    pairs = (
        pair for pair, flag in zip(zip(lower, upper, strict=True), is_fixed, strict=False) if flag
    )
    return any(low is not top and holds_actives(low, top) for low, top in pairs)
