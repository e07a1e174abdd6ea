import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tape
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
    with pytest.raises(ValueError, match="no bins"):
        Estimate([1.0, 2.0], 0.1).sum()
    with pytest.raises(ValueError, match="between 0 and 1"):
        Estimate(1.0, 0.1).interval(95)
    assert str(2 * Estimate(1.0, 0.1)) == "2 ± 0.2"


def many_runs(bins, seed):
    """4,000 repeats of a run of 840 paths, side by side. Path p is in bin p mod bins."""
    paths = np.random.default_rng(seed).normal(size=(840, 4000))
    return Estimate.from_bins(paths.reshape(-1, bins, 4000).mean(axis=0), seed=seed)


@pytest.mark.parametrize("bins, seed", [(20, 0), (20, 1), (40, 0), (30, 0), (21, 1), (21, 0)])
def test_the_error_of_a_sum_of_runs_is_its_scatter(bins, seed):
    total = many_runs(20, 0) + 2 * many_runs(bins, seed)
    variance = (9 if seed == 0 else 5) / 840
    assert np.mean(total.stderr**2) == pytest.approx(variance, rel=0.03)
    low, high = total.interval()
    assert 0.94 < np.mean((low < 0) & (high > 0)) < 0.97


def test_shared_paths_cancel_across_different_bins():
    def run(bins):
        return tape.simulate(lambda p, z: p * z[0], 1.0, normals=1, paths=4000, bins=bins).value

    assert (run(20) - run(40)).stderr < 1e-12
    # No pooling lines these up, so their errors add, which is a bound.
    assert (run(32) + run(1000)).stderr > 1.5 * run(32).stderr


def test_quadratures_exact_numbers_and_runs_keep_their_own_errors():
    run, rule = Estimate.from_bins(BINS), Estimate.from_rules(1.0, 1.3, 0.6)
    other_rule = Estimate.from_rules(2.0, 3.2)
    total = run + rule + Estimate(7.0) + other_rule
    assert_allclose(total.mean, BINS.mean(axis=0) + 10)
    assert_allclose(total.stderr, np.hypot(stats.sem(BINS), 1.3))
    assert total.degrees_of_freedom == 19
    assert_allclose(total.sum().stderr, np.hypot(stats.sem(BINS.sum(axis=1)), 3.9))
    assert_allclose((total - run - other_rule).stderr, 0.5)
