"""Python's `math` for scripts that go on a tape: `from tape import math`.

On plain numbers each function is the original. On Actives it raises where the original does.
Python's own `float` and `complex` cannot return an Active, so a script that calls them adds
`from tape.math import complex, float`.
"""

import builtins as _builtins
import math as _math
import sys as _sys
from collections.abc import Iterable as _Iterable
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

import numpy as _np

from ._core.operation import REQUIRE as _REQUIRE
from ._mirror import Function as _Function
from ._mirror import scalar_mirror as _scalar_mirror
from ._mirror import subclass_like as _subclass_like
from ._numpy.complex import is_complex as _is_complex
from ._numpy.complex import pair as _pair
from ._numpy.no_axes import NoAxes as _NoAxes
from ._numpy.passive import holds_actives as _holds_actives
from ._numpy.registry import RULES as _RULES


def _special(name: str) -> _Function:
    return lambda x: _RULES[f"scipy.special.{name}"](x)


def _whole(rounding: _Function) -> _Function:
    """A Python int, so a replay holds only while that stays the same."""
    return lambda x: int(rounding(x).astype(int))


def _checked(formula: _Function) -> _Function:
    """A replay must raise where Python does: on a NaN or an infinity from finite numbers."""

    def checked(*args: _Any) -> _Any:
        result = formula(*args)
        if result._recording.replayed:
            holds = _np.isfinite(result) | ~_np.isfinite(_builtins.sum(args[1:], args[0]))
            _REQUIRE(holds, error=ValueError, message="math domain error")
        return result

    return checked


def _log(x: _Any, base: _Any = None) -> _Any:
    return _np.log(x) if base is None else _np.log(x) / _np.log(base)


def _hypot(*coordinates: _Any) -> _Any:
    return (
        _np.hypot(*coordinates)
        if len(coordinates) == 2
        else _np.linalg.norm(_np.stack(coordinates))
    )


def _isclose(a: _Any, b: _Any, *, rel_tol: _Any = 1e-9, abs_tol: _Any = 0.0) -> _Any:
    allowed = _np.maximum(rel_tol * _np.maximum(abs(a), abs(b)), abs_tol)
    return bool((a == b) | ((abs(a - b) <= allowed) & _np.isfinite(a - b)))


def _modf(x: _Any) -> tuple[_Any, _Any]:
    return x - _np.trunc(x), _np.trunc(x)


def fsum(seq: _Iterable[_Any], /) -> _Any:
    """The sum of some numbers. It is exactly rounded only where none of them is Active."""
    terms = list(seq)
    return _math.fsum(terms) if not _holds_actives(*terms) else _builtins.sum(terms)


def dist(p: _Iterable[_Any], q: _Iterable[_Any], /) -> _Any:
    """The Euclidean distance between two points."""
    p, q = list(p), list(q)
    if not _holds_actives(p, q):
        return _math.dist(p, q)
    return _hypot(*(a - b for a, b in zip(p, q, strict=True)))


def _scalar(x: _Any) -> _Any:
    if _np.size(x) != 1:
        raise TypeError("only length-1 arrays can be converted to Python scalars")
    return _np.reshape(x, -1)[0] if _np.ndim(x) or type(x) is _NoAxes else x


def _float(x: _Any) -> _Any:
    if _is_complex(x):
        raise TypeError("float() argument must be a string or a real number, not 'complex'")
    return _scalar(x) if x.dtype.kind == "f" else 1.0 * _scalar(x)


def _complex(real: _Any = 0.0, imag: _Any = 0.0) -> _Any:
    real, imag = _scalar(real), _scalar(imag)
    return real + 1j * imag if _is_complex([real, imag]) else _pair(1.0 * real, 1.0 * imag)


def _conversion(kind: type, on_actives: _Function) -> _Any:
    """It also serves in `isinstance`, and as a dtype."""

    def new(_: type, *args: _Any, **kwargs: _Any) -> _Any:
        is_active = _holds_actives(*args, *kwargs.values())
        return (on_actives if is_active else kind)(*args, **kwargs)

    return _subclass_like(kind, {"__new__": new, "dtype": _np.dtype(kind)})


float, complex = _conversion(_builtins.float, _float), _conversion(_builtins.complex, _complex)

_SAME = "sin cos tan sinh cosh tanh exp exp2 expm1 cbrt fabs copysign degrees radians"
_FORMULAS: dict[str, _Function] = {
    **{name: getattr(_np, name) for name in _SAME.split()},
    **{name: _checked(getattr(_np, name)) for name in ("sqrt", "log2", "log10", "log1p", "fmod")},
    **{f"a{name}": _checked(getattr(_np, f"arc{name}")) for name in ("sin", "cos", "cosh", "tanh")},
    **{f"a{name}": getattr(_np, f"arc{name}") for name in ("tan", "tan2", "sinh")},
    **{name: _whole(getattr(_np, name)) for name in ("floor", "ceil", "trunc")},
    **{name: getattr(_np, name) for name in ("isnan", "isinf", "isfinite")},
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "gamma": _checked(_special("gamma")),
    "lgamma": _checked(_special("gammaln")),
    "log": _checked(_log),
    "pow": _checked(lambda x, y: (1.0 * x) ** y),
    "hypot": _hypot,
    "isclose": _isclose,
    "modf": _modf,
    "ldexp": lambda x, i: x * 2.0**i,
    "remainder": _checked(lambda x, y: x - y * _np.rint(x / y)),
}
_scalar_mirror(_sys.modules[__name__], _math, _FORMULAS)
prod = _math.prod  # it only multiplies, so it takes Actives as it is

if _TYPE_CHECKING:

    def __getattr__(name: str) -> _Any: ...
