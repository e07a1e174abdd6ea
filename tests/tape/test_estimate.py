import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tape import Estimate

BINS = np.random.default_rng(0).normal([10, 20, 30], 1, (20, 3))


def assert_matches(estimate, bins):
    assert_allclose(estimate.mean, bins.mean(axis=0))
    assert_allclose(estimate.stderr, stats.sem(bins), atol=1e-15)


def test_the_interval_is_students():
    expected = stats.t.interval(0.9, 19, BINS.mean(axis=0), stats.sem(BINS))
    assert_allclose(Estimate.from_bins(BINS).interval(0.9), expected)


@pytest.mark.parametrize(
    "linear",
    [
        lambda x: x[1],
        lambda x: x[[2, 2, 0]],
        lambda x: x.sum(),
        lambda x: x[0] - x[1] + 3,
        lambda x: x - x,
        lambda x: 1 - np.array([1.0, 2, 3]) * x[0] / 4,
        lambda x: -x[:, None] + x,
    ],
)
def test_linear_combinations_go_bin_by_bin(linear):
    assert_matches(linear(Estimate.from_bins(BINS)), np.array([linear(row) for row in BINS]))


def test_map_and_pickle_keep_the_bins():
    copy = pickle.loads(pickle.dumps(Estimate.from_bins(BINS)))
    assert_matches(copy.map(np.cumsum), BINS.cumsum(axis=1))


def test_a_ratio_agrees_with_the_jackknife():
    estimate = Estimate.from_bins(BINS)
    others = BINS.sum(axis=0) - BINS
    jackknife = np.sqrt(19 * np.var(others[:, 0] / others[:, 1]))
    assert (estimate[0] / estimate[1]).stderr == pytest.approx(jackknife, rel=0.01)


def test_uneven_bins_give_an_unbiased_variance():
    counts = np.array([1, 2, 5, 12])
    means = np.random.default_rng(0).normal(size=(4, 40_000)) / np.sqrt(counts)[:, None]
    estimate = Estimate.from_bins(means, counts)
    assert_allclose([np.var(estimate.mean), np.mean(estimate.stderr**2)], 1 / 20, rtol=0.03)


def test_what_cannot_be_known_is_refused():
    with pytest.raises(ValueError, match="at least 2 bins"):
        Estimate.from_bins([1.0])
    with pytest.raises(ValueError, match="different bins"):
        Estimate.from_bins(BINS) + Estimate.from_bins(BINS[:10])
    with pytest.raises(ValueError, match="no bins"):
        Estimate([1.0, 2.0], 0.1).sum()
    with pytest.raises(ValueError, match="between 0 and 1"):
        Estimate(1.0, 0.1).interval(95)
    assert str(2 * Estimate(1.0, 0.1)) == "2 ± 0.2"
