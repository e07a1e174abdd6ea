"""`multivariate_normal`: its density in any dimension, and its distribution function in two."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.stats

from .._checkpoints.builtin import cholesky, norm_cdf
from .._core.active import ActiveArray, plain
from .._core.operation import REQUIRE, STOP_GRADIENT
from .._core.trees import map_leaves
from .._numpy.bivariate import BIVARIATE_CDF
from .._numpy.draws import correlated_normals
from ._stand_ins import StandIn, floats, holds_actives, on_plain, refuse

_TITLE = "scipy.stats.multivariate_normal"
_SCIPYS = scipy.stats.multivariate_normal


class FrozenNormal(StandIn):
    _title = _TITLE

    def __init__(
        self,
        mean: Any = None,
        cov: Any = 1,
        allow_singular: bool = False,
        *rest: Any,
        **options: Any,
    ) -> None:
        self._is_active, self._allows_singular = holds_actives(mean, cov), allow_singular
        if self._is_active:
            # SciPy goes on reading an array of means, and so sees later changes to it.
            is_kept = mean is None or (type(mean) is ActiveArray and mean.dtype == float)
            mean, cov = mean if is_kept else floats(mean), floats(cov)
        # SciPy checks the parameters, and says what the dimension is.
        self._frozen = _SCIPYS(*map_leaves(plain, (mean, cov)), allow_singular, *rest, **options)
        self.dim = size = self._frozen.dim
        self.mean, self.cov = self._frozen.mean, self._frozen.cov
        if holds_actives(mean):
            self.mean = np.reshape(mean, size)
        if holds_actives(cov):
            self.cov = cov if cov.ndim == 2 else cov * np.eye(size)
        self._is_made = True

    def _scipys(self) -> Any:
        return self._frozen

    def _offsets(self, x: Any) -> Any:
        x = floats(x)
        return (np.expand_dims(x, -1) if self.dim == 1 and x.ndim < 2 else x) - self.mean

    def logpdf(self, x: Any) -> Any:
        if not holds_actives(self, x):
            return self._frozen.logpdf(x)
        lower = np.tril(self.cov)  # the triangle that SciPy reads
        factor = cholesky(lower + np.tril(lower, -1).T)
        squares = np.sum(np.square(self._offsets(x) @ np.linalg.inv(factor).T), axis=-1)
        volume = np.sum(np.log(np.diagonal(factor))) + 0.5 * self.dim * math.log(2 * math.pi)
        return np.squeeze(-0.5 * squares - volume)

    def pdf(self, x: Any) -> Any:
        return np.exp(self.logpdf(x)) if holds_actives(self, x) else self._frozen.pdf(x)

    def cdf(self, x: Any, *, lower_limit: Any = None, **options: Any) -> Any:
        if not holds_actives(self, x, lower_limit):
            return self._frozen.cdf(x, lower_limit=lower_limit, **options)
        if self.dim > 2:
            refuse(
                f"{_TITLE}.cdf in {self.dim} dimensions",
                "Integrate the bivariate function over the other variables with quad.",
            )
        deviations = np.sqrt(np.diagonal(self.cov))
        ends = [(x, 1.0)] if lower_limit is None else [(x, 1.0), (lower_limit, -1.0)]
        corners = [(self._offsets(end) / deviations, sign) for end, sign in ends]
        if self.dim == 1:
            return np.squeeze(sum(sign * norm_cdf(z) for z, sign in corners))
        rho = 0.5 * (self.cov[0, 1] + self.cov[1, 0]) / (deviations[0] * deviations[1])
        message = "The input matrix must be symmetric positive semidefinite."
        REQUIRE(np.abs(STOP_GRADIENT(rho)) <= 1 + 1e-12, error=ValueError, message=message)
        rho = np.where(np.abs(STOP_GRADIENT(rho)) > 1.0, np.sign(STOP_GRADIENT(rho)), rho)
        terms = (
            sign * other_sign * BIVARIATE_CDF(z[..., 0], other[..., 1], rho)
            for z, sign in corners
            for other, other_sign in corners
        )
        return np.squeeze(sum(terms))

    def logcdf(self, x: Any, **options: Any) -> Any:
        if not holds_actives(self, x, options):
            return self._frozen.logcdf(x, **options)
        return np.log(self.cdf(x, **options))

    def rvs(self, size: Any = 1, random_state: Any = None) -> Any:
        """The same numbers as SciPy draws, which are NumPy's."""
        if not self._is_active:
            return on_plain(self._frozen.rvs, (size, random_state), {})
        source = self._frozen._dist._get_random_state(random_state)
        return np.squeeze(correlated_normals(source, self.mean, self.cov, size))


def _unfrozen(name: str) -> Any:
    def method(_: object, x: Any, *args: Any, **kwargs: Any) -> Any:
        if not holds_actives(x, args, kwargs):
            return getattr(_SCIPYS, name)(x, *args, **kwargs)
        law = {key: kwargs[key] for key in ("mean", "cov", "allow_singular") if key in kwargs}
        limit = {key: kwargs[key] for key in ("lower_limit",) if key in kwargs}
        return getattr(FrozenNormal(*args[:3], **law), name)(x, **limit)

    return method


class NormalFamily(StandIn):
    def __init__(self) -> None:
        self._title, self.__doc__ = _TITLE, _SCIPYS.__doc__

    def _scipys(self) -> Any:
        return _SCIPYS

    def __call__(self, *args: Any, **kwargs: Any) -> FrozenNormal:
        return FrozenNormal(*args, **kwargs)

    def rvs(self, mean: Any = None, cov: Any = 1, size: Any = 1, random_state: Any = None) -> Any:
        if not holds_actives(mean, cov):
            return on_plain(_SCIPYS.rvs, (mean, cov, size, random_state), {})
        source = _SCIPYS._get_random_state(random_state)
        return FrozenNormal(mean, cov, allow_singular=True).rvs(size, source)

    pdf, logpdf, cdf, logcdf = map(_unfrozen, ("pdf", "logpdf", "cdf", "logcdf"))
