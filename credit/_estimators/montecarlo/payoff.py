"""The swap on one path: the paper's steps, and the same given that the swap triggers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import tape

from .defaults import Marginals, blend_widths, blended_recovery, neighbours
from .legs import Cells, Legs
from .terms import Terms

_LEAST_PROBABILITY = 1e-300


class Prepared(NamedTuple):
    factor: Any  # with the common direction as one more row, when conditioning
    marginals: Marginals
    recovery: Any
    legs: Legs
    horizon: Any  # a name whose latent variable is above it defaults too late to matter
    blends: Any  # the width of each pair's blend, or None if they are all alike
    loading: Any = None
    thresholds: Any = None  # a name has defaulted by the end if its latent variable is below


class Payoff:
    """`prepare` and two payoffs for a `tape.Simulation`."""

    def __init__(self, terms: Terms) -> None:
        self._terms, self._copula = terms, terms.copula
        self._rank_width, self._conditions = terms.rank_width, terms.conditions
        certain = terms.conditions and not terms.jumps_to_default
        self._cells = Cells(terms.cashflows, terms.discount_times, terms.widest, certain=certain)

    def prepare(self, inputs: Mapping[str, Any]) -> Prepared:
        terms, cells, copula = self._terms, self._cells, self._copula
        market, constants = terms.market(inputs), dict(terms.constants)
        spread, width = (
            constants[key] if key in constants else tape.stop_gradient(inputs[key])
            for key in ("spread", "date_width")
        )
        marginals = Marginals(market.hazard, terms.hazard_times)
        factor = copula.factor(inputs["pairs"])
        legs = Legs(cells, market.log_discount, spread, width)
        # The latest default that a trigger can be blended with, and a margin for rounding.
        latest = cells.last * math.exp(min(self._rank_width or 0.0, 20.0) + 1e-3)
        horizon = tape.stop_gradient(copula.quantile(marginals.probability(latest)))
        blends = None
        if terms.narrows and terms.rank_width is not None:
            blends = blend_widths(
                tape.stop_gradient(inputs["pairs"]), copula.names, terms.rank_width
            )
        shared = marginals, market.recovery, legs, horizon, blends
        if not self._conditions:
            return Prepared(factor, *shared)
        loading, direction = copula.common_direction(factor)
        thresholds = copula.quantile(marginals.probability(cells.end))
        factor = np.concatenate([factor, direction[None]])
        return Prepared(factor, *shared, loading, thresholds)

    def results(self, p: Prepared, z: Any) -> dict[str, list[Any]]:
        """The value and the legs of each rank."""
        found: dict[str, list[Any]] = {
            "value": [],
            "protection": [],
            "annuity": [],
            "triggered": [],
        }
        for rank, (latent, scale, order, chance) in self._scenarios(p, z, self._terms.ranks):
            protection, premium, annuity, triggered = self._paid(p, rank, latent, scale, order)
            if chance is not None:
                _, all_premium, all_annuity, _ = p.legs.untriggered()
                premium = all_premium + chance * (premium - all_premium)
                annuity = all_annuity + chance * (annuity - all_annuity)
                protection, triggered = chance * protection, chance
            amounts = protection - premium, protection, annuity, triggered
            for each, amount in zip(found.values(), amounts, strict=True):
                each.append(amount)
        return found

    def jumps(self, p: Prepared, z: Any) -> Any:
        """For each name, the gain in value were it to default now.

        If it is among the first n - 1 defaults anyway, nothing changes. Otherwise the default
        that was number n - 1 becomes the trigger.
        """
        (rank,) = self._terms.ranks
        ((_, (latent, scale, order, chance)),) = self._scenarios(p, z, [rank - 1])
        sooner, later = (self._paid(p, each, latent, scale, order) for each in (rank - 1, rank))
        gain = (sooner[0] - sooner[1]) - (later[0] - later[1])
        is_early = np.any(order[: rank - 1, None] == np.arange(self._copula.names), axis=0)
        return np.where(is_early, 0.0, gain if chance is None else gain * chance)

    def _scenarios(self, p: Prepared, z: Any, ranks: Any) -> Any:
        """For each rank: the latent normals, their scale, the order of defaults, and its weight."""
        normals, scale = self._copula.split(z)
        latent = p.factor @ normals
        if not self._conditions:
            order = self._order(p, latent, scale)
            yield from ((rank, (latent, scale, order, None)) for rank in ranks)
            return
        latent, common = latent[:-1], latent[-1]
        # The swap triggers when `common` is below the nth largest of the names' limits for it.
        margins = latent - (p.thresholds if scale is None else p.thresholds * scale)
        nearest = np.argsort(tape.stop_gradient(margins))
        for rank in ranks:
            chance = tape.norm_cdf(common - margins[nearest[rank - 1]] / p.loading)
            redrawn = tape.norm_ppf(np.maximum(tape.norm_cdf(common) * chance, _LEAST_PROBABILITY))
            moved = latent + p.loading * (redrawn - common)
            yield rank, (moved, scale, self._order(p, moved, scale), chance)

    def _order(self, p: Prepared, latent: Any, scale: Any) -> Any:
        """Few names default in time to matter, which shows in Z; the others come last, as a tie."""
        horizon = p.horizon if scale is None else p.horizon * tape.stop_gradient(scale)
        matters = tape.stop_gradient(latent) < horizon
        times = p.marginals.times(self._copula.log_survival(latent, scale), lambda each: each)
        return np.argsort(tape.stop_gradient(np.where(matters, times, np.inf)))

    def _paid(self, p: Prepared, rank: int, latent: Any, scale: Any, order: Any) -> tuple[Any, ...]:
        # The few times that matter are computed again, so that the way back skips all the others.
        places = neighbours(rank, self._copula.names, self._rank_width is not None)
        names = order[places.start : places.stop] if len(places) > 1 else order[rank - 1]
        time = p.marginals.times(
            self._copula.log_survival(latent[names], scale), lambda each: each[names]
        )
        recovery = p.recovery[names]
        if self._rank_width is not None and len(places) > 1:
            centre = places.index(rank - 1)

            def width(near: int) -> Any:
                return (
                    self._rank_width if p.blends is None else p.blends[names[centre], names[near]]
                )

            recovery, time = blended_recovery(time, recovery, centre, width), time[centre]
        per_loss, *others = p.legs.at(time)
        return per_loss * (1.0 - recovery), *others
