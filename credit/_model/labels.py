"""Lining up mappings, pandas objects and bare arrays by name and tenor."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks, dates

Tenors = tuple[str | date, ...]


def checked_names(names: Any) -> tuple[str, ...]:
    if isinstance(names, str) or not hasattr(names, "__len__"):
        raise InputError(f"names must be a list, not {names!r:.60}.")
    checks.check_count(len(names), checks.MAX_NAMES, "names")
    labels = tuple(map(str, names))
    if not labels:
        raise InputError("A basket needs at least one name.")
    if len(set(labels)) < len(labels):
        repeated = Counter(labels).most_common(1)[0][0]
        raise InputError(f"The name {repeated!r} appears more than once. Keep one, or rename one.")
    return labels


def positions(labels: Iterable[Any], names: Sequence[str], what: str) -> list[int]:
    """Where each of `names` stands among `labels`."""
    texts = list(map(str, labels))
    found, counts = {label: k for k, label in enumerate(texts)}, Counter(texts)
    for name in names:
        if counts[name] > 1:
            raise InputError(f"{name!r} appears more than once in {what}. Keep one.")
        if name not in found:
            known = ", ".join(map(repr, texts[:8])) + (", ..." if len(texts) > 8 else "")
            raise InputError(f"{name!r} is not in {what}, which has {known}.")
    return [found[name] for name in names]


def by_name(values: Any, names: Sequence[str], what: str) -> Any:
    """The rows of a labelled table in the order of `names`; anything else as it is."""
    if not checks.is_labelled(values):
        return values
    labels, rows = _rows(values)
    return [rows[k] for k in positions(labels, names, what)]


def square_by_name(matrix: Any, names: Sequence[str], what: str) -> Any:
    if hasattr(matrix, "columns"):
        matrix = matrix.iloc[:, positions(matrix.columns, names, f"the columns of {what}")]
    elif checks.is_labelled(matrix):
        matrix = {name: by_name(row, names, f"{what}[{name!r}]") for name, row in matrix.items()}
    return by_name(matrix, names, what)


def curve_table(
    values: Any, names: Any, tenors: Any, what: str
) -> tuple[NDArray[Any], tuple[str, ...], Tenors | None]:
    """One number per name, or names × sorted tenors with NaN where a name has no entry."""
    if hasattr(values, "columns") and tenors is None:
        tenors = values.columns
    if checks.is_labelled(values):
        names = checked_names(_rows(values)[0] if names is None else names)
        values = by_name(values, names, what)
    elif isinstance(values, str) or not hasattr(values, "__len__") or _is_scalar_array(values):
        names = checked_names(["1"] if names is None else names)
        values = [checks.number(values, what)] * len(names)
    else:
        names = checked_names(range(1, len(values) + 1) if names is None else names)
    if len(values) != len(names):
        raise InputError(f"{what} has {len(values)} entries, but there are {len(names)} names.")
    if not isinstance(values, np.ndarray) and any(map(checks.is_labelled, values)):
        if tenors is not None:
            raise InputError(f"{what} has tenors of its own, so leave out tenors=.")
        values, tenors = _merge_curves(values, names, what)
    if tenors is None:
        table = checks.floats(values, what)
        if table.ndim != 1:
            raise InputError(f"{what} has shape {table.shape}, so name its columns with tenors=.")
        return table, names, None
    labels = _tenor_labels(tenors, what)
    table = checks.floats(values, what)
    table = table[:, None] if table.ndim == 1 else table
    if table.shape != (len(names), len(labels)):
        raise InputError(
            f"{what} has shape {table.shape}, but there are {len(names)} names "
            f"and {len(labels)} tenors."
        )
    if len({isinstance(label, date) for label in labels}) > 1:
        raise InputError(f"{what} mixes dates and tenors. Use one or the other.")
    keys: list[Any] = [t if isinstance(t, date) else dates.tenor_years(t) for t in labels]
    order = sorted(range(len(labels)), key=keys.__getitem__)
    return table[:, order], names, tuple(labels[k] for k in order)


def _is_scalar_array(values: Any) -> bool:
    return isinstance(values, np.ndarray) and not values.ndim


def _rows(table: Any) -> tuple[Any, Any]:
    if hasattr(table, "to_numpy"):
        return table.index, table.to_numpy()
    return list(table.keys()), list(table.values())


def _tenor_labels(tenors: Any, what: str) -> list[str | date]:
    tenors = [tenors] if isinstance(tenors, str) or not hasattr(tenors, "__len__") else tenors
    checks.check_count(len(tenors), checks.MAX_TENORS, "tenors")
    labels: list[str | date] = []
    for given in tenors:
        try:
            label = dates.tenor_key(given)
        except InputError as error:
            raise InputError(f"In {what}: {error}") from None
        if label in labels:
            raise InputError(f"The tenor {label} appears more than once in {what}. Keep one.")
        labels.append(label)
    return labels


def _merge_curves(rows: Any, names: Sequence[str], what: str) -> tuple[Any, list[str | date]]:
    """Put `{tenor: value}` rows on shared tenors. A bare number holds at all of them."""
    curves: list[Any] = []
    spellings: dict[tuple[Any, ...], list[str | date]] = {}
    for name, row in zip(names, rows, strict=True):
        where = f"the {what} of {name!r}"
        if not checks.is_labelled(row):
            curves.append(checks.number(row, f"The {what} of {name!r}"))
            continue
        given, values = _rows(row)
        if (key := tuple(given)) not in spellings:
            spellings[key] = _tenor_labels(key, where)
        curves.append(
            {
                tenor: checks.number(value, f"The entry for {tenor} in {where}")
                for tenor, value in zip(spellings[key], values, strict=True)
                if value is not None and value is not np.ma.masked
            }
        )
    tenors = list(dict.fromkeys(tenor for labels in spellings.values() for tenor in labels))
    checks.check_count(len(tenors), checks.MAX_TENORS, "tenors")
    return [
        [curve.get(tenor, np.nan) if isinstance(curve, dict) else curve for tenor in tenors]
        for curve in curves
    ], tenors
