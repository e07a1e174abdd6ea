import mpmath as mp
import numpy as np
import pytest
from scipy import special

import tape

DOFS = [2.001, 2.5, 4, 7.3, 30, 400, 2e5, 2.1e5, 1e7]
RANDOM = np.random.default_rng(0)
LEVELS = np.concatenate(
    [
        10.0 ** -RANDOM.uniform(20, 307, 12),
        10.0 ** -RANDOM.uniform(1, 20, 12),
        RANDOM.uniform(0, 1, 12),
        0.5 + 10.0 ** -RANDOM.uniform(1, 15, 6),
        1 - 10.0 ** -RANDOM.uniform(1, 16, 6),
    ]
)


def t_density(x, dof):
    return (1 + x * x / dof) ** (-(dof + 1) / 2) / (mp.sqrt(dof) * mp.beta(dof / 2, 0.5))


def t_cdf(x, dof):
    near = dof / (dof + x * x)
    if dof < 1e3:
        tail = mp.betainc(dof / 2, 0.5, 0, near, regularized=True) / 2
    else:  # mpmath's series for the incomplete beta function stalls here
        with mp.workdps(360):
            series = mp.hyp2f1((dof + 1) / 2, 1, 1.5, x * x / (dof + x * x))
            tail = 0.5 - abs(x) * t_density(x, dof) * series
    return tail if x < 0 else 1 - tail


def chi2_density(x, dof):
    return (x / 2) ** (dof / 2 - 1) * mp.exp(-x / 2) / (2 * mp.gamma(dof / 2))


def chi2_cdf(x, dof):
    return 2 * x / dof * chi2_density(x, dof) * mp.hyp1f1(1, dof / 2 + 1, x / 2, maxterms=10**6)


@mp.workdps(50)
def cdf_error(points, found, dof):
    pairs = zip(points, found, strict=True)
    return float(max(abs(y / t_cdf(mp.mpf(x), mp.mpf(dof)) - 1) for x, y in pairs))


@mp.workdps(50)
def quantile_error(found, dof, cdf, density):
    """The exact Newton step from each quantile, relative to it."""
    dof, pairs = mp.mpf(dof), zip(map(mp.mpf, found), LEVELS, strict=True)
    return float(max(abs((cdf(x, dof) - u) / (density(x, dof) * x)) for x, u in pairs))


@pytest.mark.parametrize("dof", DOFS)
def test_relative_error_is_under_1e_12_in_the_tails_too(dof, run):
    quantiles = run(lambda u: tape.t_ppf(u, dof))(LEVELS)
    assert quantile_error(quantiles, dof, t_cdf, t_density) < 1e-12
    assert cdf_error(quantiles, run(lambda x: tape.t_cdf(x, dof))(quantiles), dof) < 1e-12
    quantiles = run(lambda u: tape.chi2_ppf(u, dof))(LEVELS)
    assert quantile_error(quantiles, dof, chi2_cdf, chi2_density) < 1e-12


@pytest.mark.parametrize("dof", [2.5, 30, 1000])
@mp.workdps(30)
def test_slopes_are_the_densities(dof, run):
    def slopes(function, points):
        return run(tape.grad(lambda x: function(x, dof).sum()))(points)

    levels, exact = np.array([1e-30, 0.01, 0.5, 0.8, 1 - 1e-9]), mp.mpf(dof)
    x, y = tape.t_ppf(levels, dof), tape.chi2_ppf(levels, dof)
    density = np.array([float(t_density(mp.mpf(each), exact)) for each in x])
    np.testing.assert_allclose(slopes(tape.t_cdf, x), density, rtol=1e-12)
    np.testing.assert_allclose(slopes(tape.t_ppf, levels), 1 / density, rtol=1e-12)
    density = np.array([float(chi2_density(mp.mpf(each), exact)) for each in y])
    np.testing.assert_allclose(slopes(tape.chi2_ppf, levels), 1 / density, rtol=1e-12)


@pytest.mark.parametrize("dof", [2.5, 50, 1e300])
def test_the_ends_and_what_lies_outside_them(dof, run):
    inf, nan, same = np.inf, np.nan, np.testing.assert_array_equal
    levels = np.array([0, 1, nan, -1, 2])
    same(run(lambda u: tape.t_ppf(u, dof))(levels), [-inf, inf, nan, nan, nan])
    same(run(lambda u: tape.chi2_ppf(u, dof))(levels), [0, inf, nan, nan, nan])
    points = np.array([-inf, -1e200, 0, inf, nan])
    same(run(lambda x: tape.t_cdf(x, dof))(points), [0, 0, 0.5, 1, nan])
    assert tape.t_ppf(0.5, dof) == 0


@pytest.mark.parametrize("dof", [2, 0, -3, np.inf, np.nan, [3, 4], "4"])
def test_other_degrees_of_freedom_are_refused(dof):
    with pytest.raises(ValueError, match="above 2.*inverse_marginal"):
        tape.t_cdf(0.5, dof)


def test_active_degrees_of_freedom_are_for_scipy_s_function_only():
    with pytest.raises(tape.TapeError, match="plain"):
        tape.grad(lambda dof: tape.t_cdf(0.5, dof))(4.0)
    slope = (special.stdtr(4.0001, 0.5) - special.stdtr(3.9999, 0.5)) / 2e-4
    assert tape.grad(lambda dof: special.stdtr(dof, 0.5))(4.0) == pytest.approx(slope, rel=1e-7)


def test_simulations_that_differ_only_in_dof_share_no_program():
    def mean(dof):
        def payoff(p, z):
            return p["scale"] * tape.chi2_ppf(tape.norm_cdf(z[0]), dof)

        return tape.simulate(payoff, {"scale": 1.0}, normals=1, paths=20_000).greeks["scale"]

    for dof in (3, 8):
        assert abs(mean(dof).mean - dof) < 4 * mean(dof).stderr
