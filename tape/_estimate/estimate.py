"""A Monte Carlo or quadrature result together with its error."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .sources import Rows, Source, Sources, added, standard_error

_FREEDOM = operator.attrgetter("freedom")


class Estimate:
    """A number or an array with its standard error, in the units of the quantity.

    Indexing, `sum`, `map` and `+ - * /` work bin by bin, so the error of the result accounts
    for the correlation between its terms. Products and ratios use the delta method. The terms may
    come from different runs, with different bins or by quadrature.

    `Estimate(mean, stderr)` has no bins: it can be indexed and scaled, but not combined.
    """

    __slots__ = ("_freedom", "_mean", "_rows", "_sources", "_stderr")
    __array_ufunc__ = None  # so that `array * estimate` reaches `__rmul__`

    def __init__(
        self, mean: ArrayLike, stderr: ArrayLike = 0.0, degrees_of_freedom: float = math.inf
    ) -> None:
        self._mean = np.asarray(mean, dtype=float)
        self._stderr: Any = np.asarray(stderr, dtype=float)
        if self._mean.ndim or self._stderr.ndim:
            self._stderr = np.broadcast_to(self._stderr, self._mean.shape)
        else:
            self._stderr = self._stderr[()]
        self._freedom = degrees_of_freedom
        self._sources: Sources = ()
        # One row per bin, scaled so that their squares add up to the variance of the mean.
        self._rows: Any = None if self._stderr.any() else np.zeros((0, *self._mean.shape))

    @classmethod
    def from_bins(
        cls, means: ArrayLike, weights: ArrayLike | None = None, seed: int | None = None
    ) -> Estimate:
        """Combine independent bin means (first axis), weighted by their path counts.

        If the paths came from this package's sampler, give its `seed`. Without one, they count as
        independent of any run that has another number of bins.
        """
        rows = np.array(means, dtype=float)
        if rows.ndim == 0 or len(rows) < 2:
            raise ValueError("An error estimate needs at least 2 bins, on the first axis.")
        counts = np.ones(len(rows)) if weights is None else np.asarray(weights, float)
        if counts.shape != rows.shape[:1] or not (counts.min() >= 0 and counts.sum() > 0):
            raise ValueError(
                f"weights must hold a path count for each of the {len(rows)} bins, none negative "
                f"and not all zero, but is {weights!r:.60}."
            )
        return _binned(rows, counts, seed)

    @classmethod
    def from_rules(cls, fine: ArrayLike, *coarse: ArrayLike) -> Estimate:
        """A quadrature result whose error is judged by its distance from coarser rules."""
        if not coarse:
            raise ValueError("from_rules needs at least one coarser rule, to judge the error by.")
        mean = np.array(fine, dtype=float)
        rows = np.stack([np.asarray(rule) - mean for rule in coarse])
        return _assemble(mean, rows, (Source(len(rows), 0),))

    @property
    def mean(self) -> Any:
        """The estimate itself: a float or an array."""
        return self._mean if self._mean.ndim else float(self._mean)

    @property
    def stderr(self) -> Any:
        """The standard error of `mean`."""
        if self._stderr is None:
            self._stderr = standard_error(self._sources, self._deviations)
        return self._stderr if self._mean.ndim else float(self._stderr)

    @property
    def degrees_of_freedom(self) -> float:
        """Of the Student's t behind `interval`: bins less one, or infinity for quadrature."""
        return self._freedom

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `mean`."""
        return self._mean.shape

    @property
    def relative_error(self) -> float:
        """‖stderr‖ / ‖mean‖ over all entries; infinite where the mean is zero throughout."""
        size = math.sqrt(np.square(self._mean).sum())
        return math.sqrt(np.square(self.stderr).sum()) / size if size else math.inf

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The two-sided confidence interval `(low, high)`, by Student's t over the bins."""
        from scipy.special import ndtri, stdtrit

        if not 0 < confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1, as 0.95 does: {confidence!r}")
        level = (1 + confidence) / 2
        quantile = ndtri(level) if math.isinf(self._freedom) else stdtrit(self._freedom, level)
        half_width = float(quantile) * self.stderr
        return self.mean - half_width, self.mean + half_width

    def map(self, linear: Callable[[Any], ArrayLike]) -> Estimate:
        """Apply a linear function of the array, such as `lambda g: weights @ g`, to every bin.

        A function that turns out not to be linear, such as `np.log`, gets the delta method's error.
        """
        mean, bins = np.array(linear(self._mean), dtype=float), self._bins()
        shape = (len(bins), *mean.shape)
        with np.errstate(all="ignore"):
            rows = np.array([linear(row) for row in bins], dtype=float).reshape(shape)
            if len(bins) and not _is_linear(linear, self._mean, bins, mean, rows):
                changes = [
                    np.subtract(linear(self._mean + x), linear(self._mean - x)) for x in bins
                ]
                rows = np.array(changes, dtype=float).reshape(shape) / 2
        return _assemble(mean, rows, self._sources)

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Estimate:
        """The sum over `axis`, or over all entries."""
        mean = self._mean.sum(axis=axis)
        axes = range(self._mean.ndim) if axis is None else np.atleast_1d(axis)
        bin_axes = tuple(int(each) % self._mean.ndim + 1 for each in axes)
        return _assemble(mean, self._bins().sum(axis=bin_axes), self._sources)

    def __getitem__(self, key: Any) -> Estimate:
        positions = np.arange(self._mean.size).reshape(self.shape)[key]

        def pick(values: Any, *bins: int) -> Any:
            return values.reshape(*bins, self._mean.size).take(positions, axis=-1)

        mean, rows = pick(self._mean), self._deviations
        if rows is None or positions.size > self._mean.size:
            # Spread out like this, the bins are by far the largest part, and are seldom wanted.
            later = None if rows is None else lambda: pick(rows, len(rows))
            return self._like(mean, pick(np.asarray(self.stderr)), later)
        stderr = None if self._stderr is None else pick(self._stderr)
        return self._like(mean, stderr, pick(rows, len(rows)))

    def __len__(self) -> int:
        return len(self._mean)

    def __neg__(self) -> Estimate:
        return self * -1.0

    def __add__(self, other: Any) -> Estimate:
        return self._combine(other, lambda a, b: (a + b, 1.0, 1.0))

    def __sub__(self, other: Any) -> Estimate:
        return self._combine(other, lambda a, b: (a - b, 1.0, -1.0))

    def __rsub__(self, other: Any) -> Estimate:
        return self._combine(other, lambda a, b: (b - a, -1.0, 1.0))

    def __mul__(self, other: Any) -> Estimate:
        return self._combine(other, lambda a, b: (a * b, b, a))

    def __truediv__(self, other: Any) -> Estimate:
        return self._combine(other, lambda a, b: (a / b, 1 / b, -a / b / b))

    def __rtruediv__(self, other: Any) -> Estimate:
        return self._combine(other, lambda a, b: (b / a, -b / a / a, 1 / a))

    __radd__ = __add__
    __rmul__ = __mul__

    def __format__(self, spec: str) -> str:
        if self._mean.ndim:
            with np.printoptions(precision=4):
                return f"{self.mean}\n± {self.stderr}"
        return f"{self.mean:{spec or '.6g'}} ± {self.stderr:{spec or '.2g'}}"

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"Estimate({self})"

    @property
    def _deviations(self) -> Any:
        if callable(self._rows):
            self._rows = self._rows()
        return self._rows

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        return None, {name: getattr(self, name) for name in self.__slots__} | {
            "_rows": self._deviations
        }

    def _bins(self) -> Any:
        if self._deviations is None:
            raise ValueError(
                "This Estimate has a standard error but no bins, so the error of a combination "
                "is unknown. Combine the Estimates of a live run, or work with .mean."
            )
        return self._deviations

    def _like(self, mean: Any, stderr: Any, deviations: Any) -> Estimate:
        result = Estimate.__new__(Estimate)
        result._mean, result._rows, result._stderr = np.asarray(mean), deviations, stderr
        result._sources, result._freedom = self._sources, self._freedom
        return result

    def _combine(self, other: Any, rule: Callable[[Any, Any], tuple[Any, Any, Any]]) -> Estimate:
        """`rule` gives the new mean and its slopes in the two operands."""
        if other is None:  # NumPy would take it for NaN
            raise TypeError("An Estimate cannot be combined with None. Was that figure asked for?")
        other_mean = other._mean if isinstance(other, Estimate) else np.asarray(other, float)[()]
        with np.errstate(all="ignore"):
            mean, slope, other_slope = rule(self._mean, other_mean)
            if not isinstance(other, Estimate) or other._is_exact():
                return self._scaled(mean, slope)
            if self._is_exact():
                return other._scaled(mean, other_slope)
            ours = _times(_spread(self._bins(), mean), slope)
            theirs = _times(_spread(other._bins(), mean), other_slope)
            sources, rows = added(self._sources, ours, other._sources, theirs)
        return _assemble(mean, rows, sources)

    def _is_exact(self) -> bool:
        return self._deviations is not None and not len(self._deviations)

    def _scaled(self, mean: Any, slope: Any) -> Estimate:
        if mean.shape != self.shape:
            slope = np.broadcast_to(slope, mean.shape)
        elif isinstance(slope, float) and slope == 1 and not mean.ndim:
            return self._like(mean, self._stderr, self._rows)  # a shift leaves the error as it is
        return self._like(
            mean,
            None if self._stderr is None else self._stderr * np.abs(slope),
            None if self._deviations is None else _spread(self._deviations, mean) * slope,
        )


def _is_linear(
    function: Callable[[Any], ArrayLike], x: Rows, x_rows: Rows, y: Rows, y_rows: Rows
) -> bool:
    """Whether a mixture of the bins moves the function by the same mixture of their results."""
    weights = np.cos(np.arange(1, len(x_rows) + 1))
    x_move, y_move = (np.einsum("b,b...->...", weights, rows) for rows in (x_rows, y_rows))
    gap = np.abs(np.asarray(function(x + x_move), dtype=float) - y - y_move)
    is_close = gap <= 1e-6 * np.abs(y_move) + 1e-12 * np.abs(y)
    return bool(np.all((is_close & np.isfinite(y_move)) | ~np.isfinite(y)))


def _assemble(mean: Any, deviations: Any, sources: Sources) -> Estimate:
    result = Estimate.__new__(Estimate)
    result._mean, result._rows, result._stderr = np.asarray(mean), deviations, None
    result._sources = sources
    result._freedom = min(map(_FREEDOM, sources)) if sources else math.inf
    return result


def _binned(means: Any, weights: Any, seed: int | None) -> Estimate:
    """`means` is overwritten, and becomes the Estimate's own."""
    share, bins = weights / weights.sum(), len(means)
    with np.errstate(invalid="ignore"):
        mean = np.einsum("b...,b->...", means, share)
        means -= mean
    np.multiply(means.T, np.sqrt(share / (bins - 1)), out=means.T)
    seeds = frozenset(() if seed is None else (seed,))
    return _assemble(mean, means, (Source(bins, bins, seeds),))


def from_sums(sums: Any, counts: Any, seed: int) -> Estimate:
    """From each bin's sum over its `counts` paths; `sums` is overwritten."""
    np.divide(sums.T, counts, out=sums.T)
    return _binned(sums, counts, seed)


def _times(rows: Rows, slope: Rows | float) -> Rows:
    """A sum's slopes are 1, and a large Greek's bins are slow to copy."""
    return rows if isinstance(slope, float) and slope == 1 else rows * slope


def _spread(rows: Any, mean: Any) -> Any:
    """Line the bins' own axes up with those of a broadcast mean."""
    if rows.shape[1:] == mean.shape:
        return rows
    lined_up = rows.reshape(len(rows), *(1,) * (mean.ndim + 1 - rows.ndim), *rows.shape[1:])
    return np.broadcast_to(lined_up, (len(rows), *mean.shape))


def with_moments(pooled: Estimate, stderr: Any, bins: int) -> Estimate:
    """Give pooled bins the sharper error that running moments over all `bins` yield."""
    result = pooled._like(pooled._mean, stderr, pooled._deviations)
    result._freedom, result._sources = bins - 1, (pooled._sources[0]._replace(bins=bins),)
    return result


def part_of(whole: Estimate, key: tuple[slice, ...], shape: tuple[int, ...]) -> Estimate:
    """`whole[key]` in a new shape, without the copies that general indexing makes."""
    rows = whole._deviations
    return whole._like(
        whole._mean[key].reshape(shape),
        None if whole._stderr is None else whole._stderr[key].reshape(shape),
        rows[:, *key].reshape(len(rows), *shape),
    )
