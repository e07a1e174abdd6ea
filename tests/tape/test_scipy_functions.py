"""The one checker, on every function of `tape.scipy`.

Most are formulas in operations whose replay has its own tests. So here each value is replayed,
but the derivatives of only a few. benchmarks/test_stand_ins.py replays those of all.
"""

import numpy as np
import pytest
import scipy

import tape
import tape.scipy

from . import checker
from .scipy_cases import BRANCHING, CASES, function_of


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[1][:50])
def test_against_scipy_and_differences(case):
    f, arguments = function_of(case, tape.scipy)
    expected = function_of(case, scipy)[0](*arguments(0))
    checker.assert_same(f(*arguments(0)), expected, 0)
    checker.assert_same(tape.vjp(f, *arguments(0))[0], expected)
    checker.check_derivatives(f, arguments(0))
    compiled = tape.compile(f)
    compiled(*arguments(0))
    checker.assert_same(compiled(*arguments(1)), function_of(case, scipy)[0](*arguments(1)), 1e-10)


def check_replayed_derivatives(case):
    f, arguments = function_of(case, tape.scipy)
    checker.check_compiled(f, arguments(0), arguments(1))
    if case not in BRANCHING:
        checker.check_simulated(f, arguments(0), paths=2)


@pytest.mark.parametrize("start", ["kv(", "expm(", "brentq(", "splu("])
def test_derivatives_replay(start):
    check_replayed_derivatives(next(case for case in CASES if start in case[1]))


def test_eigenvectors_have_scipy_s_signs():
    """Those change between neighbouring matrices, so the checker sees only their squares."""
    for seed in range(4):
        f, arguments = function_of(("linalg", "eigh(q)[1]"), tape.scipy)
        expected = scipy.linalg.eigh(*arguments(seed))[1]
        checker.assert_same(tape.vjp(f, *arguments(seed))[0], expected)


def test_a_sparse_matrix_can_be_filled_in_entry_by_entry(run):
    def solved(sparse, x):
        matrix = sparse.lil_matrix((4, 4))
        matrix[0, 0] = 2.0
        same = matrix.tolil()
        matrix.setdiag([x, 2 * x], -2)
        for row in range(1, 4):
            matrix[row, row - 1 : row + 1] = [x, row + x * x]
        matrix *= x
        return sparse.linalg.factorized(same.tocsc())(np.arange(4.0) + 1)[3]

    found = run(tape.value_and_grad(lambda x: solved(tape.scipy.sparse, x)))(0.7)
    stepped = (
        solved(scipy.sparse, 0.7),
        solved(scipy.sparse, 0.70001),
        solved(scipy.sparse, 0.69999),
    )
    assert found == pytest.approx((stepped[0], (stepped[1] - stepped[2]) / 2e-5), rel=1e-7)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: scipy.fft.fft(x), "tape.scipy.fft "),
        (lambda x: scipy.signal.fftconvolve(x, x), "tape.scipy.signal"),
        (lambda x: scipy.sparse.eye(2) @ x, "tape.scipy.sparse"),
        (lambda x: x[0] * scipy.sparse.eye(2), "tape.scipy.sparse"),
        (lambda x: tape.scipy.fft.dct(x), "scipy.fft.dct is not supported"),
        (lambda x: tape.scipy.sparse.diags(x).todense(), "todense is not supported"),
        (lambda x: tape.scipy.sparse.csr_matrix((x, ([0, 0], [1, 1]))), "given twice"),
        (lambda x: tape.scipy.sparse.linalg.gmres(np.eye(2), x), "gmres is not supported"),
        (lambda x: tape.scipy.stats.t.fit(x), "t.fit is not supported"),
    ],
)
def test_a_refusal_names_the_function_or_the_import(f, words):
    with pytest.raises(tape.TapeError, match=words):
        tape.grad(f)(np.ones(2))


WIDE = np.concatenate([np.geomspace(1e-9, 150, 40), -np.geomspace(1e-3, 20.3, 20)])


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda sp, x: [sp.gamma(x), sp.erfcx(x), sp.beta(x, 2.3)], WIDE),
        (lambda sp, x: [sp.polygamma(n, x) for n in (0, 1, 2, 5)], WIDE),
        (lambda sp, x: [sp.betaln(x, 2.3)], np.geomspace(1e7, 1e15, 5)),
        (lambda sp, x: [sp.erfinv(x)], np.append(np.tanh(WIDE), [0, 1e-300])),
    ],
)
def test_native_special_functions_keep_their_digits_far_out(f, x):
    found = checker.natively(lambda x: f(tape.scipy.special, x))(x)
    np.testing.assert_allclose(found, f(scipy.special, x), rtol=1e-12)


@pytest.mark.parametrize(
    ("law", "methods", "point", "shapes"),
    [
        ("truncnorm", "logpdf cdf sf logcdf logsf", 39.1, (39.0, 39.2)),
        ("truncnorm", "ppf isf", 0.3, (-41.0, -39.0)),
        ("truncnorm", "logcdf", -50.0, (-60.0, 1.0)),
        ("skewnorm", "cdf logcdf", -3.0, (4.0,)),
        ("skewnorm", "sf logsf", 9.0, (0.1,)),
        ("genextreme", "logcdf", -4.0, (-0.2,)),
        ("invgauss", "logsf", 300.0, (0.3,)),
        ("invgauss", "logcdf", 5e-4, (0.3,)),
    ],
)
def test_far_tails_keep_their_digits(law, methods, point, shapes):
    x = np.array([point, *shapes])
    for method in methods.split():
        ours, theirs = (getattr(getattr(each.stats, law), method) for each in (tape.scipy, scipy))
        value, slopes = tape.value_and_grad(lambda x, f=ours: f(*x))(x)
        assert value == pytest.approx(theirs(*x), rel=1e-7, abs=0)
        steps = np.diag(1e-6 * x)
        differences = [(theirs(*x + h) - theirs(*x - h)) / (2 * h.sum()) for h in steps]
        np.testing.assert_allclose(slopes, differences, 1e-4, 1e-6 * np.abs(differences).max())


@pytest.mark.parametrize(
    ("h", "k", "rho"), [(-9, 0.5, 0.9), (-5, -5, -0.5), (-6, 2, -0.8), (-20, -3, 0.3), (1, 2, 0.5)]
)
def test_a_small_bivariate_probability_keeps_its_digits(h, k, rho):
    def slice_at(x):
        return scipy.stats.norm.pdf(x) * scipy.special.ndtr((k - rho * x) / np.sqrt(1 - rho**2))

    def probability(rho):
        return tape.scipy.stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf([h, k])

    exact = scipy.integrate.quad(slice_at, h - 12, h, epsabs=0, epsrel=1e-12)[0]
    assert tape.vjp(probability, rho)[0] == pytest.approx(exact, rel=1e-10, abs=0)


@pytest.mark.parametrize("name", ["xlogy", "xlog1py"])
def test_only_a_zero_factor_absorbs_a_logarithm(name):
    f, edges = getattr(scipy.special, name), [-np.inf, -1, 0, 1, np.inf, np.nan]
    x, y = np.meshgrid(edges, edges)
    compiled = tape.compile(lambda x, y: f(x, y))
    with np.errstate(all="ignore"):
        for _ in range(2):
            np.testing.assert_allclose(compiled(x, y), f(x, y))


@pytest.mark.parametrize("x", [1e4, 1e7])
def test_the_slope_of_erfcx_far_to_the_right(x):
    exact = -(1 - 1.5 / x**2) / (np.sqrt(np.pi) * x**2)
    assert tape.grad(scipy.special.erfcx)(x) == pytest.approx(exact, rel=1e-12, abs=0)


def test_an_attribute_that_is_set_reaches_scipys_object():
    spline = tape.scipy.interpolate.CubicSpline([0, 1, 2], [1, 3, 2])
    spline.extrapolate = False
    assert np.isnan(spline(3.0)) and np.isnan(tape.compile(spline)(3.0))
    law = tape.scipy.stats.norm(0, 1)
    law.random_state = np.random.RandomState(1)
    assert law.rvs() == np.random.RandomState(1).standard_normal()

    def doubled(x):
        matrix = tape.scipy.sparse.csr_matrix(np.eye(2))
        matrix.data = 2 * matrix.data
        return np.sum(matrix @ x)

    assert tape.grad(doubled)(np.ones(2)).tolist() == [2, 2]


@pytest.mark.parametrize("change", ["values[1] = 5", "line.y[1] = 5", "line.y = 2 * values"])
def test_an_interpolant_refuses_a_change_that_it_would_miss(change):
    def f(values):
        values = values.copy()
        line = tape.scipy.interpolate.interp1d([0, 1, 2], values)
        grid = tape.scipy.interpolate.RegularGridInterpolator(([0, 1, 2],), values)
        exec(change, {"values": values, "line": line})
        return line(0.5) + grid([0.5])[0]

    with pytest.raises(tape.TapeError, match="Make (it again|a new one)"):
        tape.grad(f)(np.ones(3))


def test_sparse_matrices_that_share_their_entries_change_together_or_not_at_all():
    sparse = tape.scipy.sparse

    def added(x):
        matrix = same = sparse.diags(x).tolil()
        same += sparse.diags(x * x)
        return np.sum(matrix @ np.ones(2))

    def assigned(x, twin_of):
        matrix = sparse.diags(x).tocsr()
        twin = twin_of(matrix)
        matrix[0, 0] = 5.0
        return np.sum(twin @ np.ones(2))

    assert tape.grad(added)(np.ones(2)).tolist() == [3, 3]
    assert tape.grad(assigned)(np.ones(2), lambda matrix: matrix.T.copy()).tolist() == [1, 1]
    for twin_of in sparse.csr_matrix, lambda matrix: matrix.T:
        with pytest.raises(tape.TapeError, match="shares its entries"):
            tape.grad(assigned)(np.ones(2), twin_of)


def test_a_frozen_normal_follows_its_array_of_means():
    def density(mean, stats):
        mean = mean.copy()
        law = stats.multivariate_normal(mean, np.eye(2))
        mean[0] = 2.0
        return law.pdf([0.3, 0.0])

    value, _ = tape.value_and_grad(density)(np.ones(2), tape.scipy.stats)
    assert value == pytest.approx(density(np.ones(2), scipy.stats))
