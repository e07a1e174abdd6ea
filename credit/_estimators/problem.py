"""What an estimator is given and what it returns.

Everything here is per unit notional, for the protection buyer, over the surviving names, in
years from the valuation date. `price` translates to and from the user's terms.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tape
from credit._model.discount import Pillars


@dataclass(frozen=True)
class Market:
    """Curves as functions of the inputs, so their entries may be `tape.Active`."""

    hazard: Any  # names × segments
    recovery: Any  # names
    log_discount: Callable[[NDArray[Any]], Any]  # at plain times


@dataclass(frozen=True)
class MarketOf:
    """The map from inputs to curves. It holds no market data, so it serves any day's inputs."""

    pillars: Pillars

    def __call__(self, inputs: Mapping[str, Any]) -> Market:
        log_discount = functools.partial(self.pillars.log_discount, inputs["rate"])
        return Market(inputs["hazard"], inputs["recovery"], log_discount)


@dataclass(frozen=True)
class Cashflows:
    """Both legs as functions of the trigger time τ, in plain arrays with one entry per period.

    Period k runs from `edges[k]` to `edges[k + 1]`, with `edges[0] = 0` and `edges[-1]` the end
    of protection. If τ is past its end, it pays `spread[k] * fraction[k]` at `payment[k]`. If τ
    is inside it, the loss and `spread[k] * (accrued[k] + accrual_rate[k] * (τ - edges[k]))` are
    paid at τ; both accrual terms are zero for a swap without accrued premium.
    """

    edges: NDArray[Any]
    payment: NDArray[Any]
    fraction: NDArray[Any]
    spread: NDArray[Any]
    accrued: NDArray[Any]
    accrual_rate: NDArray[Any]


@dataclass(frozen=True)
class Layer:
    """A tranche's place in its pool. Each sliver of it pays `Cashflows`, with a loss of 1 when
    losses reach it from the bottom, and of 0 when recoveries reach it from the top."""

    weights: NDArray[Any]  # by name, adding up to 1
    attachment: float
    detachment: float
    # For the integrated estimator, where it needs a lattice of losses: its size, and whether
    # this run is to give the pairs' Greeks.
    units: int = 128
    pairs: bool = True

    def spreads(self, recovery: Any) -> list[tuple[Any, float, float]]:
        """For losses and then recoveries: each name's size, and the tranche's two ends."""
        return [
            (self.weights * (1 - recovery), self.attachment, self.detachment),
            (self.weights * recovery, 1 - self.detachment, 1 - self.attachment),
        ]

    def can_retire(self, recovery: NDArray[Any]) -> bool:
        return bool(self.weights @ recovery >= 1 - self.detachment)

    def at_once(self, recovery: Any) -> list[Any]:
        """The shares of the tranche that each name's default alone would lose, and would retire."""
        spreads = self.spreads(recovery)
        return [np.clip((sizes - low) / (high - low), 0.0, 1.0) for sizes, low, high in spreads]


@dataclass(frozen=True)
class Problem:
    """One or more ranks of a swap on a basket, with the inputs that get Greeks."""

    ranks: tuple[int, ...]  # 1 is the first default among the survivors
    cashflows: Cashflows
    correlation: NDArray[Any]  # names × names, valid but perhaps singular
    degrees_of_freedom: float | None
    hazard_times: NDArray[Any]  # where each segment starts; the first at 0, the last never ends
    discount_times: NDArray[Any]  # `log_discount` is linear between these
    inputs: Mapping[str, NDArray[Any]]  # all that gets a Greek, but for the correlation
    market: MarketOf  # from `inputs`, on the tape
    layer: Layer | None = None  # for a tranche, whose one rank is 1

    @property
    def exposure(self) -> NDArray[np.float64]:
        """The years of protection in each segment: the cumulative hazard is hazard @ exposure."""
        end = self.cashflows.edges[-1]
        return np.diff(np.minimum(self.hazard_times, end), append=end)


@dataclass(frozen=True)
class Settings:
    """How to run an estimator; see `credit.price`."""

    paths: int | None = None
    bins: int = 20
    seed: int = 0
    greeks: str | None = "adjoint"
    sampler: str | None = None
    threads: int | None = None
    executor: Executor | None = None
    target_error: float | None = None
    time_limit: float | None = None
    date_width: float = 0.1
    rank_width: float = 0.05
    progress: Callable[[float], None] | None = None


@dataclass(frozen=True)
class RankOutcome:
    """`value` is protection less premium, and `annuity` the premium leg at a spread of 1."""

    value: tape.Estimate
    protection: tape.Estimate
    annuity: tape.Estimate
    trigger_probability: tape.Estimate
    # Of `value`: one per key of `Problem.inputs`, and "pairs" in the order of
    # `pair_order`. Empty without Greeks. NaN where a Greek does not exist.
    greeks: Mapping[str, tape.Estimate]


@dataclass(frozen=True)
class Outcome:
    """An estimator's results, one per rank, and how it got them."""

    ranks: tuple[RankOutcome, ...]
    estimator: str
    sampler: str  # "random", "sobol" or "quadrature"
    paths: int
    stopped_by: str  # "paths", "target_error" or "time_limit"
    notes: tuple[str, ...] = ()
    recorded: Callable[[], tape.Tape] | None = None  # put off, since a tape costs a millisecond


@functools.lru_cache(maxsize=8)
def pair_order(names: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The first and the second name of each pair. Shared between calls, so read-only."""
    first, second = np.triu_indices(names, 1)
    first.flags.writeable = second.flags.writeable = False
    return first, second


def pair_numbers(first: NDArray[Any], second: NDArray[Any], names: int) -> NDArray[Any]:
    """For each entry of the matrix its pair's number, or one past the last where it has none."""
    numbers = np.full((names, names), len(first))
    numbers[first, second] = numbers[second, first] = np.arange(len(first))
    return numbers
