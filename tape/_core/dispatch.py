"""The table from NumPy's and SciPy's functions to their recordable versions."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .errors import TapeError
from .trees import leaves, map_leaves

Rule = TypeVar("Rule", bound=Callable[..., Any])

# Keys are functions, `(ufunc, method)` pairs, and names. scipy.special is slow to import, so its
# ufuncs are listed as "scipy.special.ndtr" and matched when they first turn up.
RULES: dict[Any, Any] = {}


class _Labelling(dict[type, bool]):
    """Whether a type is an array with rules of its own, as those of pandas and xarray are."""

    def __missing__(self, kind: type) -> bool:
        own_ufuncs = getattr(kind, "__array_ufunc__", None) not in (
            None,
            np.ndarray.__array_ufunc__,
        )
        is_tabular = hasattr(kind, "dims") or hasattr(kind, "columns")
        self[kind] = found = hasattr(kind, "__array__") and (own_ufuncs or is_tabular)
        return found


# Every operation asks, so the answer is looked up. The Actives enter their own types.
HAS_LABELS = _Labelling()


def implements(*functions: Any) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(functions, rule))
        return rule

    return register


def rule_for(function: Any) -> Any:
    if function not in RULES and isinstance(function, np.ufunc):
        import scipy.special

        for key, rule in list(RULES.items()):
            if isinstance(key, str) and key.startswith("scipy.special."):
                RULES[getattr(scipy.special, key.rpartition(".")[2])] = rule
    return RULES.get(function)


def title(function: Any) -> str:
    """A key of the table as a user would write it."""
    if isinstance(function, tuple):
        return f"{title(function[0])}.{function[1]}"
    name = getattr(function, "__name__", str(function))
    for prefix, module in (("np", np), ("np.linalg", np.linalg)):
        if vars(module).get(name) is function:
            return f"{prefix}.{name}"
    return name


def dispatch(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    for arg in (*args, *kwargs.values(), *_listed(kwargs.get("out"))) if kwargs else args:
        if HAS_LABELS[type(arg)]:
            return RULES["labelled"](function, args, kwargs)
    rule = RULES.get(function) or rule_for(function)
    if rule is None:
        return on_plain_values(function, args, kwargs)
    if kwargs:
        kwargs = dict(kwargs)
        out = kwargs.pop("out", None)
        if out is not None:
            target, result = _listed(out)[0], dispatch(function, args, kwargs)
            if np.shape(target) != np.shape(result) and not isinstance(function, np.ufunc):
                raise ValueError(
                    f"out= has shape {np.shape(target)}, but the result has {np.shape(result)}."
                )
            return RULES["overwrite"](target, result)
        if "dtype" in kwargs and "dtype" not in inspect.signature(rule).parameters:
            dtype = kwargs.pop("dtype")
            if dtype is not None:
                return RULES["dtype"](function, args, kwargs, np.dtype(dtype))
        if kwargs and isinstance(function, np.ufunc):
            raise TapeError(
                f"{title(function)} does not take {', '.join(kwargs)}= on Actives. "
                "For where=, use np.where on the result."
            )
    try:
        return rule(*args, **kwargs)
    except TypeError as error:
        if error.__traceback__ is None or error.__traceback__.tb_next is not None:
            raise
        cause = str(error).partition("() ")[2]
        raise TapeError(
            f"On Actives, {title(function)} takes only {_parameters(rule)}, but it {cause}."
        ) from None


def _listed(out: Any) -> tuple[Any, ...]:
    """A ufunc hands over its out= in a tuple."""
    return out if isinstance(out, tuple) else (out,)


def _parameters(rule: Any) -> str:
    return "(" + ", ".join(inspect.signature(rule).parameters) + ")"


def on_plain_values(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Booleans and integers have no derivative to lose, so any function may have them."""
    actives = [leaf for leaf in leaves((args, kwargs)) if hasattr(leaf, "_observe")]
    writes = "out" in kwargs or (isinstance(function, tuple) and function[1] == "at")
    if writes or not actives or any(active.dtype.kind == "f" for active in actives):
        instead = RULES["advice"](title(function)) or (
            "Write it with supported functions, or wrap it in @tape.checkpoint with an adjoint."
        )
        raise TapeError(
            f"{title(function)} is not supported on Actives. {instead} If no derivative should "
            "flow through it, pass x.value."
        )

    def observe(leaf: Any) -> Any:
        if not hasattr(leaf, "_observe"):
            return leaf
        value = leaf._observe(title(function))
        if isinstance(value, np.ndarray):
            value = value.view()
            value.flags.writeable = False
        return value

    args, kwargs = map_leaves(observe, (args, kwargs))
    return (getattr(*function) if isinstance(function, tuple) else function)(*args, **kwargs)
