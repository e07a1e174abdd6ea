"""A tranche's pool: each name's share of it, and what past defaults have left of the tranche."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks, labels

_ROUNDING = 1e-12  # of the pool


class ByName(Mapping[str, float]):
    """Numbers by name, which can be hashed and cannot be changed, as a contract's terms must."""

    def __init__(self, given: Any, what: str) -> None:
        names = labels.checked_names(list(given.keys()))
        values = labels.by_name(given, names, what)
        self._entries = {
            name: checks.number(value, f"{what}[{name!r}]")
            for name, value in zip(names, values, strict=True)
        }

    def __getitem__(self, name: str) -> float:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self._entries.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


def checked_weights(given: Any) -> tuple[float, ...] | ByName | None:
    if given is None:
        return None
    named = ByName(given, "weights") if checks.is_labelled(given) else None
    values = checks.floats(given if named is None else list(named.values()), "weights")
    if values.ndim != 1:
        raise InputError("weights must be a list with a notional for each name, or a mapping.")
    checks.check_count(len(values), checks.MAX_NAMES, "weights")
    checks.require(
        np.isfinite(values) & (values >= 0),
        values,
        lambda i: f"weights[{int(i) if named is None else list(named)[i]!r}]",
        "a weight is a notional or a share, and must be finite and at least 0",
    )
    if not values.any():
        raise InputError("The weights are all zero. Give at least one name a notional.")
    return tuple(values.tolist()) if named is None else named


def checked_defaults(given: Any) -> tuple[str, ...] | ByName:
    if not checks.is_labelled(given):
        if not isinstance(given, Iterable):
            raise InputError(
                "A tranche needs to know which names have defaulted, so give defaulted as a list "
                f"of names or as {{name: recovery}}, not {given!r:.60}."
            )
        return tuple(dict.fromkeys(map(str, [given] if isinstance(given, str) else given)))
    if not len(given):
        return ()
    recoveries = ByName(given, "defaulted")
    for name, recovery in recoveries.items():
        if not 0 <= recovery <= 1:
            raise InputError(
                f"defaulted[{name!r}] is {recovery:g}; it is that name's recovery, and must lie "
                "between 0 and 1 (40% is 0.4)."
            )
    return recoveries


@dataclass(frozen=True)
class Pool:
    """What is left of a tranche is a new one on the survivors, with a smaller notional."""

    rows: NDArray[Any]  # the basket's names that survive and have a weight
    weights: NDArray[Any]  # of those, adding up to 1
    attachment: float  # as shares of the survivors
    detachment: float
    outstanding: float  # as a share of the tranche's original notional


def surviving_pool(
    attachment: float,
    detachment: float,
    weights: Sequence[float] | Mapping[str, float] | None,
    defaulted: Sequence[str] | Mapping[str, float],
    names: tuple[str, ...],
    recovery: NDArray[Any],
) -> Pool:
    """`names` and `recovery` are the basket's."""
    # A name that has defaulted is no longer quoted, so the basket need not list one whose weight
    # and recovery are both stated.
    settled = defaulted if isinstance(defaulted, Mapping) else {}
    weighted = weights if isinstance(weights, Mapping) else {}
    everyone = (*names, *(name for name in settled if name in weighted and name not in names))
    notionals = _notionals(weights, everyone)
    notionals = notionals / notionals.max()
    shares = notionals / notionals.sum()
    past = labels.positions(everyone, list(defaulted), "the basket") if defaulted else []
    realised = np.array(list(settled.values())) if settled else recovery[past]
    lost, recovered = float(shares[past] @ (1 - realised)), float(shares[past] @ realised)
    shares[past] = 0.0
    rows = np.flatnonzero(shares)
    low, high = max(attachment - lost, 0.0), min(detachment, 1 - recovered) - lost
    if past and (high - low <= _ROUNDING or not len(rows)):
        raise InputError(
            f"Past defaults have lost {lost:.4%} of the pool and recovered {recovered:.4%}, which "
            "uses up the whole tranche. Nothing is left to price."
        )
    left = float(shares.sum()) if past else 1.0
    outstanding = (high - low) / (detachment - attachment)
    # An end that rounding left just inside the pool would count as a kink.
    low, high = low / left * (low > _ROUNDING), high / left if left - high > _ROUNDING else 1.0
    return Pool(rows, shares[rows] / left, low, high, outstanding)


def _notionals(
    weights: Sequence[float] | Mapping[str, float] | None, names: tuple[str, ...]
) -> NDArray[Any]:
    if weights is None:
        return np.ones(len(names))
    if isinstance(weights, Mapping):
        notionals = np.zeros(len(names))
        notionals[labels.positions(names, list(weights), "the basket")] = list(weights.values())
        return notionals
    if len(weights) != len(names):
        raise InputError(
            f"The tranche has {len(weights)} weights, but the basket has {len(names)} names. "
            "Give one for each, or a mapping by name."
        )
    return np.array(weights)
