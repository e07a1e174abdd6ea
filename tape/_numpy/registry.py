"""The table from NumPy's and SciPy's functions to their recordable versions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._core.active import Active, ActiveArray, ActiveFloat
from .._core.errors import TapeError
from .._core.trees import leaves, map_leaves
from .advice import advice

Method = Callable[..., Any]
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


# Every operation asks, so the answer is looked up.
HAS_LABELS = _Labelling.fromkeys((Active, ActiveArray, ActiveFloat), False)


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
    for prefix, module in (
        ("np", np),
        ("np.linalg", np.linalg),
        ("np.fft", np.fft),
        ("np.emath", np.emath),
    ):
        if vars(module).get(name) is function:
            return f"{prefix}.{name}"
    return name


def on_plain_values(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Booleans and integers have no derivative to lose, so any function may have them."""
    actives = [leaf for leaf in leaves((args, kwargs)) if isinstance(leaf, Active)]
    writes = "out" in kwargs or (isinstance(function, tuple) and function[1] == "at")
    if writes or not actives or any(active.dtype.kind == "f" for active in actives):
        instead = advice(title(function)) or (
            "Write it with supported functions, or wrap it in @tape.checkpoint with an adjoint."
        )
        raise TapeError(
            f"{title(function)} is not supported on Actives. {instead} If no derivative should "
            "flow through it, pass x.value."
        )

    def observe(leaf: Any) -> Any:
        if not isinstance(leaf, Active):
            return leaf
        value = leaf._observe(title(function))
        if isinstance(value, np.ndarray):
            value = value.view()
            value.flags.writeable = False
        return value

    args, kwargs = map_leaves(observe, (args, kwargs))
    return (getattr(*function) if isinstance(function, tuple) else function)(*args, **kwargs)
