"""Hazard curves on a time axis, their CDS quotes, and the bootstrap from quotes to hazards."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tape
from credit._errors import InputError
from credit._model.basket import Basket
from credit._model.checks import MAX_HAZARD
from credit._model.dates import Tenor, tenor_label
from credit._model.discount import Discounting
from credit._model.legs import Legs
from credit._model.schedule import Clock, Schedule

_QUOTE_ROUNDING = 1e-14
_MAX_STEPS = 200
_LEAST_FOR_THREADS = 200  # names × segments, below which BLAS keeps to one thread anyway


@dataclass(frozen=True)
class Curves:
    """Piecewise-flat hazards of some of a basket's names, with one segment per tenor."""

    names: tuple[str, ...]
    hazard: NDArray[Any]  # names × segments
    recovery: NDArray[Any]
    times: NDArray[Any]  # where each segment starts
    given: NDArray[Any]  # names × segments: whether the name has an entry at that tenor
    tenors: tuple[str | date, ...]
    coupon: NDArray[Any] | None  # per name, where quotes are upfronts and not par spreads
    clock: Clock
    discounting: Discounting
    flat: tuple[Curves, ...] = ()  # per tenor, the flat curves that conventional spreads stand for

    def legs(self, schedules: list[Schedule], **terms: Any) -> Legs:
        return Legs(schedules, self.times, self.discounting.kinks, **terms)

    def log_discount(self, times: NDArray[Any]) -> NDArray[Any]:
        return self.discounting.interpolate(np.atleast_1d(self.discounting.rates), times)

    @property
    def contracts(self) -> Legs:
        """The standard CDS at each tenor."""
        return self.legs([self.clock.schedule(tenor) for tenor in self.tenors])

    def quotes(self, coupon: NDArray[Any] | None) -> NDArray[Any]:
        """By name and tenor, the upfronts at these coupons, or else the par spreads."""
        return _quotes(self.contracts(self.hazard, self.log_discount), self.recovery, coupon)

    def cumulative_hazard(self, times: Any) -> NDArray[Any]:
        """Names × times."""
        lengths = np.diff(self.times, append=np.inf)[:, None]
        return self.hazard @ np.clip(np.asarray(times) - self.times[:, None], 0, lengths)


@dataclass(frozen=True)
class QuoteSlopes:
    """How the quotes of `Curves` move with everything else; zero where there is no quote."""

    hazard: NDArray[Any]  # names × segments × tenors: of each hazard in each quote
    recovery: NDArray[Any]  # names × tenors: of each quote in the recovery, at fixed hazards
    rate: NDArray[Any]  # names × tenors × pillars: of each quote in each rate, likewise
    hedge: NDArray[Any]  # names × tenors: of the quoted contract's value in its own quote


def hazard_curves(
    basket: Basket, rows: NDArray[Any], clock: Clock, discounting: Discounting
) -> Curves:
    """The curves of the names in `rows`, bootstrapped if the basket is quoted."""
    kinds = (basket.hazard, basket.spreads, basket.upfronts)
    table = next(kind for kind in kinds if kind is not None)[rows].reshape(len(rows), -1)
    tenors = basket.tenors or ()
    curves = Curves(
        names=tuple(basket.names[row] for row in rows.tolist()),
        hazard=np.zeros_like(table),
        recovery=basket.recovery[rows],
        times=_segment_starts(tenors, clock),
        given=~np.isnan(table),
        tenors=tenors,
        coupon=None if basket.coupon is None else basket.coupon[rows],
        clock=clock,
        discounting=discounting,
    )
    if basket.conventional:
        flat = tuple(_flat_curves(curves, k, table) for k in range(len(tenors)))
        curves = replace(curves, flat=flat)
        table = np.hstack([each.quotes(curves.coupon) for each in flat])
    if basket.hazard is None:
        with _blas_for(curves):
            _bootstrap(curves, table)
    else:
        curves.hazard[:] = np.take_along_axis(table, owners(curves.given), 1) if tenors else table
    return curves


def _flat_curves(curves: Curves, tenor: int, spreads: NDArray[Any]) -> Curves:
    """The flat hazards at which one tenor's spreads are par spreads."""
    flat = replace(
        curves,
        hazard=np.zeros((len(spreads), 1)),
        times=np.zeros(1),
        given=curves.given[:, [tenor]],
        tenors=(curves.tenors[tenor],),
        coupon=None,
    )
    _bootstrap(flat, spreads[:, [tenor]])
    return flat


def quote_slopes(curves: Curves) -> QuoteSlopes:
    """The slopes of the quotes as they were given."""
    slopes = contract_slopes(curves, curves.coupon)
    if not curves.flat:
        return slopes
    # An upfront and its conventional spread are two quotes of the same flat curve.
    spread = _side_by_side([contract_slopes(each, None) for each in curves.flat])
    upfront = _side_by_side([contract_slopes(each, curves.coupon) for each in curves.flat])
    per_spread = spread.hazard / upfront.hazard
    return QuoteSlopes(
        hazard=slopes.hazard * per_spread,
        recovery=spread.recovery + (slopes.recovery - upfront.recovery) / per_spread[:, 0],
        rate=spread.rate + (slopes.rate - upfront.rate) / per_spread[:, 0, :, None],
        hedge=slopes.hedge * per_spread[:, 0],
    )


def _side_by_side(tenors: list[QuoteSlopes]) -> QuoteSlopes:
    axes = {"hazard": 2, "recovery": 1, "rate": 1, "hedge": 1}
    return QuoteSlopes(
        *(np.concatenate([getattr(each, key) for each in tenors], axes[key]) for key in axes)
    )


def contract_slopes(curves: Curves, coupon: NDArray[Any] | None) -> QuoteSlopes:
    """Differentiate the bootstrap by inverting the tape's Jacobian of quotes in hazards.

    The quotes are upfronts at `coupon`, or else par spreads.
    Names do not affect each other, so one backward sweep per tenor serves them all. Done once,
    this spares a simulation from sweeping through the bootstrap in every bin.
    """
    discounting, given = curves.discounting, curves.given
    legs = curves.contracts

    def quotes(hazard: Any, recovery: Any, rates: Any) -> Any:
        values = legs(hazard, lambda times: discounting.interpolate(rates, times))
        return _quotes(values, recovery, coupon)

    own_rates = np.tile(discounting.rates, (len(given), 1))
    identity = np.eye(len(curves.tenors))
    with _blas_for(curves):
        _, pullback = tape.vjp(quotes, curves.hazard, curves.recovery, own_rates)
        sweeps = [pullback(given * column) for column in identity]
    in_hazard, in_recovery, in_rate = (np.stack(each, axis=1) for each in zip(*sweeps, strict=True))
    shared = identity[owners(given)]  # a name's unquoted segments move with a quoted one
    jacobian = in_hazard @ shared + identity * ~given[:, None, :]
    stuck = np.argwhere(np.abs(np.diagonal(jacobian, axis1=1, axis2=2)) < 1e-200)
    if len(stuck):
        name, tenor = curves.names[stuck[0, 0]], tenor_label(curves.tenors[stuck[0, 1]])
        if curves.recovery[stuck[0, 0]] == 1:
            raise InputError(
                f"{name!r} recovers in full, so its spread is zero at any hazard and it has no "
                "risk to a quote. Give it a recovery below 1, or use price for its hazard Greeks."
            )
        raise InputError(
            f"{name!r} is certain to default before its {tenor} segment, so it has no risk to "
            "that quote. Drop the tenor, or list the name as defaulted."
        )
    _, annuity, settlement = legs(curves.hazard, curves.log_discount)
    hedge = annuity if coupon is None else np.broadcast_to(settlement, given.shape)
    return QuoteSlopes(shared @ np.linalg.inv(jacobian), in_recovery, in_rate, hedge)


def _blas_for(curves: Curves) -> AbstractContextManager[None]:
    """BLAS's threads slow these many modest products down, tenfold on a busy machine."""
    if curves.hazard.size < _LEAST_FOR_THREADS:
        return nullcontext()
    from tape.native import one_blas_thread

    return one_blas_thread()


def _quotes(values: tuple[Any, Any, Any], recovery: Any, coupon: NDArray[Any] | None) -> Any:
    default, annuity, settlement = values
    protection = (1 - recovery)[:, None] * default
    if coupon is None:
        return protection / annuity
    return (protection - coupon[:, None] * annuity) / settlement


def _segment_starts(tenors: tuple[Tenor, ...], clock: Clock) -> NDArray[Any]:
    ends = []
    for tenor in tenors:
        try:
            ends.append(clock.segment_end(tenor))
        except InputError as error:
            raise InputError(f"The basket's tenor {tenor_label(tenor)}: {error}") from None
        if len(ends) > 1 and ends[-1] <= ends[-2]:
            raise InputError(
                f"The basket's tenors {tenors[len(ends) - 2]} and {tenor} end on the same "
                "business day. Drop one."
            )
    return np.array([0.0, *ends[:-1]])


def owners(given: NDArray[Any]) -> NDArray[Any]:
    """The tenor that sets each segment: the name's next entry, or else its last."""
    columns = np.arange(given.shape[1])
    last = np.where(given, columns, 0).max(axis=1, keepdims=True)
    return np.minimum.accumulate(np.where(given, columns, last)[:, ::-1], axis=1)[:, ::-1]


def _bootstrap(curves: Curves, table: NDArray[Any]) -> None:
    """Fill `curves.hazard` tenor by tenor, for all names at once."""
    owner = owners(curves.given)
    for k, tenor in enumerate(curves.tenors):
        rows = np.flatnonzero(curves.given[:, k])
        if not len(rows):
            continue
        legs = curves.legs([curves.clock.schedule(tenor)])
        unknown, target = owner[rows] == k, table[rows, k]
        quote = partial(_trial_quote, curves, legs.at(curves.log_discount), rows, unknown)
        lowest, highest = quote(np.zeros(len(rows))), quote(np.full(len(rows), MAX_HAZARD))
        too_low = target < lowest - _QUOTE_ROUNDING
        for i in np.flatnonzero(too_low | (target >= highest))[:1]:
            bound = lowest[i] if too_low[i] else highest[i]
            raise _infeasible(curves, rows[i], tenor, target[i], bound, too_low[i])
        solved = _solve_rising(quote, target, lowest)
        curves.hazard[rows] = np.where(unknown, solved[:, None], curves.hazard[rows])


def _trial_quote(
    curves: Curves,
    legs: Callable[[NDArray[Any]], tuple[Any, Any, Any]],
    rows: NDArray[Any],
    unknown: NDArray[Any],
    trial: NDArray[Any],
) -> NDArray[Any]:
    values = legs(np.where(unknown, trial[:, None], curves.hazard[rows]))
    coupon = None if curves.coupon is None else curves.coupon[rows]
    return _quotes(values, curves.recovery[rows], coupon)[:, 0]


def _solve_rising(
    quote: Callable[[NDArray[Any]], NDArray[Any]], target: NDArray[Any], at_zero: NDArray[Any]
) -> NDArray[Any]:
    """Secant steps kept inside a bracket, since a distressed quote barely moves with its hazard."""
    low, high = np.zeros_like(target), np.full_like(target, MAX_HAZARD)
    previous, previous_miss = low, at_zero - target
    done = previous_miss >= 0
    trial = np.where(done, 0.0, -2 * previous_miss)
    for _ in range(_MAX_STEPS):
        miss = quote(trial) - target
        low, high = np.where(miss < 0, trial, low), np.where(miss > 0, trial, high)
        done |= (np.abs(miss) <= 2e-15 * np.abs(target)) | (high - low <= 1e-14 * high)
        with np.errstate(all="ignore"):
            step = miss * (trial - previous) / (previous_miss - miss)
        done |= np.abs(step) <= 1e-14 * trial
        if done.all():
            return trial
        previous, previous_miss, proposal = trial, miss, trial + step
        inside = (proposal > low) & (proposal < high)
        bisection = np.minimum((low + high) / 2, 4 * trial)
        trial = np.where(done, trial, np.where(inside, proposal, bisection))
    raise ArithmeticError(f"The bootstrap did not converge for the quotes {target[~done]}.")


def _infeasible(
    curves: Curves, row: int, tenor: Tenor, quote: float, bound: float, too_low: bool
) -> InputError:
    scale, unit = (1e4, " bp") if curves.coupon is None else (100, "% upfront")
    cause, side = (
        ("would need a negative hazard", "lowest") if too_low else ("fits no hazard", "highest")
    )
    if curves.flat:
        unit += " once converted"
    return InputError(
        f"The {tenor_label(tenor)} quote of {curves.names[row]!r}, {quote * scale:.6g}{unit}, "
        f"{cause}. With its shorter quotes and a recovery of {curves.recovery[row]:g}, the {side} "
        f"feasible quote is {bound * scale:.6g}{unit}. Correct or drop the quote."
    )
