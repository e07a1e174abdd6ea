"""From independent normals to the names' latent variables, and on to their probabilities."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

import tape

from ..problem import pair_numbers, pair_order

_SINGULAR = 1e-9  # a name whose own variance, given the others before it, is less adds nothing


class Copula:
    """A Gaussian or t copula, whose matrix may be singular.

    Then some names are `tied`: combinations of each other. Their pairs cannot move both ways
    and stay a correlation, so they have no Greek.
    """

    def __init__(self, correlation: NDArray[Any], degrees_of_freedom: float | None) -> None:
        self.names, self._freedom = len(correlation), degrees_of_freedom
        self.pair_names = pair_order(self.names)
        self._numbers = pair_numbers(*self.pair_names, self.names)
        self.pairs = correlation[self.pair_names]
        self.tied = np.zeros(self.names, dtype=bool)
        self._mixing = None
        try:
            is_regular = np.linalg.cholesky(correlation).diagonal().min() ** 2 > _SINGULAR
        except np.linalg.LinAlgError:
            is_regular = False
        if not is_regular:
            free = _free_names(correlation)
            self._numbers = self._numbers[np.ix_(free, free)]
            self._mixing = np.linalg.solve(correlation[np.ix_(free, free)], correlation[free]).T
            follows = np.setdiff1d(np.arange(self.names), free)
            self.tied[follows] = True
            self.tied[free] = (np.abs(self._mixing[follows]) > 1e-7).any(axis=0)
        self._free = len(self._numbers)
        self.normals = self._free + (degrees_of_freedom is not None)

    def factor(self, pairs: Any) -> Any:
        """C, with C Cᵀ the correlation matrix."""
        factor = tape.cholesky(np.concatenate([pairs, [1.0]])[self._numbers])
        return factor if self._mixing is None else self._mixing @ factor

    def common_direction(self, factor: Any) -> tuple[Any, Any]:
        """(b, v): W = v·z is standard normal, and all the latent normals move by b with it."""
        if self._mixing is None:
            direction = np.linalg.solve(factor, np.ones(self.names))
        else:
            direction = np.linalg.solve(factor.T @ factor, factor.sum(axis=0))
        loading = 1.0 / np.linalg.norm(direction)
        return loading, direction * loading

    def common_loading(self) -> float:
        """That b, or 0 where no direction moves all the names alike."""
        factor = self.factor(self.pairs)
        with np.errstate(all="ignore"):
            loading, direction = self.common_direction(factor)
            return float(loading) if np.abs(factor @ direction - loading).max() < 1e-9 else 0.0

    def split(self, z: Any) -> tuple[Any, Any]:
        """The normals that the factor multiplies, and the t copula's √(χ²/ν), or None."""
        if self._freedom is None:
            return z, None
        chi2 = tape.chi2_ppf(tape.norm_cdf(z[-1]), self._freedom)
        return z[:-1], np.sqrt(chi2 * (1 / self._freedom))

    def log_survival(self, latent: Any, scale: Any) -> Any:
        """log(1 - U): a name defaults when the log of its survival curve falls to this."""
        if self._freedom is None:
            return log_ndtr(-latent)
        return np.log1p(-tape.t_cdf(latent / scale, self._freedom))

    def quantile(self, probability: Any) -> Any:
        if self._freedom is None:
            return tape.norm_ppf(probability)
        return tape.t_ppf(probability, self._freedom)


def _free_names(correlation: NDArray[Any]) -> NDArray[Any]:
    """A largest set of names with a regular matrix, by Cholesky with pivoting."""
    from scipy.linalg.lapack import dpstrf

    _, pivots, rank, _ = dpstrf(correlation, tol=_SINGULAR, lower=True)
    return pivots[:rank] - 1
