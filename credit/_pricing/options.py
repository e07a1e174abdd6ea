"""The keyword arguments of `price`, checked."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from datetime import date
from typing import Any

from credit._errors import InputError
from credit._model import checks, dates
from credit._pricing.problem import Settings

ESTIMATORS = ("integrated", "conditional", "smoothed")
_NO_EFFECT_ON_NUMBERS = ("threads", "executor", "progress")


@dataclass(frozen=True)
class Options(Settings):
    """An estimator's settings, and the choices that are made before it runs."""

    valuation_date: date | None = None
    estimator: str | None = None
    check_with: str | None = None

    def __post_init__(self) -> None:
        checks.check_choice(self.greeks, ("adjoint", "forward", "bump", None), "greeks")
        checks.check_choice(self.sampler, ("random", "sobol", None), "sampler")
        checks.check_choice(self.estimator, (*ESTIMATORS, None), "estimator")
        checks.check_choice(self.check_with, (*ESTIMATORS, None), "check_with")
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
        if self.paths is not None and self.paths < self.bins:
            raise InputError(
                f"{self.paths} paths cannot fill {self.bins} bins. Raise paths, or lower bins."
            )

    def recorded(self) -> dict[str, Any]:
        """The options that decide the numbers."""
        return {key: value for key, value in vars(self).items() if key not in _NO_EFFECT_ON_NUMBERS}
