"""The forms in which a scenario takes a shift, as arrays over the basket's names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks, dates, labels
from credit._model.basket import Basket


def kind_of(basket: Basket) -> str:
    """The attribute that holds the basket's curves."""
    return next(k for k in ("hazard", "spreads", "upfronts") if getattr(basket, k) is not None)


def shifts_by_name(given: Any, names: tuple[str, ...], what: str, usual: float) -> NDArray[Any]:
    """One number for all, a list with one for each, or a mapping that holds those that change."""
    if checks.is_labelled(given):
        values = np.full(len(names), usual)
        for name, value in given.items():
            at = labels.positions(names, [str(name)], "the basket")
            values[at] = checks.number(value, f"{what}[{name!r}]")
        return values
    return np.full(len(names), _finite(given, what, (), (len(names),)))


def shifts_by_name_and_tenor(given: Any, basket: Basket, what: str, usual: float) -> NDArray[Any]:
    """The same, where a name's entry may also be `{tenor: number}`."""
    names, tenors = basket.names, basket.tenors
    if tenors is None:
        return shifts_by_name(given, names, what, usual)
    shape = len(names), len(tenors)
    if not checks.is_labelled(given):
        return np.broadcast_to(_finite(given, what, (), shape[:1], shape).T, shape[::-1]).T
    values, quoted = np.full(shape, usual), ~np.isnan(getattr(basket, kind_of(basket)))
    for name, entry in (given.T if hasattr(given, "columns") else given).items():
        (row,) = labels.positions(names, [str(name)], "the basket")
        if not checks.is_labelled(entry):
            values[row] = checks.number(entry, f"{what}[{name!r}]")
            continue
        for tenor, value in entry.items():
            if (key := dates.tenor_key(tenor)) not in tenors or not quoted[row, tenors.index(key)]:
                raise InputError(f"{what}: {name!r} has no quote at {key}.")
            values[row, tenors.index(key)] = checks.number(value, f"{what}[{name!r}][{tenor!r}]")
    return values


def shifts_by_pair(given: Any, names: tuple[str, ...]) -> NDArray[Any]:
    """One number for all pairs, a symmetric matrix, or `{(name, name): number}`."""
    what, shape = "correlation_shift", (len(names), len(names))
    if isinstance(given, Mapping) and all(isinstance(pair, tuple) for pair in given):
        shifts = np.zeros(shape)
        for pair, value in given.items():
            if len(set(pair)) != 2 or len(pair) != 2:
                raise InputError(f"{what} has {pair!r:.60}, which is not a pair of two names.")
            first, second = labels.positions(names, list(map(str, pair)), "the basket")
            shifts[first, second] = shifts[second, first] = checks.number(value, f"{what}[{pair}]")
        return shifts
    shifts = _finite(labels.square_by_name(given, names, what), what, (), shape)
    if not np.array_equal(shifts, shifts.T):
        raise InputError(f"{what} must be symmetric, as the correlations are.")
    return shifts


def _finite(given: Any, what: str, *shapes: tuple[int, ...]) -> NDArray[Any]:
    values = checks.floats(given, what)
    if values.shape not in shapes:
        allowed = " or ".join(map(str, shapes[1:]))
        raise InputError(f"{what} has shape {values.shape}. Give one number, or shape {allowed}.")
    if not np.isfinite(values).all():
        raise InputError(f"{what} must hold finite numbers.")
    return values
