"""NumPy's helpers that are objects and not functions: `r_`, `c_`, `vectorize` and `poly1d`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .._core.recording import current
from .._numpy.complex import Complex
from .._numpy.passive import Operands, as_passive, call, holds_actives
from ._making import ON_ACTIVES, array_of, as_array


class _Joiner:
    """`np.r_` or `np.c_`."""

    def __init__(self, original: Any, name: str) -> None:
        self._original, self._name = original, name

    def __getitem__(self, key: Any) -> Any:
        items = key if type(key) is tuple else (key,)
        bounds = [(x.start, x.stop, x.step) for x in items if type(x) is slice]
        if not holds_actives(items, bounds):
            return as_passive(self._original[Operands(()).for_numpy(key)])
        if type(items[0]) is str:
            raise TapeError(
                f"On Actives, np.{self._name} takes no string. Use np.vstack or np.concatenate."
            )
        arrays = [np.atleast_1d(_range(x) if type(x) is slice else as_array(x)) for x in items]
        if self._name == "r_":
            return np.concatenate(arrays)
        return np.concatenate([x if x.ndim > 1 else x[:, None] for x in arrays], axis=-1)


def _range(item: slice) -> Any:
    start, step = 0 if item.start is None else item.start, 1 if item.step is None else item.step
    if isinstance(step, complex):
        return np.linspace(start, item.stop, int(abs(step)))
    return call(np.arange, (start, item.stop, step), {}, ON_ACTIVES[np.arange])


r_, c_ = _Joiner(np.r_, "r_"), _Joiner(np.c_, "c_")


class vectorize(np.vectorize):
    """NumPy's, but the function may take Actives, or return them."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        is_on_tape = current.recording is not None or holds_actives(args, list(kwargs.values()))
        if not (is_on_tape and callable(self.pyfunc) and (args or kwargs)):
            return super().__call__(*args, **kwargs)
        given: dict[Any, Any] = dict(enumerate(args)) | kwargs
        arrays = {key: as_array(x) for key, x in given.items() if key not in self.excluded}
        shape = (
            np.broadcast_shapes(*(x.shape for x in arrays.values())) if not self.signature else 0
        )
        if self.signature or 0 in shape or not arrays:  # type: ignore[operator]
            if self.signature and holds_actives(list(arrays.values())):
                raise TapeError("On Actives, np.vectorize takes no signature=. Write a loop.")
            return super().__call__(*args, **kwargs)
        columns = [_entries(x, shape) for x in arrays.values()]
        results = []
        for row in zip(*columns, strict=True):
            named = given | dict(zip(arrays, row, strict=True))
            results.append(self.pyfunc(*[named.pop(at) for at in range(len(args))], **named))
        outputs = zip(*results, strict=True) if isinstance(results[0], tuple) else [results]
        gathered = tuple(self._gathered(list(x), at, shape) for at, x in enumerate(outputs))
        return gathered if len(gathered) > 1 else gathered[0]

    def _gathered(self, results: list[Any], number: int, shape: Any) -> Any:
        dtype = np.dtype(self.otypes[number]) if self.otypes else as_array(results[0]).dtype
        if not holds_actives(results):
            dtype = np.dtype(dtype.char)  # a string of any length
            return as_passive(np.array(results, dtype=object).astype(dtype).reshape(shape))
        joined = array_of(results)
        if dtype.kind in "biu" and joined.dtype.kind in "fc":
            raise TapeError(
                "np.vectorize takes its type from the first result, which is a whole number here, "
                "so it would round all the others. Pass otypes=[float]."
            )
        return array_of(joined, dtype).reshape(shape)


def _entries(array: Any, shape: Any) -> list[Any]:
    if not isinstance(array, Active | Complex):
        return np.broadcast_to(array, shape).astype(object).ravel().tolist()
    if not array.ndim:
        return [array] * int(np.prod(shape))
    return list(np.broadcast_to(array, shape).reshape(-1))


class _Polynomial:
    """What `np.poly1d` gives for Active coefficients."""

    def __init__(self, coefficients: Any) -> None:
        self.c = self.coef = self.coeffs = self.coefficients = coefficients
        self.order = len(coefficients) - 1

    def __call__(self, x: Any) -> Any:
        return np.polyval(self.c, as_array(x))

    def deriv(self, m: int = 1) -> _Polynomial:
        if not m or not self.order:
            return _Polynomial(self.c * (not m))
        return _Polynomial(self.c[:-1] * np.arange(self.order, 0, -1)).deriv(m - 1)


class _OrTheOriginal(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, np.poly1d | _Polynomial)


class poly1d(metaclass=_OrTheOriginal):
    """NumPy's. With Active coefficients, the result can be called and has `.c` and `.deriv`."""

    def __new__(cls, c_or_r: Any, r: bool = False, variable: str | None = None) -> Any:
        if not holds_actives(c_or_r):
            return np.poly1d(np.array(c_or_r) if hasattr(c_or_r, "_value") else c_or_r, r, variable)
        if r:
            raise TapeError("On Actives, np.poly1d takes coefficients, not roots.")
        return _Polynomial(np.atleast_1d(array_of(c_or_r)))
