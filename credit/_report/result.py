"""What `price` and `risk` return."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from credit._model.basket import Basket
from credit._model.contracts import Swap
from credit._model.dates import tenor_label
from credit._model.discount import DiscountCurve
from credit._report.skew import SKEW_GREEKS
from credit._report.tables import Figure, Tabular
from tape import Estimate

if TYPE_CHECKING:
    from tape import Tape

PRICE_UNITS = {
    "value": "money",
    "protection": "money",
    "annuity": "money per unit of spread",
    "par_spread": "decimal per year",
    "clean": "money",
    "accrued": "money",
    "cash": "money",
    "trigger_probability": "probability",
}
INDEX_UNITS = {
    "index_hedge": "notional of index protection to buy",
    "index_delta": "index notional per unit of the tranche's",
}
_GREEK_INPUTS = {
    "correlation_by_name": "correlation",
    "parallel_correlation": "correlation",
    "quotes": "quote",
    "tranche_quotes": "quote",
    "base_correlation": "correlation",
    "recovery_at_fixed_quotes": "recovery",
}


@dataclass(frozen=True, eq=False)
class Check:
    """How far a second estimator, on other random numbers, lies from the first.

    result: the second estimator's own.
    distance: first less second, in standard errors of that difference, for "value",
        "protection", "annuity" and every Greek, each in its own shape.
    largest: the greatest of those in size.
    threshold: what chance alone lets `largest` pass in at most 1 run of 100.
    """

    result: Result
    distance: Mapping[str, Any]
    largest: float
    threshold: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Tabular):
    """A swap's value and Greeks, each a `tape.Estimate`. Amounts are in money (times notional).

    value: to the swap's holder on the valuation date. For a buyer with one spread it is
        `protection - spread * annuity`.
    protection, annuity: the two legs, both positive; the annuity is per unit of spread, and
        net of the accrual rebate.
    par_spread: the running spread, as a decimal, at which the value is zero. That and the value
        are net of a tranche's own `upfront` while it is still to be paid.
    clean, accrued, cash: at settlement (T+3), the upfront that the holder pays, the accrued
        premium that it gets back, and their difference.
    trigger_probability: that the swap triggers by maturity, or that a tranche takes a loss.
    greeks: plain derivatives of `value` with names on the first axis; see docs/pricing.md.
        NaN marks one that does not exist or that the estimator cannot give, and `notes` says why.
    hazard, hazard_times: the hazards used (names × segments, NaN for a name that plays no
        part), and the years at which the segments start. `tenors` label them.
    estimator, sampler, paths, stopped_by: how it was worked out, and whether "paths",
        "target_error" or "time_limit" ended the run.
    check: the comparison that `check_with=` asked for.

    `price(result.swap, result.basket, result.discount, **result.settings)` repeats the run.
    """

    value: Estimate
    protection: Estimate
    annuity: Estimate
    par_spread: Estimate
    clean: Estimate
    accrued: Estimate
    cash: Estimate
    trigger_probability: Estimate
    greeks: Mapping[str, Estimate]
    maturity: float | date
    hazard: NDArray[Any]
    hazard_times: NDArray[Any]
    estimator: str
    sampler: str
    paths: int
    stopped_by: str
    notes: tuple[str, ...]
    swap: Swap
    basket: Basket
    discount: float | DiscountCurve
    settings: Mapping[str, Any]
    check: Check | None = None
    _recorded: Callable[[], Tape] | None = None
    _jumps: Estimate | None = None  # to default, of the names at risk, where the run gave them
    _by_point: Estimate | None = None  # on a skew, the Greeks to its own two base correlations

    @property
    def names(self) -> tuple[str, ...]:
        """The basket's names, in the order of every Greek's first axis."""
        return self.basket.names

    @property
    def tenors(self) -> tuple[str | date, ...] | None:
        """The basket's tenors, or None where each name has one flat hazard."""
        return self.basket.tenors

    @property
    def tape(self) -> Tape | None:
        """What the estimator recorded, to inspect. None for a CDS or a result read from a file."""
        return None if self._recorded is None else self._recorded()

    @property
    def _nth(self) -> int:
        return getattr(self.swap, "nth", 1)

    def _figures(self) -> Iterable[Figure]:
        return figures(self).values()

    def _caption_and_notes(self) -> tuple[str, tuple[str, ...]]:
        return f"{self.basket!r}"[1:-1] + f": {self.estimator}, {self.paths:,} points", self.notes

    def __getstate__(self) -> dict[str, Any]:
        """A tape refers to the code that it recorded, so a pickled result leaves it behind."""
        return {**vars(self), "_recorded": None}

    def __repr__(self) -> str:
        legs = ("value", "protection", "annuity", "par_spread")
        paths = f", {self.paths:,} points ({self.sampler})" if self.paths else ""
        lines = [f"Result for {self.basket!r}: {self.estimator}{paths}"]
        lines += [f"{leg:<11} {getattr(self, leg)}" for leg in legs]
        lines.append(f"{'greeks':<11} {', '.join(self.greeks) or 'none'}")
        return "\n  ".join(lines + [f"Note: {note}" for note in self.notes])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Risk(Tabular):
    """A desk's risk figures for the swap's holder, each a `tape.Estimate` in its `units`.

    result: the price and the plain Greeks behind them.
    tenors: the basket's, or the swap's maturity where each name has one flat hazard.
    cs01: names × tenors, for a rise of 1 bp in that spread alone (par, or conventional if
        so quoted).
    hedge: names × tenors, the notionals of the single-name CDS that cancel every CS01.
        Positive means buy protection.
    hedge_coupon: by name, the running spread of those CDS; None where each pays its par spread.
    jump_to_default: by name, the change in value if it defaults now.
    hedged_jump_to_default: the same for the swap and that name's hedges together.
    recovery: by name, for a rise of 0.01 with quotes held fixed.
    correlation, correlation_by_name, parallel_correlation: for a rise of 0.01 in one pair
        (names × names), in all the pairs of one name, and in all pairs.
    rate: for a rise of 1 bp in the flat rate or each pillar, with quotes held fixed.
    index_hedge: for a tranche, the notional of protection on its whole pool that cancels a rise
        of 1 bp in every spread. Positive means buy. None for any other contract.
    index_delta: the size of that hedge for each unit of the tranche's outstanding notional.
    """

    result: Result
    tenors: tuple[str | date, ...]
    cs01: Estimate
    hedge: Estimate
    hedge_coupon: NDArray[Any] | None
    jump_to_default: Estimate
    hedged_jump_to_default: Estimate
    recovery: Estimate
    correlation: Estimate
    correlation_by_name: Estimate
    parallel_correlation: Estimate
    rate: Estimate
    index_hedge: Estimate | None = None
    index_delta: Estimate | None = None

    units: ClassVar[Mapping[str, str]] = {
        "cs01": "money per bp of par spread",
        "hedge": "notional of CDS protection to buy",
        "jump_to_default": "money",
        "hedged_jump_to_default": "money",
        "recovery": "money per recovery point",
        "correlation": "money per correlation point",
        "correlation_by_name": "money per correlation point",
        "parallel_correlation": "money per correlation point",
        "rate": "money per bp of zero or par rate",
    }

    @property
    def names(self) -> tuple[str, ...]:
        """The basket's names, in the order of every figure's first axis."""
        return self.result.names

    @property
    def _all_units(self) -> dict[str, str]:
        return {**self.units, **(INDEX_UNITS if self.index_delta is not None else {})}

    def _figures(self) -> Iterable[Figure]:
        return figures(self).values()

    def _caption_and_notes(self) -> tuple[str, tuple[str, ...]]:
        return self.result._caption_and_notes()

    def __repr__(self) -> str:
        lines = [f"{self.result!r}\nRisk, summed over names, tenors and pillars"]
        for key in ("cs01", "hedge", "recovery", "parallel_correlation", "rate"):
            figure = getattr(self, key)
            try:
                total = str(figure.sum())
            except ValueError:  # read from a file, so without the bins that a sum's error needs
                total = f"{np.sum(figure.mean):.6g}"
            lines.append(f"{key:<21} {total} {self.units[key]}")
        if self.index_delta is not None:
            lines += [f"{key:<21} {getattr(self, key)} {unit}" for key, unit in INDEX_UNITS.items()]
        return "\n  ".join(lines)


def result_of(subject: Result | Risk) -> Result:
    return subject.result if isinstance(subject, Risk) else subject


def figures(subject: Result | Risk) -> dict[str, Figure]:
    """The price, and then a result's plain Greeks or a risk report's scaled ones."""
    result = result_of(subject)
    found = {key: (unit, getattr(result, key)) for key, unit in PRICE_UNITS.items()}
    if isinstance(subject, Risk):
        found |= {key: (unit, getattr(subject, key)) for key, unit in subject._all_units.items()}
    else:
        found |= {key: (greek_unit(key), greek) for key, greek in result.greeks.items()}
    return labelled_figures(found | skew_figures(result), result, subject.tenors, result._nth)


def greek_unit(key: str) -> str:
    return f"money per unit of {_GREEK_INPUTS.get(key, key)}"


def labelled_figures(
    found: Mapping[str, tuple[str, Estimate]],
    result: Result,
    tenors: Iterable[str | date] | None,
    nth: int | None,
    skew: Any = None,
) -> dict[str, Figure]:
    """Units and Estimates by measure, with the names and pillars of the result's market."""
    columns = tuple(map(tenor_label, tenors or ()))
    curve = result.discount
    pillars = tuple(map(tenor_label, curve.pillars)) if isinstance(curve, DiscountCurve) else ()
    skew = skew or result.settings.get("skew")

    def labels(key: str) -> tuple[tuple[str, ...], int | None, tuple[str, ...]]:
        if key in (*SKEW_GREEKS, "tranche_hedge"):
            return skew._labels(key), nth, ()
        return ((), nth, pillars) if key == "rate" else (result.names, nth, columns)

    return {key: Figure(key, unit, each, *labels(key)) for key, (unit, each) in found.items()}


def skew_figures(priced: Any) -> dict[str, tuple[str, Estimate]]:
    """The Greeks to tranche quotes of a `Result` or a `Book`, with the hedges that cancel them."""
    if SKEW_GREEKS[0] not in priced.greeks:
        return {}
    found = {key: (greek_unit(key), priced.greeks[key]) for key in SKEW_GREEKS}
    hedges = priced.settings["skew"].hedges(priced)
    return found | {"tranche_hedge": ("notional of tranche protection to buy", hedges)}
