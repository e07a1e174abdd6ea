"""From independent normals to the names' latent variables, and on to their probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

import tape

from ..problem import pair_numbers, pair_order

_SINGULAR = 1e-9  # a name whose own variance, given the others before it, is less adds nothing


@dataclass(frozen=True, eq=False)
class Copula:
    """The form of a Gaussian or t copula. The correlations themselves are inputs.

    Where the matrix is singular, some names are `tied`: combinations of each other. Their pairs
    cannot move both ways and stay a correlation, so they have no Greek.
    """

    names: int
    freedom: float | None
    free: NDArray[np.intp] | None = None  # if singular, a largest set with a regular matrix
    mixing: NDArray[np.float64] | None = None  # and every name as a combination of those

    @classmethod
    def of(cls, correlation: NDArray[np.float64], freedom: float | None) -> Copula:
        try:
            is_regular = np.linalg.cholesky(correlation).diagonal().min() ** 2 > _SINGULAR
        except np.linalg.LinAlgError:
            is_regular = False
        if is_regular:
            return cls(len(correlation), freedom)
        free = _free_names(correlation)
        mixing = np.linalg.solve(correlation[np.ix_(free, free)], correlation[free]).T
        return cls(len(correlation), freedom, free, mixing)

    @property
    def normals(self) -> int:
        return (self.names if self.free is None else len(self.free)) + (self.freedom is not None)

    @property
    def tied(self) -> NDArray[np.bool_]:
        tied = np.full(self.names, self.mixing is not None)
        if self.mixing is not None:
            tied[self.free] = False
            tied[self.free] = (np.abs(self.mixing[tied]) > 1e-7).any(axis=0)
        return tied

    def factor(self, pairs: Any) -> Any:
        """C, with C Cᵀ the correlation matrix."""
        numbers = pair_numbers(*pair_order(self.names), self.names)
        if self.free is not None:
            numbers = numbers[np.ix_(self.free, self.free)]
        factor = tape.cholesky(np.concatenate([pairs, [1.0]])[numbers])
        return factor if self.mixing is None else self.mixing @ factor

    def common_direction(self, factor: Any) -> tuple[Any, Any]:
        """(b, v): W = v·z is standard normal, and all the latent normals move by b with it."""
        if self.mixing is None:
            direction = np.linalg.solve(factor, np.ones(self.names))
        else:
            direction = np.linalg.solve(factor.T @ factor, factor.sum(axis=0))
        loading = 1.0 / np.linalg.norm(direction)
        return loading, direction * loading

    def common_loading(self, correlation: NDArray[np.float64]) -> float:
        """That b, or 0 where no direction moves all the names alike."""
        if self.mixing is None:
            return float(np.linalg.solve(correlation, np.ones(self.names)).sum() ** -0.5)
        factor = self.factor(correlation[pair_order(self.names)])
        with np.errstate(all="ignore"):
            loading, direction = self.common_direction(factor)
            return float(loading) if np.abs(factor @ direction - loading).max() < 1e-9 else 0.0

    def split(self, z: Any) -> tuple[Any, Any]:
        """The normals that the factor multiplies, and the t copula's √(χ²/ν), or None."""
        if self.freedom is None:
            return z, None
        chi2 = tape.chi2_ppf(tape.norm_cdf(z[-1]), self.freedom)
        return z[:-1], np.sqrt(chi2 * (1 / self.freedom))

    def log_survival(self, latent: Any, scale: Any) -> Any:
        """log(1 - U): a name defaults when the log of its survival curve falls to this."""
        if self.freedom is None:
            return log_ndtr(-latent)
        return np.log1p(-tape.t_cdf(latent / scale, self.freedom))

    def quantile(self, probability: Any) -> Any:
        if self.freedom is None:
            return tape.norm_ppf(probability)
        return tape.t_ppf(probability, self.freedom)


def _free_names(correlation: NDArray[Any]) -> NDArray[Any]:
    """A largest set of names with a regular matrix, by Cholesky with pivoting."""
    from scipy.linalg.lapack import dpstrf

    _, pivots, rank, _ = dpstrf(correlation, tol=_SINGULAR, lower=True)
    return pivots[:rank] - 1
