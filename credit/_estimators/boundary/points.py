"""From independent normals to a time, the latent variables and their thresholds at that time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..integrated.copula import Copula
from ..integrated.factors import Factors

# Every direction keeps this much variance. It moves no figure but by breaking ties between names
# that are the same, which then share a trigger evenly, as in the limit from regular matrices.
_LEAST_VARIANCE = 1e-12
_RIDGE = 1e-3
Cumulative = Callable[[NDArray[Any]], NDArray[Any]]  # from times to hazards, as names × times


def whole_copula(correlation: NDArray[Any], freedom: float | None) -> Copula:
    """With a factor for each name, the largest first, and no noise left over."""
    values, vectors = np.linalg.eigh(correlation)
    loadings = (vectors * np.sqrt(np.maximum(values, _LEAST_VARIANCE)))[:, ::-1]
    loadings = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
    return Copula(Factors(loadings, np.zeros(len(loadings))), freedom)


def lines(copula: Copula, at_risk: NDArray[Any]) -> list[NDArray[Any]]:
    """Directions among the factors that may be good to integrate along.

    The largest factor removes the most variance. But if names load on it with opposite signs, a
    trigger that needs both kinds lies along the direction that moves them all down at once.
    """
    from scipy.optimize import nnls

    loadings = copula.factors.loadings[at_risk]
    largest = np.linalg.eigh(loadings.T @ loadings)[1][:, -1]
    largest *= 1 if (loadings @ largest).sum() > 0 else -1
    if (loadings @ largest).min() > 0.2:
        return [largest]
    # The point of the names' convex hull that is nearest to zero.
    system = np.vstack([loadings.T, _RIDGE * np.eye(len(loadings)), np.ones(len(loadings))])
    shares = nnls(system, np.eye(len(system))[-1], maxiter=50 * len(loadings))[0]
    found = [largest, shares @ loadings, loadings.sum(axis=0)]
    return [each / size for each in found if (size := np.linalg.norm(each)) > 1e-4]


class Drawn(NamedTuple):
    """Arrays are names × points. Thresholds and their slopes include a t copula's scale."""

    latent: NDArray[Any]  # with the line as one more row
    thresholds: NDArray[Any]
    slopes: NDArray[Any]  # in the cumulative hazards
    bends: NDArray[Any]  # the slopes of those slopes' logarithms
    ratios: NDArray[Any]  # the likelihood ratio of each point's scale


@dataclass(frozen=True)
class Space:
    """A point's normals are: one for its time, two for a t copula's scale, one for each factor,
    and one to draw third names."""

    copula: Copula
    line: NDArray[Any]

    @property
    def normals(self) -> int:
        return 2 + 2 * (self.copula.freedom is not None) + self.copula.names

    @cached_property
    def loadings(self) -> NDArray[Any]:
        return np.vstack([self.copula.factors.loadings, self.line])

    @cached_property
    def covariance(self) -> NDArray[Any]:
        return self.loadings @ self.loadings.T

    def draw(self, z: NDArray[Any], times: NDArray[Any], cumulative: Cumulative) -> Drawn:
        distinct, columns = np.unique(times, return_inverse=True)  # many stand at maturity
        hazards = cumulative(distinct)
        latent = self.loadings @ z[-1 - self.copula.names : -1]
        levels, slopes, bends = (x.take(columns, axis=1) for x in self.copula.levels(hazards))
        if self.copula.freedom is None:
            return Drawn(latent, levels, slopes, bends, np.ones(len(times)))
        scale, ratios = self._scale(z, levels, hazards.take(columns, axis=1) > 0)
        return Drawn(latent, levels * scale, slopes * scale, bends, ratios)

    def pilot(self, times: NDArray[Any], points: int, cumulative: Cumulative) -> Drawn:
        """The same points at each time in turn, whatever the run's seed."""
        z = np.random.default_rng(0).standard_normal((self.normals, points))
        return self.draw(np.tile(z, len(times)), times.repeat(points), cumulative)

    def _scale(self, z: Any, levels: Any, can_default: Any) -> tuple[Any, Any]:
        """A safe name reaches its threshold only where the scale is small. So equal shares of the
        points keep their scale, or shrink it to suit a typical name or the safest one."""
        freedom: Any = self.copula.freedom
        sizes = np.log(freedom / (freedom + np.square(levels))) / 2 * can_default
        typical = sizes.sum(axis=0) / np.maximum(can_default.sum(axis=0), 1)
        stretches = np.exp([0 * typical, typical, sizes.min(axis=0)])
        choice = np.minimum(3 * special.ndtr(z[2]), 2).astype(int)
        scale = self.copula.scale(z[1:]) * np.choose(choice, stretches)
        logs = freedom * (scale**2 * (1 - stretches**-2) / 2 - np.log(stretches))
        return scale, 3 * np.exp(-special.logsumexp(logs, axis=0))
