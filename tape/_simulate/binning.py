"""From sums in bins to Estimates."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._estimate import Estimate, from_sums, with_moments
from .job import PathWorkers, Span
from .methods import Sums, Values
from .sampler import Sampler

MOST_BINS_KEPT = 256
_POOLED_BINS = 32
_MOST_SUMS_AT_ONCE = 1_000_000

Estimates = tuple[Estimate, Estimate | None]  # of the values, and of the Greeks


def _estimate(sums: Any, counts: Any, seed: int) -> Estimate:
    """This overwrites `sums`, since allocating a copy would cost more than the arithmetic."""
    return from_sums(sums.transpose(-1, *range(sums.ndim - 1)), counts, seed)


def estimates(
    method: Values, workers: PathWorkers, paths: int, sums: Sums | None = None
) -> Estimates:
    """Run the paths and estimate the values and Greeks, or the quantities that `sums` totals."""
    if method.sampler.bins > MOST_BINS_KEPT:
        return _in_many_bins(method, sums or method.all_sums, workers, paths)
    return KeptBins(method.sampler, sums or method.all_sums, workers).run_to(paths, is_last=True)


class KeptBins:
    """Every bin's sums, to which more paths can be added."""

    def __init__(self, sampler: Sampler, sums: Sums, workers: PathWorkers) -> None:
        self._sampler, self._sums_of, self._workers = sampler, sums, workers
        self._sums: list[Any] = []
        self._paths = 0

    def run_to(self, paths: int, is_last: bool = False) -> Estimates:
        sampler = self._sampler
        bins = range(sampler.bins)
        more = self._sums_of(Span(bins, self._paths, paths), self._workers)
        found = [each for each in more if each is not None]
        self._sums = list(map(np.add, self._sums, found)) if self._paths else found
        self._paths = paths
        counts = sampler.counts(bins, paths)
        sums = self._sums if is_last else [each.copy() for each in self._sums]
        values, *greeks = (_estimate(each, counts, sampler.seed) for each in sums)
        return values, greeks[0] if greeks else None


class _Moments:
    """Running moments over very many bins, and a few pooled bins for combining Estimates."""

    def __init__(self) -> None:
        self._pooled: Any = None
        self._counts = np.zeros(_POOLED_BINS)

    def add(self, sums: Any, counts: Any, pools: Any) -> None:
        if self._pooled is None:
            self._pooled = np.zeros((*sums.shape[:-1], _POOLED_BINS))
            self._centre = sums.sum(axis=-1) / counts.sum()  # squares about it lose no digits
            self._squares = np.zeros(sums.shape[:-1])
        chosen, starts = np.unique(pools, return_index=True)
        self._pooled[..., chosen] += np.add.reduceat(sums, starts, axis=-1)
        self._counts[chosen] += np.add.reduceat(counts, starts)
        if counts[0] == counts[-1]:
            sums -= self._centre[..., None] * counts[0]
            self._squares += np.vecdot(sums, sums) / counts[0]
        else:
            sums -= self._centre[..., None] * counts
            self._squares += np.vecdot(sums, sums / counts)

    def estimate(self, sampler: Sampler) -> Estimate:
        bins, pooled = sampler.bins, _estimate(self._pooled, self._counts, sampler.seed)
        variance = self._squares / self._counts.sum() - np.square(pooled.mean - self._centre)
        return with_moments(pooled, np.sqrt(np.maximum(variance, 0.0) / (bins - 1)), bins)


def _in_many_bins(method: Values, sums_of: Sums, workers: PathWorkers, paths: int) -> Estimates:
    """A run in memory that does not grow with its bins."""
    sampler, moments = method.sampler, (_Moments(), _Moments())
    width = method.stages.total_count + method.seed_count * method.input_count
    group = max(_MOST_SUMS_AT_ONCE // width // 64 * 64, 32)
    for start in range(0, sampler.bins, group):
        bins = range(start, min(start + group, sampler.bins))
        pools = np.arange(bins.start, bins.stop) * _POOLED_BINS // sampler.bins
        found = sums_of(Span(bins, 0, paths), workers)
        for running, sums in zip(moments, found, strict=True):
            if sums is not None:
                running.add(sums, sampler.counts(bins, paths), pools)
    values, greeks = moments
    return values.estimate(sampler), None if found[1] is None else greeks.estimate(sampler)
