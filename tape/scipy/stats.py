"""`scipy.stats` for Actives."""

from __future__ import annotations

from typing import Any

import scipy.stats

from .._checkpoints.laws import CLASSIC_FORMS
from . import _multivariate, _samples, _univariate, _variables
from ._stand_ins import extends, guarded, mirror


def _adapt(value: Any, title: str) -> Any:
    name = title.rpartition(".")[2]
    if isinstance(value, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        return _univariate.Family(value)
    if name in _samples.STATISTICS:
        ours = extends(value)(_samples.STATISTICS[name])
        ours.__module__ = __name__
        return ours
    if name in CLASSIC_FORMS:
        return _variables.variables_of(value, title)
    return _variables.make_distribution if name == "make_distribution" else guarded(value, title)


multivariate_normal = _multivariate.NormalFamily()
mirror(__name__, _adapt)
