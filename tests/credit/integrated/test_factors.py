"""Splitting a correlation matrix into common factors and noise."""

import numpy as np
import pytest
from scipy import stats

from credit._estimators.integrated.copula import Copula
from credit._estimators.integrated.factors import split

from .cases import factor_matrix, sample_matrix


def rebuilt(factors):
    return factors.loadings @ factors.loadings.T + np.diag(factors.noise**2)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("names", [2, 3, 4, 5, 6, 9, 40])
def test_a_full_matrix_gives_up_its_one_or_two_factors(names, count):
    generator = np.random.default_rng([names, count])
    for _ in range(25):
        loadings = generator.normal(generator.choice([0, 1]), 1, (names, count))
        sizes = generator.uniform(0.05, 0.97, names)
        matrix = factor_matrix(loadings * (sizes / np.linalg.norm(loadings, axis=1))[:, None])
        factors = split(matrix)
        assert factors.count <= count
        assert np.abs(rebuilt(factors) - matrix).max() < 1e-7


def test_two_sectors_and_a_bystander_make_two_factors():
    sector = np.array([0, 0, 0, 1, 1, 1, 1, 2])
    matrix = np.array([[0.5, 0.2, 0], [0.2, 0.6, 0], [0, 0, 0]])[np.ix_(sector, sector)]
    np.fill_diagonal(matrix, 1)
    factors = split(matrix)
    assert factors.count == 2
    assert factors.noise**2 == pytest.approx(np.array([0.5, 0.4, 1])[sector])


def test_a_matrix_that_nearly_fits_is_not_rounded_to_one_factor():
    matrix = factor_matrix(np.linspace(0.31, 0.77, 12)[:, None]).round(4)
    factors = split(matrix)
    assert factors.count > 2
    assert np.abs(rebuilt(factors) - matrix).max() < 1e-10


@pytest.mark.parametrize("names, dates", [(5, 30), (10, 12), (10, 8), (40, 60), (125, 500)])
def test_any_matrix_is_reproduced(names, dates):
    matrix = sample_matrix(names, dates)
    factors = split(matrix)
    assert np.abs(rebuilt(factors) - matrix).max() < 1e-7
    assert (factors.noise.min() > 0) == (dates > names)


def test_a_tight_group_does_not_take_the_noise_of_the_others():
    matrix = np.eye(12)
    matrix[:6, :6] = -0.19 + 1.19 * np.eye(6)
    matrix[6:, 6:] = sample_matrix(6, 500)
    assert split(matrix).noise[6:].min() > 0.9 * split(matrix[6:, 6:]).noise.min()


@pytest.mark.parametrize("freedom", [2.1, 30.0, 1e4, 1e20])
def test_the_scale_of_a_t_copula_is_its_quantile(freedom):
    z, law = np.linspace(-13.6, 13.6, 999), stats.chi(freedom, scale=freedom**-0.5)
    exact = np.where(z < 0, law.ppf(stats.norm.cdf(z)), law.isf(stats.norm.sf(z)))
    assert Copula(split(np.eye(2)), freedom).scale(z[None]) == pytest.approx(exact, 1e-9, 0)
