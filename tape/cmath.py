"""Python's `cmath` for scripts that go on a tape: `from tape import cmath`.

On plain numbers each function is the original.
"""

import cmath as _cmath
import sys as _sys
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

import numpy as _np

from ._mirror import Function as _Function
from ._mirror import scalar_mirror as _scalar_mirror
from ._numpy.complex import pair as _pair
from ._numpy.complex import parts as _parts


def _of_complex(ufunc: _Function) -> _Function:
    """A real argument counts as complex, so that `sqrt(-1.0)` is `1j`."""
    return lambda z: ufunc(_pair(*_parts(z)))


def _log(z: _Any, base: _Any = None) -> _Any:
    log = _of_complex(_np.log)
    return log(z) if base is None else log(z) / log(base)


_SAME = "exp sqrt log10 sin cos tan sinh cosh tanh isnan isinf isfinite"
_INVERTED = "sin cos tan sinh cosh tanh"
_FORMULAS: dict[str, _Function] = {
    **{name: _of_complex(getattr(_np, name)) for name in _SAME.split()},
    **{f"a{name}": _of_complex(getattr(_np, f"arc{name}")) for name in _INVERTED.split()},
    "log": _log,
    "phase": _np.angle,
    "polar": lambda z: (abs(z), _np.angle(z)),
    "rect": lambda r, phi: _pair(r * _np.cos(phi), r * _np.sin(phi)),
}
_scalar_mirror(_sys.modules[__name__], _cmath, _FORMULAS)

if _TYPE_CHECKING:

    def __getattr__(name: str) -> _Any: ...
