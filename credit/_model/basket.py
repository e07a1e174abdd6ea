"""The names in a basket: their credit curves, recoveries and copula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks, correlation, dates, labels
from credit._model.contracts import MAX_SPREAD, SPREAD_RULE

_CURVE_RANGES = {
    "hazard": (0.0, checks.MAX_HAZARD, "hazards are decimals per year from 0 to 1,000"),
    "spreads": (0.0, MAX_SPREAD, SPREAD_RULE),
    "upfronts": (-1.0, 1.0, "upfronts are decimals between -1 and 1, so 5 points is 0.05"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Basket:
    """Names with their credit curves, recoveries and a Gaussian or t copula. All in decimals.

    hazard: default intensities per year. Per name, a number or a curve `{tenor: hazard}` in
        which each hazard holds up to its tenor and the last holds for ever. The names come as
        a list, a mapping by name, a pandas frame, or an array of names × `tenors`.
    recovery: one number, or one per name. If left out, those that `read_quotes` found, else 0.4.
    correlation: one number for all pairs, or a matrix. A labelled one is matched by name.
    degrees_of_freedom: above 2, for a t copula.
    names: labels for unlabelled data ("1", "2", ... if left out), or a choice from labelled data.
    tenors: the columns of an array of curves, in which NaN means "no entry".
    loadings: names × factors, in place of `correlation`.
    repair: replace an indefinite matrix by the nearest correlation matrix, with a note.
    spreads, upfronts, coupon: quotes in place of `hazard`; see `from_spreads`, `from_upfronts`.
    conventional: the spreads are conventional (quoted) ones, and not par spreads.
    as_of: the date of the quotes. A result notes it if it is not the valuation date.

    The attributes hold the same as read-only arrays, with tenors sorted, so
    `dataclasses.replace` makes a changed copy. `correlation_matrix` is the matrix in use.
    """

    hazard: Any = None
    recovery: Any = None
    correlation: Any = None
    degrees_of_freedom: float | None = None
    _: KW_ONLY
    names: Any = None
    tenors: Any = None
    loadings: Any = None
    repair: bool = False
    spreads: Any = None
    upfronts: Any = None
    coupon: Any = None
    conventional: bool | None = None
    as_of: date | None = None
    correlation_matrix: NDArray[Any] = field(init=False)
    notes: tuple[str, ...] = field(init=False)

    @classmethod
    def from_spreads(
        cls, spreads: Any, recovery: Any = None, correlation: Any = None, **options: Any
    ) -> Basket:
        """From CDS par spreads in decimals, such as `{"A": {"1Y": 0.006, "5Y": 0.01}}`.

        Names may be quoted at different tenors. `price` bootstraps the hazards, since it knows
        the discount curve and the date. `options` are the other arguments of `Basket`.

        With `conventional=True` each spread stands for the upfront that it gives on a flat
        curve, at `coupon=`. If that is left out, it is the nearer of 100 bp and 500 bp.
        """
        return cls(None, recovery, correlation, spreads=spreads, **options)

    @classmethod
    def from_upfronts(
        cls,
        upfronts: Any,
        coupon: Any,
        recovery: Any = None,
        correlation: Any = None,
        **options: Any,
    ) -> Basket:
        """From clean upfronts per unit notional, positive when the buyer pays.

        `coupon` is the running spread that they go with, as a decimal: one, or one per name.
        The rest is as in `from_spreads`.
        """
        return cls(None, recovery, correlation, upfronts=upfronts, coupon=coupon, **options)

    def __post_init__(self) -> None:
        self._take_terms_of_quotes()
        kind = self._check_curves()
        recovery = _per_name(
            0.4 if self.recovery is None else self.recovery, self.names, "recovery"
        )
        # A quote says nothing of the hazard when nothing is lost.
        below_top = recovery <= 1 if kind == "hazard" else recovery < 1
        checks.require(
            (recovery >= 0) & below_top,
            recovery,
            lambda i: f"recovery[{i}], of {self.names[i]!r},",
            "it must be at least 0 and below 1 (40% is 0.4)",
        )
        checks.store(self, recovery=recovery, repair=checks.flag(self.repair, "repair"))
        self._check_coupon()
        self._check_copula()

    def __repr__(self) -> str:
        shown = ", ".join(self.names[:5]) + (", ..." if len(self.names) > 5 else "")
        freedom = self.degrees_of_freedom
        copula = "Gaussian" if freedom is None else f"t({freedom:g})"
        return f"<Basket of {len(self.names)} ({shown}), {copula} copula>"

    def _take_terms_of_quotes(self) -> None:
        """What `read_quotes` found beside the quotes holds unless it is given here."""
        quotes = self.upfronts if self.spreads is None else self.spreads
        if isinstance(quotes, Mapping):
            for term in ("recovery", "as_of", "conventional", "coupon"):
                if getattr(self, term) is None and (term != "coupon" or self.conventional):
                    checks.store(self, **{term: getattr(quotes, term, None)})
        conventional = self.conventional is not None and self.conventional
        checks.store(self, conventional=checks.flag(conventional, "conventional"))
        if self.conventional and self.spreads is None:
            raise InputError("conventional=True applies only to spreads.")
        if self.as_of is not None:
            checks.store(self, as_of=dates.as_date(self.as_of, "as_of"))

    def _check_curves(self) -> str:
        given = [kind for kind in _CURVE_RANGES if getattr(self, kind) is not None]
        if len(given) != 1:
            raise InputError("A Basket takes exactly one of hazard=, spreads= and upfronts=.")
        kind = given[0]
        table, names, tenors = labels.curve_table(
            getattr(self, kind), self.names, self.tenors, kind
        )
        if tenors is None and kind != "hazard":
            raise InputError(
                f"{kind} need tenors: write {{'A': {{'5Y': 0.01}}}}, or add tenors=['5Y']."
            )
        low, high, rule = _CURVE_RANGES[kind]
        good = (table >= low) & (table <= high)
        if tenors is None:
            checks.require(good, table, lambda i: f"{kind}[{i}], of {names[i]!r},", rule)
        else:
            missing = np.isnan(table)
            if missing.all(axis=1).any():
                name = names[missing.all(axis=1).argmax()]
                raise InputError(f"{name!r} has no {kind} at any tenor: all are missing or NaN.")
            checks.require(
                good | missing,
                table,
                lambda i, k: f"The entry for {tenors[k]} in the {kind} of {names[i]!r}",
                rule,
            )
        checks.store(self, names=names, tenors=tenors, **{kind: checks.frozen(table)})
        return kind

    def _check_coupon(self) -> None:
        if self.conventional and self.coupon is None:
            checks.store(self, coupon=standard_coupons(self.spreads, self.tenors))
        if (self.coupon is None) != (self.upfronts is None and not self.conventional):
            raise InputError(
                "upfronts= and coupon= go together: give both or neither. Spreads take a coupon "
                "only with conventional=True."
            )
        if self.coupon is not None:
            checks.store(self, coupon=checked_coupons(self.coupon, self.names, "coupon"))

    def _check_copula(self) -> None:
        if self.degrees_of_freedom is not None:
            freedom = checks.number(self.degrees_of_freedom, "degrees_of_freedom")
            if freedom <= 2:
                raise InputError(
                    f"degrees_of_freedom must be above 2, not {freedom:g}. "
                    "Leave it out for a Gaussian copula."
                )
            checks.store(self, degrees_of_freedom=freedom)
        given = self._given_matrix()
        valid = self.loadings is not None or (
            isinstance(self.correlation, float) and self.correlation >= 0
        )
        used, smallest = (given, None) if valid else correlation.semidefinite(given, self.repair)
        notes = (
            [] if smallest is None else [correlation.repair_note(given, used, smallest, self.names)]
        )
        checks.store(self, correlation_matrix=checks.frozen(used), notes=tuple(notes))

    def _given_matrix(self) -> NDArray[Any]:
        names = self.names
        if self.loadings is not None:
            if self.correlation is not None:
                raise InputError("Give correlation= or loadings=, not both.")
            loadings = checks.floats(labels.by_name(self.loadings, names, "loadings"), "loadings")
            checks.store(self, loadings=checks.frozen(loadings))
            return correlation.from_loadings(loadings, names)
        if self.correlation is None:
            if len(names) > 1:
                raise InputError("Give correlation=, as one number or a matrix, or loadings=.")
            return np.ones((1, 1))
        entries = labels.square_by_name(self.correlation, names, "correlation")
        entries = checks.floats(entries, "correlation")
        if not entries.ndim:
            checks.store(self, correlation=checks.number(entries, "correlation"))
            return correlation.from_number(self.correlation, len(names))
        checks.store(self, correlation=checks.frozen(entries))
        return correlation.from_entries(entries, names)


def standard_coupons(spreads: NDArray[Any], tenors: tuple[dates.Tenor, ...]) -> NDArray[Any]:
    """100 bp or 500 bp for each name: the nearer to its spread at the tenor nearest five years."""
    away = [
        -k if isinstance(t, date) else abs(dates.tenor_years(t) - 5) for k, t in enumerate(tenors)
    ]
    nearest = np.where(np.isnan(spreads), np.inf, away).argmin(axis=1)
    return np.where(spreads[np.arange(len(spreads)), nearest] <= 0.03, 0.01, 0.05)


def checked_coupons(given: Any, names: tuple[str, ...], what: str) -> NDArray[Any]:
    coupon = _per_name(given, names, what)
    rule = "coupons are decimals from 0 to 1, so 100 bp is 0.01"
    good = (coupon >= 0) & (coupon <= 1)
    checks.require(good, coupon, lambda i: f"The coupon of {names[i]!r}", rule)
    return coupon


def _per_name(given: Any, names: tuple[str, ...], what: str) -> NDArray[Any]:
    values = checks.floats(labels.by_name(given, names, what), what)
    if values.shape not in ((), (len(names),)):
        raise InputError(
            f"{what} has shape {values.shape}, but there are {len(names)} names. "
            "Give one number, or one per name."
        )
    return checks.frozen(np.full(len(names), values))
