"""The kernel's own normal distribution, against SciPy's."""

import numba
import numpy as np
import pytest
from scipy import stats

from credit._estimators.integrated.lanes import WIDTH, load, normal_law, store


@numba.njit
def evaluate(x):
    below, above, density = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    for row in range(len(x) // WIDTH):
        law = normal_law(load(x, row))
        store(below, row, law[0])
        store(above, row, law[1])
        store(density, row, law[2])
    return below, above, density


def test_both_tails_and_the_density_keep_their_digits():
    x = np.linspace(-28, 28, 500 * WIDTH)
    exact = stats.norm.cdf(x), stats.norm.sf(x), stats.norm.pdf(x)
    for found, expected in zip(evaluate(x), exact, strict=True):
        assert found == pytest.approx(expected, rel=1e-11, abs=0)


def test_far_tails_are_exactly_zero_and_one():
    x = np.resize([-29.0, -1e3, -1e110, 29.0, 1e3, 1e110], WIDTH)
    below, above, density = evaluate(x)
    assert np.array_equal(below, x > 0) and np.array_equal(above, x < 0) and not density.any()
