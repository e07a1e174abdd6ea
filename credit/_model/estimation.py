"""Estimating a copula from the changes of a history: its matrix and its degrees of freedom."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

FEWEST_DEGREES, MOST_DEGREES = 2.05, 100.0
_CHANGES_PER_NAME = 10  # in a group of names whose joint likelihood can be trusted
# The fall in log likelihood that bounds a plausible value. It is twice that of a 95% interval,
# since the ranks and the matrix are estimates too.
_PLAUSIBLE_FALL = 3.84
_SMALLEST_EIGENVALUE = 1e-3
_FACTOR_STEPS, _FACTOR_TOLERANCE = 2000, 1e-12


def kendall_tau(changes: Array) -> Array:
    """Tau-b of every pair of rows. One product per lag beats a call to SciPy per pair."""
    agreement = np.zeros((len(changes), len(changes)))
    ranks = np.array([np.unique(row, return_inverse=True)[1] for row in changes], dtype=np.float32)
    for lag in range(1, changes.shape[1]):
        signs = np.sign(ranks[:, lag:] - ranks[:, :-lag])
        agreement += signs @ signs.T
    scale = np.sqrt(agreement.diagonal())
    return agreement / np.outer(scale, scale)


def ranks(changes: Array) -> Array:
    """Each row's ranks as shares strictly between 0 and 1."""
    from scipy.stats import rankdata

    return rankdata(changes, axis=1) / (changes.shape[1] + 1)


def shrinkage_weight(changes: Array) -> float:
    """The weight of the constant-correlation target that minimises the expected squared error.

    It is Ledoit and Wolf's ratio of noise to distance, with the noise of each correlation in
    place of each covariance's, and less the noise that the entries share with their average.
    """
    names, count = changes.shape
    if names < 3:
        return 0.0
    x = (changes - changes.mean(axis=1, keepdims=True)) / changes.std(axis=1, keepdims=True)
    sample, pairs, squares = x @ x.T / count, ~np.eye(names, dtype=bool), x**2
    average = sample[pairs].mean()
    # One date moves a correlation r by x_i x_j - r (x_i² + x_j²) / 2. These are its mean squares.
    even, odd = squares @ squares.T / count, x**3 @ x.T / count
    own = even - 2 * sample * odd + sample**2 * (even + even.diagonal()) / 2
    shared = (x.sum(axis=0) ** 2 - sample.sum(axis=1) @ squares) / pairs.sum()
    noise = (own[pairs].sum() - pairs.sum() * np.square(shared).mean()) / count
    distance = np.square(sample - average)[pairs].sum()
    return float(np.clip(noise / distance, 0, 1)) if distance else 1.0


def shrunk(matrix: Array, weight: float) -> Array:
    """Towards the average correlation, which stays as it is, since it drives a basket's price."""
    pairs = ~np.eye(len(matrix), dtype=bool)
    average = matrix[pairs].mean() if pairs.any() else 0.0
    return np.where(pairs, (1 - weight) * matrix + weight * average, 1.0)


def factor_fit(matrix: Array, factors: int) -> Array:
    """The matrix of this many factors that is nearest off the diagonal, by principal factors."""
    reduced = matrix.copy()
    for _ in range(_FACTOR_STEPS):
        loadings = _leading(reduced, factors)
        explained = np.minimum(np.square(loadings).sum(axis=1), 1.0)
        if np.abs(explained - reduced.diagonal()).max() < _FACTOR_TOLERANCE:
            break
        np.fill_diagonal(reduced, explained)
    loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1.0)
    fitted = loadings @ loadings.T
    np.fill_diagonal(fitted, 1.0)
    return fitted


def _leading(matrix: Array, count: int) -> Array:
    from scipy.linalg import eigh

    values, vectors = eigh(matrix, subset_by_index=(len(matrix) - count, len(matrix) - 1))
    return vectors * np.sqrt(np.maximum(values, 0))


def degrees_of_freedom(changes: Array) -> tuple[float, float, float]:
    """The t copula's most likely degrees of freedom, and the least and most that are plausible.

    The matrix comes from Kendall's tau and the margins from ranks. Where the dates are too few
    for all the names at once, the likelihoods of smaller groups of names are added.
    """
    from scipy.optimize import brentq, minimize_scalar
    from scipy.special import gammaln, stdtrit

    names, count = changes.shape
    parts = min(-(-names * _CHANGES_PER_NAME // count), names // 2)
    groups = [np.arange(first, names, parts) for first in range(parts)]
    whiteners = [_whitener(np.sin(np.pi / 2 * kendall_tau(changes[each]))) for each in groups]
    shares, position = np.unique(ranks(changes), return_inverse=True)

    def likelihood(log_freedom: float) -> float:
        nu = np.exp(log_freedom)
        scores = stdtrit(nu, shares)[position.reshape(changes.shape)]
        total = (nu + 1) / 2 * np.log1p(scores**2 / nu).sum()
        for group, whitener in zip(groups, whiteners, strict=True):
            size, distance = len(group), np.square(whitener @ scores[group]).sum(axis=0)
            scale = gammaln((nu + size) / 2) + (size - 1) * gammaln(nu / 2)
            total += count * (scale - size * gammaln((nu + 1) / 2))
            total -= (nu + size) / 2 * np.log1p(distance / nu).sum()
        return float(total)

    ends = np.log([FEWEST_DEGREES, MOST_DEGREES])
    best = minimize_scalar(lambda x: -likelihood(x), bounds=ends)
    # Groups share each date's shock, so together they know no more than this many times one.
    floor = -best.fun - _PLAUSIBLE_FALL * parts
    low, high = (
        end if likelihood(end) >= floor else brentq(lambda x: likelihood(x) - floor, end, best.x)
        for end in ends
    )
    return float(np.exp(best.x)), float(np.exp(low)), float(np.exp(high))


def _whitener(matrix: Array) -> Array:
    """A matrix from Kendall's tau may be indefinite, so its eigenvalues are kept above zero."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(np.maximum(values, _SMALLEST_EIGENVALUE))).T
