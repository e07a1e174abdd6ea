"""pandas operands. An Active that has met a Series or a DataFrame keeps its labels, and with them
pandas' meaning: `.std()` divides by n - 1, `.sum()` skips NaN, and `x[0]` looks up a label.

The tape still computes by position, so operands whose labels differ are refused. pandas itself,
run on the plain values, says what labels a result has. Where it has no answer, as for `reshape`,
the Active is an array like any other. Nothing here imports pandas.
"""

from __future__ import annotations

import operator
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._core.active import Active, plain
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.trees import leaves, map_leaves
from .calls import apply_rule, listed_out
from .registry import HAS_LABELS, Method, title
from .skipping import SKIPPING_NAN
from .views import on_tape

NOT_IN_PANDAS = (AttributeError, LookupError, NotImplementedError, TypeError, ValueError)
BY_POSITION = "To work by position, as NumPy does, call .to_numpy() first."
_OPERATORS: dict[object, str] = {np.add: "add", np.subtract: "sub", np.multiply: "mul"}
_OPERATORS |= {np.divide: "truediv", np.floor_divide: "floordiv", np.remainder: "mod"}
_OPERATORS |= {np.power: "pow", np.matmul: "matmul"}
_OPERATORS |= {np.bitwise_and: "and", np.bitwise_or: "or", np.bitwise_xor: "xor"}
_OPERATORS |= {np.less: "lt", np.less_equal: "le", np.greater: "gt", np.greater_equal: "ge"}
_OPERATORS |= {np.equal: "eq", np.not_equal: "ne"}


class _NotRecordable(TapeError, AttributeError):
    """Also an AttributeError, so that `hasattr` can ask."""


def is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _axes_of(value: Any) -> list[Any]:
    return value.axes if type(value) is Labelled or is_pandas(value) else []


class Labels:
    """Those of a Series or a DataFrame, kept while its numbers pass through a node by position."""

    def __init__(self, axes: list[Any]) -> None:
        self.axes = axes

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Labels)
            and len(self.axes) == len(other.axes)
            and all(ours.equals(theirs) for ours, theirs in zip(self.axes, other.axes, strict=True))
        )

    def __hash__(self) -> int:
        return hash(tuple(map(len, self.axes)))

    def __repr__(self) -> str:
        return " by ".join(str(list(axis[:6])) for axis in self.axes)


def labels_of(value: object) -> Labels | None:
    if not HAS_LABELS[type(value)]:
        return None
    _refuse_other_rules(value)
    return Labels(axes) if (axes := _axes_of(value)) else None


def with_labels(value: Any, labels: Labels | None) -> Any:
    """A block of paths has an axis too many, and stays as it is."""
    if labels is None or np.ndim(value) != len(labels.axes):
        return value
    if isinstance(value, Active):
        return Labelled(bare(value), labels.axes)
    return pandas_like(labels, value)


def pandas_like(model: Any, values: Any) -> Any:
    """A Series or a DataFrame of plain `values`, with the labels of `model`."""
    pandas = sys.modules["pandas"]
    return (pandas.Series if len(model.axes) == 1 else pandas.DataFrame)(values, *model.axes)


def labelled_like(model: Any, result: Any) -> Any:
    """`result` with the labels of `model`, if it is Active and `model` has any."""
    return with_labels(result, labels_of(model)) if isinstance(result, Active) else result


def _refuse_other_rules(operand: Any) -> None:
    """For an array whose arithmetic or methods the tape cannot follow."""
    pandas = sys.modules.get("pandas")
    if type(operand) is Labelled or not np.ndim(operand):
        return
    if is_pandas(operand):
        dtypes = operand.dtypes if operand.ndim == 2 else [operand.dtype]
        if all(isinstance(dtype, np.dtype) for dtype in dtypes) or not operand.isna().any(
            axis=None
        ):
            return
    elif pandas is not None and isinstance(operand, pandas.Index) and not operand.hasnans:
        return  # it neither aligns nor has anything to skip
    raise TapeError(
        f"This {type(operand).__name__} has labels, units or missing values with rules of their "
        "own, which a tape cannot follow. Line it up, and pass np.asarray(it, dtype=float)."
    )


def bare(value: Any) -> Any:
    """The value without its labels."""
    if type(value) is Labelled:
        return value._array
    if not HAS_LABELS[type(value)]:
        return value
    array = np.asarray(value)
    if array.dtype.kind == "O" and not any(isinstance(each, Active) for each in array.flat):
        array = array.astype(float) if is_pandas(value) else array  # columns of mixed types
    return operand_from(array)


def _twin(value: Any) -> Any:
    """What the function would have been given off the tape."""
    if _axes_of(value):
        return pandas_like(value, np.array(plain(bare(value))))
    values = plain(value)
    return values.copy() if isinstance(values, np.ndarray) else values


def _require_same(first: Any, second: Any) -> None:
    if not first.equals(second):
        raise TapeError(
            f"pandas would align the labels {list(first[:6])} with {list(second[:6])}, but a tape "
            f"pairs entries by position. Line them up with b.reindex_like(a). {BY_POSITION}"
        )


def _require_aligned(function: Any, operands: list[Any]) -> None:
    labelled = [axes for axes in map(_axes_of, operands) if axes]
    for ours, theirs in zip(labelled, labelled[1:], strict=False):
        if function is np.matmul:
            _require_same(ours[-1], theirs[0])
        else:
            for pair in zip(ours[::-1], theirs[::-1], strict=False):
                _require_same(*pair)


def _as_pandas_would(name: str, call: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """`call` on the tape by position, with the labels that it gives on the plain values."""
    twins, named_twins = map_leaves(_twin, (args, kwargs))
    arrays, named_arrays = map_leaves(bare, (args, kwargs))
    result = call(*arrays, **named_arrays)
    if call in (np.piecewise, np.apply_along_axis):  # the user's function must not run twice
        return result
    try:
        with warnings.catch_warnings(action="ignore"):
            # Only as operators do these functions combine a Series with a DataFrame.
            is_operator = call in _OPERATORS and not kwargs
            in_pandas = getattr(operator, f"__{_OPERATORS[call]}__") if is_operator else call
            expected = in_pandas(*twins, **named_twins)
    except NOT_IN_PANDAS:
        return result

    def checked(ours: Any, theirs: Any) -> Any:
        if not is_pandas(theirs) or not isinstance(ours, Active):
            return ours
        found, wanted = 1.0 * plain(ours), np.asarray(theirs, dtype=float)
        scale = np.max(np.abs(wanted), initial=0.0, where=np.isfinite(wanted))
        if ours.shape != wanted.shape or not np.allclose(
            found, wanted, 1e-6, 1e-6 * scale + 1e-12, True
        ):
            raise TapeError(f"pandas gives {name} a meaning of its own here. {BY_POSITION}")
        return Labelled(ours, theirs.axes)

    if type(result) is list and type(expected) is list:
        return list(map(checked, result, expected))
    return checked(result, expected)


def dispatch(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Every call of NumPy's on an Active comes here, unless it takes a short cut."""
    for arg in (*args, *kwargs.values(), *listed_out(kwargs.get("out"))) if kwargs else args:
        if HAS_LABELS[type(arg)]:
            return _call(function, args, kwargs)
    return apply_rule(function, args, kwargs)


def _call(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """A function of NumPy's, some of whose operands have labels."""
    operands = leaves((args, kwargs))
    owner = function[0] if isinstance(function, tuple) else function
    if isinstance(owner, np.ufunc) or function is np.clip:
        for operand in operands:
            if HAS_LABELS[type(operand)]:
                _refuse_other_rules(operand)
        if function is owner:
            _require_aligned(function, operands)
    name = {"amax": "max", "amin": "min"}.get(owner.__name__, owner.__name__)
    if name in SKIPPING_NAN and args and type(args[0]) is Labelled:  # NumPy calls the method
        options = {key: value for key, value in kwargs.items() if value is not None}
        defaults: dict[str, Any] = {"ddof": 0} if name in ("std", "var") else {}
        defaults |= {} if args[1:] else {"axis": None}
        return getattr(args[0], name)(*args[1:], **defaults | options)
    if function in (np.take, np.repeat, np.flip) or name in ("split", "array_split"):
        # The result's labels depend on these, so a replay must see the same.
        args = (args[0], *map_leaves(_observed, args[1:])) if _axes_of(args[0]) else args
    out = kwargs.get("out")
    call = getattr(*function) if isinstance(function, tuple) else function
    result = _as_pandas_would(title(function), call, args, kwargs)
    target = out[0] if isinstance(out, tuple) else out
    return target if type(target) is Labelled else result


def _observed(key: Any) -> Any:
    if type(key) is slice:
        return slice(*map(_observed, (key.start, key.stop, key.step)))
    if not isinstance(key, Active):
        return key
    values = key._observe("mask")
    return pandas_like(key, values) if type(key) is Labelled else values


def _operator(ufunc: object, *, flipped: bool = False, in_place: bool = False) -> Method:
    def method(self: Labelled, other: Any) -> Any:
        if other is None or isinstance(other, str):
            return NotImplemented
        operands = (other, self) if flipped else (self, other)
        return dispatch(ufunc, operands, {"out": (self,)} if in_place else {})

    return method


def _method(name: str) -> Method:
    def method(self: Labelled, *args: Any, **kwargs: Any) -> Any:
        args = map_leaves(_observed, args) if name == "take" else args
        return _as_pandas_would(
            name, lambda x, *rest, **named: getattr(x, name)(*rest, **named), (self, *args), kwargs
        )

    return method


def _reduction(name: str) -> Method:
    def method(self: Labelled, *args: Any, **given: Any) -> Any:
        options = dict(zip(["axis"], args, strict=False)) | given
        known = {"axis", "skipna", "ddof"} if name in ("std", "var") else {"axis", "skipna"}
        is_only_numpys = self.ndim == 2 and name.startswith("arg")
        if len(args) > 1 or not options.keys() <= known or is_only_numpys:
            return getattr(self._array, name)(*args, **given)
        is_running = name.startswith("cum")
        axis: Any = options.get("axis", 0)
        axis = {"index": 0, "columns": 1, None: 0 if is_running else None}.get(axis, axis)
        skips = options.get("skipna", True) and self.dtype.kind == "f"
        freedom = {"ddof": options.get("ddof", 1)} if "ddof" in known else {}
        result = (SKIPPING_NAN[name] if skips else getattr(np, name))(self._array, axis, **freedom)
        if not result.ndim or isinstance(axis, tuple):
            return result
        return Labelled(result, self.axes if is_running else [self.axes[1 - axis % 2]])

    return method


def _shared(name: str) -> Any:
    return property(lambda self: getattr(self._array, name))


class Labelled(Active):
    """An ActiveArray that stands for a Series or a DataFrame."""

    __slots__ = ("_array", "axes")
    _node, _recording, _value = _shared("_node"), _shared("_recording"), _shared("_value")
    _storage, _input = _shared("_storage"), _shared("_input")

    def __init__(self, array: Any, axes: list[Any]) -> None:
        self._array, self.axes = array, axes

    def _settle(self) -> None:
        self._array._settle()

    def to_numpy(self, dtype: DTypeLike | None = None, copy: bool = False) -> Any:
        """A copy of the Active, without its labels."""
        return on_tape(self._array, self._array) if dtype is None else self._array.astype(dtype)

    values = property(to_numpy)
    index = property(lambda self: self.axes[0])
    loc = property(lambda self: _Selector(self, operator.attrgetter("loc")))
    iloc = property(lambda self: _Selector(self, operator.attrgetter("iloc")))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "axes":
            raise AttributeError(name)
        if self.ndim == 2 and name == "columns":
            return self.axes[1]
        if name in self.axes[-1] and not hasattr(type(_twin(self)), name):
            return self[name]
        raise _NotRecordable(
            f"An Active with labels has no .{name}. Call .to_numpy(), and use NumPy's functions."
        )

    def __len__(self) -> int:
        return len(self._array)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._array if self.ndim == 1 else self.axes[1])

    def __contains__(self, label: object) -> bool:
        return label in self.axes[-1]

    def __getitem__(self, key: Any) -> Any:
        if self._is_positional(key):
            return self._array[map_leaves(bare, key)]
        return _Selector(self, lambda numbers: numbers)[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        is_mask = getattr(key, "shape", None) == self.shape and bare(key).dtype == bool
        if is_mask and not np.ndim(value):  # which needs no look at the mask's values
            _require_aligned(None, [self, key])
        elif not (isinstance(key, Active) and self._is_numbered(key)):
            _Selector(self, lambda numbers: numbers)[key] = value
            return
        self._array[map_leaves(bare, key)] = bare(value)

    def _is_positional(self, key: Any) -> bool:
        """Whether `self[key]` can only mean what it does in NumPy."""
        labels = self.axes[-1]
        if type(key) is tuple:
            return labels.nlevels == 1
        numbers = np.asarray(
            plain(bare(key)) if not isinstance(key, list) else map_leaves(plain, key)
        )
        if numbers.dtype.kind not in "iu":
            return key is None or key is Ellipsis
        if self._is_numbered(numbers):
            return True
        return labels.get_level_values(0).inferred_type in (
            "string",
            "datetime64",
            "date",
            "period",
        )

    def _is_numbered(self, key: Any) -> bool:
        """Whether `key` picks one entry of a Series whose labels are its positions."""
        return self.ndim == 1 and not key.ndim and np.array_equal(self.index, range(len(self)))

    def dot(self, other: Any) -> Any:
        return self @ other if np.ndim(other) else self * other

    def clip(self, lower: Any = None, upper: Any = None, **bounds: Any) -> Any:
        return dispatch(np.clip, (self, bounds.pop("min", lower), bounds.pop("max", upper)), bounds)

    def fill(self, value: Any) -> None:
        self._array.fill(value)

    def sort(self, axis: int = -1) -> None:
        self._array.sort(axis)


class _Selector:
    """Indexing by pandas' rules: it is handed the entries' numbers, and says which it picks."""

    def __init__(self, owner: Labelled, indexer: Callable[[Any], Any]) -> None:
        self._owner, self._indexer = owner, indexer

    def _pick(self, key: Any) -> tuple[tuple[Any, ...], Any]:
        owner = self._owner
        numbers = pandas_like(owner, np.arange(owner.size).reshape(owner.shape))
        picked = self._indexer(numbers)[map_leaves(_observed, key)]
        if np.asarray(picked).dtype.kind != "i":
            raise TapeError(f"pandas would fill in NaN here. Use np.where. {BY_POSITION}")
        return np.unravel_index(np.asarray(picked), owner.shape), picked

    def __getitem__(self, key: Any) -> Any:
        positions, picked = self._pick(key)
        return labelled_like(picked, self._owner._array[positions])

    def __setitem__(self, key: Any, value: Any) -> None:
        try:
            positions, picked = self._pick(key)
        except KeyError:
            raise TapeError(f"pandas would add {key!r} as a new label. {BY_POSITION}") from None
        _require_aligned(None, [picked, value])
        self._owner._array[positions] = bare(value)


HAS_LABELS[Labelled] = True
for _ufunc, _name in _OPERATORS.items():
    setattr(Labelled, f"__{_name}__", _operator(_ufunc))
    if hasattr(operator, f"i{_name}"):
        setattr(Labelled, f"__r{_name}__", _operator(_ufunc, flipped=True))
        setattr(Labelled, f"__i{_name}__", _operator(_ufunc, in_place=True))
for _name in ("astype", "copy", "flatten", "reshape", "transpose", "tolist", "take", "__round__"):
    setattr(Labelled, _name, _method(_name))
for _name in SKIPPING_NAN:
    setattr(Labelled, _name, _reduction(_name))
