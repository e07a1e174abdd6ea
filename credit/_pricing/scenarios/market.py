"""A scenario's changes, split into causes. Each comes with its prediction from the Greeks."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks, dates, labels
from credit._model.basket import Basket
from credit._model.curves import owners
from credit._model.discount import DiscountCurve, discounting
from credit._model.schedule import Clock
from credit._pricing.skew.membership import points_on
from credit._report.result import Result
from credit._report.skew import Skew
from credit._text import some
from tape import Estimate

from .shifts import kind_of, shifts_by_name, shifts_by_name_and_tenor, shifts_by_pair


class Cause(NamedTuple):
    basket: Mapping[str, Any]  # the arguments of `Basket` that change
    others: Mapping[str, Any]  # and the fields of `Market`
    predict: Callable[[Result], Estimate] | None = None  # None where there is no Greek


@dataclass(frozen=True)
class Market:
    """All that a scenario can change."""

    basket: Basket
    discount: float | DiscountCurve
    today: date | None
    defaults: Mapping[str, float | None]  # new ones, with any recovery that was stated
    skew: Skew | None

    def under(self, *causes: Cause) -> Market:
        changes = {key: value for cause in causes for key, value in cause.basket.items()}
        others = {key: value for cause in causes for key, value in cause.others.items()}
        try:
            basket = replace(self.basket, **changes) if changes else self.basket
        except InputError as error:
            raise InputError(f"In the scenario: {error}") from None
        return replace(self, basket=basket, **others)

    @property
    def recoveries(self) -> dict[str, float]:
        """Of the new defaults."""
        usual = dict(zip(self.basket.names, self.basket.recovery.tolist(), strict=True))
        return {name: usual[name] if own is None else own for name, own in self.defaults.items()}


def new_date(start: Market, given: Any) -> Cause | None:
    if given is None or (day := dates.as_date(given, "valuation_date")) == start.today:
        return None
    if start.today is None:
        raise InputError("To move the date, the trades need a trade_date.")
    if day < start.today:
        raise InputError(f"The scenario's date {day} is before the valuation date {start.today}.")
    return Cause({}, {"today": day})


def checked_defaults(given: Any, names: tuple[str, ...]) -> dict[str, float | None]:
    if not isinstance(given, Iterable):
        raise InputError(f"defaults must be names, or {{name: recovery}}, not {given!r:.60}.")
    if not checks.is_labelled(given):
        given = dict.fromkeys([given] if isinstance(given, str) else given)
    found: dict[str, float | None] = {}
    for name, recovery in given.items():
        labels.positions(names, [str(name)], "the basket")
        if recovery is not None and not 0 <= checks.number(recovery, f"defaults[{name!r}]") <= 1:
            raise InputError(f"defaults[{name!r}] is {recovery:g}; a recovery is from 0 to 1.")
        found[str(name)] = None if recovery is None else float(recovery)
    return found


def lined_up(new: Any, old: Basket, needed: Collection[str]) -> Basket:
    """Another day's basket on the old one's names. A name that is not `needed` may be missing."""
    if not isinstance(new, Basket):
        raise InputError(f"basket must be a Basket, not {type(new).__name__}.")
    if _described(new) != _described(old):
        raise InputError(
            f"The new basket holds {_described(new)}, but the old one {_described(old)}. "
            "Quote both in one way."
        )
    if new.names == old.names:
        return new
    if missing := [name for name in old.names if name in needed and name not in new.names]:
        raise InputError(f"The new basket lacks {some(missing)}. Add them, or list their defaults.")

    def merged(rows: Callable[[Basket], Iterable[Any]]) -> dict[str, Any]:
        return {n: row for b in (old, new) for n, row in zip(b.names, rows(b), strict=True)}

    correlation = new.correlation
    kept = [k for k, name in enumerate(old.names) if name in new.names]
    if not isinstance(correlation, float):
        moved = [new.names.index(old.names[k]) for k in kept]
        correlation = old.correlation_matrix.copy()
        correlation[np.ix_(kept, kept)] = new.correlation_matrix[np.ix_(moved, moved)]
    curves: dict[str, Any] = {kind_of(new): merged(_curves_by_tenor)}
    return replace(
        new,
        **curves,
        names=old.names,
        tenors=None,
        recovery=merged(lambda each: each.recovery),
        coupon=None if new.coupon is None else merged(lambda each: each.coupon),
        correlation=correlation,
        loadings=None,
        repair=new.repair or len(kept) < len(old.names),  # old rows need not fit the new ones
    )


def new_spreads(old: Basket, new: Basket, shift: Any, factor: Any) -> Cause | None:
    kind, table = kind_of(new), getattr(new, kind_of(new))
    shifts = shifts_by_name_and_tenor(shift, new, "spread_shift", 0.0)
    factors = shifts_by_name_and_tenor(factor, new, "spread_factor", 1.0)
    if kind == "upfronts" and (shifts.any() or (factors != 1).any()):
        raise InputError("The basket is quoted in upfronts. Give the changed ones as basket=.")
    if kind == "hazard" and shifts.any():
        losses = np.where(new.recovery < 1, 1 - new.recovery, np.inf)
        shifts = (shifts.T / losses).T
    table, before = table * factors + shifts, getattr(old, kind)
    same_terms = new.tenors == old.tenors and np.array_equal(new.coupon, old.coupon)
    if same_terms and np.array_equal(table, before, equal_nan=True):
        return None
    after = table
    if new.tenors != old.tenors:
        columns = dict(zip(new.tenors, table.T, strict=True))
        after = np.transpose([columns.get(each, np.nan * table[:, 0]) for each in old.tenors])
    if kind == "hazard" and old.tenors:  # a gap takes the hazard that holds there
        before, after = _without_gaps(before), _without_gaps(after)
    changes = {kind: table, "tenors": new.tenors, "coupon": new.coupon}
    key = "hazard" if kind == "hazard" else "quotes"
    return Cause(changes, {}, partial(first_order, key, np.nan_to_num(after - before)))


def new_recoveries(old: Basket, new: Basket, shift: Any) -> Cause | None:
    recovery = new.recovery + shifts_by_name(shift, new.names, "recovery_shift", 0.0)
    if np.array_equal(recovery, old.recovery):
        return None
    key = "recovery_at_fixed_quotes" if old.hazard is None else "recovery"
    return Cause({"recovery": recovery}, {}, partial(first_order, key, recovery - old.recovery))


def new_correlations(old: Basket, new: Basket, shift: Any) -> Cause | None:
    count, shifts = len(old.names), shifts_by_pair(shift, old.names)
    off_diagonal = 1 - np.eye(count)
    matrix = new.correlation_matrix + shifts * off_diagonal
    moves = matrix - old.correlation_matrix
    if not moves.any() and new.degrees_of_freedom == old.degrees_of_freedom:
        return None
    is_flat = isinstance(new.correlation, float) and not shifts.ndim
    changes = {
        "correlation": new.correlation + float(shifts) if is_flat else matrix,
        "loadings": None,
        "repair": new.repair,
        "degrees_of_freedom": new.degrees_of_freedom,
    }
    if count > 1 and np.ptp(moves[off_diagonal > 0]) < 1e-14:
        return Cause(changes, {}, partial(first_order, "parallel_correlation", moves[0, 1]))
    return Cause(changes, {}, partial(first_order, "correlation", np.triu(moves)))


def with_skew(
    flat: Cause | None, old: Skew, new: Any, shift: Any, defaults: Mapping[str, float]
) -> Cause | None:
    """The cause `flat` moves the basket's correlation, and this adds the base correlations."""
    if not isinstance(new, Skew):
        raise InputError(f"skew must come from calibrate, not {type(new).__name__}.")
    shift = checks.number(shift, "With base correlations, correlation_shift")
    if new is old and not shift and flat is None:
        return None
    moved = replace(new, _shift=shift, _coming_defaults=defaults)
    growth = new._model.factor[0] / old._model.factor[0] - 1

    def correlations(skew: Skew, result: Result) -> NDArray[Any]:
        points = points_on(skew, result.swap, result.basket) or ()
        return np.array([skew._model.at(point).correlation + skew._shift for point in points])

    def predict(result: Result) -> Estimate:
        if result._by_point is None:
            return flat.predict(result) if flat and flat.predict else Estimate(0.0)
        hazard = np.nan_to_num(result.hazard).reshape(result.greeks["hazard"].shape)
        moves = correlations(moved, result) - correlations(old, result)
        return (result._by_point * moves).sum() + first_order("hazard", growth * hazard, result)

    return Cause(flat.basket if flat else {}, {"skew": moved}, predict)


def new_rates(
    start: Market, given: Any, shift: Any, today: date | None
) -> tuple[Any, Cause | None]:
    """The discounting on the scenario's day, and as a cause that can be tried on the first day."""
    shift = checks.number(shift, "rate_shift")
    if given is None and not shift:
        return start.discount, None
    clock, move = Clock(start.today), np.array(shift)
    if given is None:
        alone = final = _shifted(start.discount, shift, start.today)
    else:
        final = _shifted(given, shift, today)
        if isinstance(given, DiscountCurve) and any(isinstance(p, date) for p in given.pillars):
            curve = discounting(given, Clock(today))  # by terms, so that it serves on either day
            given = DiscountCurve(curve.times.tolist(), zero_rates=curve.rates.tolist())
        alone = _shifted(given, shift, start.today)
        before, after = discounting(start.discount, clock), discounting(given, clock)
        change = -after.log_discount(after.rates, before.times) / before.times - before.rates
        if before.slopes is not None:
            change = np.linalg.lstsq(before.slopes, change, rcond=None)[0]
        move = move + (change if before.rates.ndim else change[0])
        if final == start.discount:
            return final, None
    return final, Cause({}, {"discount": alone}, partial(first_order, "rate", move))


def first_order(key: str, move: Any, result: Result) -> Estimate:
    """A Greek that does not exist spoils the prediction only if its input moves."""
    return result.greeks[key].map(lambda greek: np.where(move == 0, 0.0, greek * move).sum())


def _shifted(discount: Any, shift: float, today: date | None) -> float | DiscountCurve:
    if not isinstance(discount, DiscountCurve):
        return checks.number(discount, "discount (a rate or a DiscountCurve)") + shift
    if not shift:
        return discount
    if discount.par_rates is not None:
        return replace(discount, par_rates=np.add(discount.par_rates, shift).tolist())
    is_dated = any(isinstance(pillar, date) for pillar in discount.pillars)
    rates = discounting(discount, Clock((discount.as_of or today) if is_dated else today)).rates
    return replace(discount, zero_rates=(rates + shift).tolist(), discount_factors=None)


def _described(basket: Basket) -> str:
    if basket.hazard is None:
        return "conventional " * bool(basket.conventional) + kind_of(basket)
    return "hazard curves" if basket.tenors else "flat hazards"


def _curves_by_tenor(basket: Basket) -> Iterable[Any]:
    table = getattr(basket, kind_of(basket))
    if basket.tenors is None:
        return table
    return ({t: x for t, x in zip(basket.tenors, row, strict=True) if x == x} for row in table)


def _without_gaps(hazard: NDArray[Any]) -> NDArray[Any]:
    return np.take_along_axis(hazard, owners(~np.isnan(hazard)), 1)
