"""The keyword arguments of `price`, checked."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from datetime import date
from typing import Any

from credit._errors import InputError
from credit._estimators.problem import Outcome, Settings
from credit._model import checks, dates
from credit._report.skew import Skew

ESTIMATORS = ("integrated", "conditional", "smoothed", "boundary")
DEFAULT_PATHS = 100_000
_MAX_BINS_WITH_A_TARGET = 256
_MAX_PATHS_IN_A_BIN = 2**30
_NO_EFFECT_ON_NUMBERS = ("threads", "executor", "progress")


@dataclass(frozen=True)
class Options(Settings):
    """An estimator's settings, and the choices that are made before it runs."""

    valuation_date: date | None = None
    estimator: str | None = None
    check_with: str | None = None
    skew: Skew | None = None

    def __post_init__(self) -> None:
        checks.check_choice(self.greeks, ("adjoint", "forward", "bump", None), "greeks")
        checks.check_choice(self.sampler, ("random", "sobol", None), "sampler")
        checks.check_choice(self.estimator, (*ESTIMATORS, None), "estimator")
        checks.check_choice(self.check_with, (*ESTIMATORS, None), "check_with")
        if not isinstance(self.skew, Skew | None):
            raise InputError(f"skew must come from calibrate, not {type(self.skew).__name__}.")
        checked: dict[str, Any] = {
            "bins": checks.whole(self.bins, "bins", 2),
            "seed": secrets.randbits(32)
            if self.seed is None
            else checks.whole(self.seed, "seed", 0),
            "date_width": checks.positive(self.date_width, "date_width"),
            "rank_width": checks.positive(self.rank_width, "rank_width"),
        }
        for name in ("paths", "threads"):
            if getattr(self, name) is not None:
                checked[name] = checks.whole(getattr(self, name), name, 1)
        for name in ("target_error", "time_limit"):
            if getattr(self, name) is not None:
                checked[name] = checks.positive(getattr(self, name), name)
        if self.valuation_date is not None:
            checked["valuation_date"] = dates.as_date(self.valuation_date, "valuation_date")
        checks.store(self, **checked)
        self._check_sample()

    def _check_sample(self) -> None:
        if self.seed >= 2**64:
            raise InputError(f"seed must be below 2**64, not {self.seed}.")
        paths = self.paths or DEFAULT_PATHS
        checks.check_count(paths, _MAX_PATHS_IN_A_BIN * self.bins, "paths")
        if (self.target_error or self.time_limit) and self.bins > _MAX_BINS_WITH_A_TARGET:
            raise InputError(
                f"A target_error or a time_limit needs bins={_MAX_BINS_WITH_A_TARGET} or fewer."
            )
        if paths < self.bins:
            raise InputError(
                f"{paths} paths cannot fill {self.bins} bins. Raise paths, or lower bins."
            )

    def of_the_numbers(self) -> dict[str, Any]:
        """The options that the numbers depend on."""
        left_out = (*_NO_EFFECT_ON_NUMBERS, *["skew"] * (self.skew is None))
        return {key: value for key, value in vars(self).items() if key not in left_out}

    def repeating(self, outcome: Outcome) -> dict[str, Any]:
        """The options that give the numbers of `outcome` again."""
        kept = self.of_the_numbers()
        if self.time_limit is not None and outcome.sampler in ("random", "sobol"):
            # A clock does not repeat, but the count of paths that it allowed does.
            kept |= {"paths": outcome.paths, "time_limit": None, "target_error": None}
        return kept
