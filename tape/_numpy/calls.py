"""Call a function's recordable version, with the keywords that most of NumPy's functions share."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from .._core.errors import TapeError
from .complex import apply_complex, is_complex
from .dtypes import with_dtype
from .registry import RULES, on_plain_values, rule_for, title
from .views import overwrite


def apply_rule(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if any(map(is_complex, args)) or (kwargs and any(map(is_complex, kwargs.values()))):
        return apply_complex(function, args, kwargs)
    rule = RULES.get(function) or rule_for(function)
    if rule is None:
        return on_plain_values(function, args, kwargs)
    if kwargs:
        kwargs = dict(kwargs)
        out = kwargs.pop("out", None)
        if out is not None:
            mask = kwargs.pop("where", True) if isinstance(function, np.ufunc) else True
            target = listed_out(out)[0]
            if mask is not True:
                with np.errstate(all="ignore"):  # the mask is often there to skip a division by 0
                    result = apply_rule(function, args, kwargs)
                return overwrite(target, np.where(mask, result, target))
            result = apply_rule(function, args, kwargs)
            if np.shape(target) != np.shape(result) and not isinstance(function, np.ufunc):
                raise ValueError(
                    f"out= has shape {np.shape(target)}, but the result has {np.shape(result)}."
                )
            return overwrite(target, result)
        if "dtype" in kwargs and "dtype" not in inspect.signature(rule).parameters:
            dtype = kwargs.pop("dtype")
            if dtype is not None and np.dtype(dtype).kind == "c":
                if isinstance(function, np.ufunc):
                    return apply_complex(function, args, kwargs)
                return apply_rule(function, args, kwargs).astype(dtype)
            if dtype is not None:
                return with_dtype(apply_rule, function, args, kwargs, np.dtype(dtype))
        if kwargs and isinstance(function, np.ufunc):
            raise TapeError(
                f"{title(function)} does not take {', '.join(kwargs)}= on Actives. "
                "Give where= an out= as well, or use np.where on the result."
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


def listed_out(out: Any) -> tuple[Any, ...]:
    """A ufunc hands over its out= in a tuple."""
    return out if isinstance(out, tuple) else (out,)


def _parameters(rule: Any) -> str:
    return "(" + ", ".join(inspect.signature(rule).parameters) + ")"
