"""Split a correlation matrix into common factors and each name's own noise: ρ = AAᵀ + diag(s²)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A matrix has one or two factors if they give every entry to within this.
_FIT = 1e-8
_SINGULAR = 1e-12


@dataclass(frozen=True)
class Factors:
    """The columns of `loadings` are orthogonal, largest first."""

    loadings: NDArray[Any]  # names × factors
    noise: NDArray[Any]  # s, by name; zero for a singular matrix that leaves a name none

    @property
    def count(self) -> int:
        return self.loadings.shape[1]


def split(correlation: NDArray[Any]) -> Factors:
    """At most two factors where they fit, and otherwise as much own noise as the matrix allows."""
    matrix = np.ascontiguousarray(correlation, dtype=float)
    return _split(matrix.tobytes(), len(matrix))


@lru_cache(maxsize=1)  # the choice of estimator and the estimator ask for the same matrix
def _split(entries: bytes, names: int) -> Factors:
    matrix = np.frombuffer(entries).reshape(names, names)
    pairs = matrix[~np.eye(names, dtype=bool)]
    if not pairs.any():
        return Factors(np.zeros((names, 1)), np.ones(names))
    if np.ptp(pairs) <= _FIT and pairs[0] > 0:
        flat = min(pairs[0], 1.0)
        return Factors(np.full((names, 1), np.sqrt(flat)), np.full(names, np.sqrt(1 - flat)))
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < _SINGULAR:
        return _with_noise(matrix, np.zeros(names))
    # No name can have more noise than its variance given all the others.
    ceiling = 1 / (np.square(vectors) @ (1 / values))
    scaled = _scaled_to_fit(matrix, ceiling)
    for count in range(max(_fewest_factors(matrix), 1), 3):
        for guess in _guesses(matrix, count, scaled):
            fitted = _fit(matrix, count, guess)
            if fitted is not None:
                return fitted
    return _with_noise(matrix, _most_noise(matrix, scaled))


def _scaled_to_fit(matrix: NDArray[Any], variances: NDArray[Any]) -> NDArray[Any]:
    """The largest multiple of `variances` that leaves the rest of the matrix semidefinite."""
    return variances * np.linalg.eigvalsh(matrix / np.sqrt(np.outer(variances, variances)))[0]


def _most_noise(matrix: NDArray[Any], variances: NDArray[Any]) -> NDArray[Any]:
    """Nearly maximise the product of the variances, by Newton's method on a log barrier.

    Scaling alone would let one tightly bound group of names take the noise from all the others.
    """
    # Too little noise is of no use and unsafe to invert, and a huge matrix would take a minute.
    if variances.min() < 1e-6 or len(matrix) > 500:
        return variances
    variances = 0.7 * variances
    for barrier in (1.0, 0.3, 0.1, 0.03):
        for _ in range(20):
            inverse = np.linalg.inv(matrix - np.diag(variances))
            slope = 1 / (barrier * variances) - np.diag(inverse)
            curvature = np.square(inverse) + np.diag(1 / (barrier * variances**2))
            step = np.linalg.solve(curvature, slope)
            distance = np.sqrt(step @ slope)
            # The damped step always stays inside; a longer one usually does.
            length = 1.0
            while length > 1 / (1 + distance) and not _inside(matrix, variances + length * step):
                length /= 2
            variances = variances + length * (0.8 if distance > 0.5 else 1.0) * step
            if distance < 1:
                break
    return _scaled_to_fit(matrix, variances)


def _inside(matrix: NDArray[Any], variances: NDArray[Any]) -> bool:
    try:
        np.linalg.cholesky(matrix - np.diag(variances))
    except np.linalg.LinAlgError:
        return False
    return bool(variances.min() > 0)


def _guesses(matrix: NDArray[Any], count: int, scaled: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Starts for `_fit`. The first is close if there are many names."""
    yield scaled
    names = len(matrix)
    if names <= 2 * count:  # many splits fit, or none
        yield from (scaled * np.where(np.arange(names) == name, 0.3, 1) for name in range(names))
    elif names <= 12:
        # Any minor with count + 1 rows vanishes, which gives its one diagonal entry.
        common = np.zeros(names)
        for name in range(names):
            others = np.delete(np.arange(names), name)
            rows, columns = others[::2], others[1::2]
            inverse = np.linalg.pinv(matrix[np.ix_(rows, columns)], _FIT * names)
            common[name] = matrix[name, columns] @ inverse @ matrix[rows, name]
        if common.max() < 1:
            yield 1 - common


def _fewest_factors(matrix: NDArray[Any]) -> int:
    """A lower bound: a block off the diagonal holds no noise, so its rank is the factors'."""
    block = matrix[::2, 1::2]
    return int((np.linalg.svd(block, compute_uv=False) > _FIT * len(matrix)).sum())


def _fit(matrix: NDArray[Any], count: int, variances: NDArray[Any]) -> Factors | None:
    """Gauss–Newton on the noise variances, until the rest of the matrix has rank `count`."""
    identity = np.eye(len(matrix))
    previous = np.inf
    for _ in range(40):
        common = matrix - np.diag(variances)
        values, vectors = np.linalg.eigh(common)
        leading = vectors[:, -count:]
        loadings = leading * np.sqrt(np.maximum(values[-count:], 0))
        residual = common - loadings @ loadings.T
        misfit = np.abs(residual).max()
        if misfit < 1e-13 or abs(misfit - previous) < 1e-3 * misfit:
            break
        previous = misfit
        outside = identity - leading @ leading.T
        step = np.linalg.solve(np.square(outside) + 1e-10 * identity, np.diag(residual))
        # Go at most half way to zero, so that every name keeps some noise.
        variances = variances + step / max(1.0, 2 * (-step / variances).max())
    variances = 1 - np.square(loadings).sum(axis=1)
    if misfit > _FIT or variances.min() <= 0:
        return None
    return Factors(_oriented(loadings), np.sqrt(variances))


def _with_noise(matrix: NDArray[Any], variances: NDArray[Any]) -> Factors:
    values, vectors = np.linalg.eigh(matrix - np.diag(variances))
    kept = values > _SINGULAR
    return Factors(_oriented(vectors[:, kept] * np.sqrt(values[kept])), np.sqrt(variances))


def _oriented(loadings: NDArray[Any]) -> NDArray[Any]:
    """From `eigh`'s rising order to the largest factor first, each with a positive sum."""
    return np.ascontiguousarray((loadings * np.where(loadings.sum(axis=0) < 0, -1, 1))[:, ::-1])
