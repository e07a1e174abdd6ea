"""Never a silent wrong derivative: what is refused, and what holds at zeros, ties and tails."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, interpolate, optimize, special, stats

import tape

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
INF, NAN = np.inf, np.nan


def into_plain(x, key):
    np.zeros(3)[key] = x[key]


def added_into_plain(x):
    total = np.zeros(3)
    total += x


@pytest.mark.parametrize(
    ("escape", "words"),
    [
        (lambda x: float(x[0]), r"float\(x\).*\.value"),
        (lambda x: math.exp(x[0]), "np.exp"),
        (lambda x: int(x[0]), "np.floor"),
        (lambda x: x[0].item(), r"\.value"),
        (lambda x: np.asarray(x), "np.stack"),
        (lambda x: np.array([x[0], x[1]]), "np.stack"),
        (lambda x: np.sum([x[0], x[1]]), "np.stack"),
        (lambda x: np.float64(x[0]), r"\.value"),
        (lambda x: into_plain(x, 0), "np.zeros_like"),
        (lambda x: into_plain(x, slice(None)), "np.zeros_like"),
        (added_into_plain, "np.zeros_like"),
        (lambda x: np.add.at(np.zeros(3), [0], x[0]), "np.zeros_like"),
        (lambda x: np.fill_diagonal(np.eye(3), x), "np.zeros_like"),
        (lambda x: np.copyto(np.zeros(3), x), "np.copyto is not supported"),
        (lambda x: np.fft.hfft(x), "fft is not supported.*checkpoint"),
        (lambda x: special.j0(x), "j0 is not supported"),
        (lambda x: np.exp(x, where=x > 0), "np.where"),
        (lambda x: np.sort(x, order="name"), "np.sort takes only"),
        (lambda x: stats.norm.cdf(x), "tape.scipy.stats"),
        (lambda x: special.logsumexp(x), "tape.scipy.special"),
        (lambda x: interpolate.CubicSpline([0, 1, 2], x), "tape.scipy.interpolate"),
        (lambda x: optimize.minimize(np.sum, x), "tape.scipy.optimize"),
        (lambda x: optimize.brentq(lambda y: y * y - x[1], 0, 3), "tape.scipy.optimize"),
        (lambda x: optimize.fsolve(lambda y: y * y - x[1], 1.0), "tape.scipy.optimize"),
        (lambda x: optimize.newton(lambda y: y * y - x[1], 1.0), "tape.scipy.optimize"),
        (lambda x: optimize.minimize(lambda y: (y[0] - x[1]) ** 2, 1.0), "tape.scipy.optimize"),
        (lambda x: optimize.minimize_scalar(lambda y: (y - x[1]) ** 4), "tape.scipy.optimize"),
        (lambda x: optimize.least_squares(lambda y: y - x, np.ones(3)), "tape.scipy.optimize"),
        (
            lambda x: optimize.curve_fit(lambda t, k: k * t * x, np.ones(3), [1, 2, 3]),
            "tape.scipy.optimize",
        ),
        (lambda x: integrate.quad(lambda y: y * x[0], 0, 1), "tape.scipy.integrate"),
        (lambda x: integrate.solve_ivp(lambda t, y: y * x[0], (0, 1), [1.0]), "loop"),
        (lambda x: np.full(3, x[0]), "like=x"),
        (lambda x: np.r_[0, x], "np.hstack"),
        (lambda x: np.linalg.eig(np.diag(x)), "eig is not supported.*eigh"),
        (lambda x: np.asarray(x * 1j), r"\.real"),
        (lambda x: x.astype(np.float32), "float64"),
        (lambda x: np.zeros_like(x, dtype=int).fill(x[0]), "dtype=float"),
        (pickle.dumps, "Pickling"),
    ],
)
def test_leaving_the_tape_is_refused_with_what_to_use(escape, words):
    with tape.Tape() as t, pytest.raises(tape.TapeError, match=words):
        escape(t.input([1.0, 2.0, 3.0]))


def test_a_refusal_that_scipy_hides_is_restored():
    with pytest.raises(tape.TapeError, match="tape.scipy.optimize"):
        tape.grad(lambda end: optimize.brentq(lambda y: y * y - 2, 0, end))(3.0)
    with pytest.raises(ValueError, match="different signs"):
        tape.grad(lambda x: x * optimize.brentq(lambda y: y * y + 2, 0, 3))(3.0)


def test_scipy_still_works_on_values_and_with_fixed_points():
    def root(x):
        guess = optimize.brentq(lambda y: y * y - x.value, 0, 3)
        return tape.root(lambda y, x: y * y - x, guess, args=(x,))

    assert_allclose(tape.grad(root)(4.0), 0.25)
    assert_allclose(tape.grad(lambda end: integrate.fixed_quad(np.square, 0, end)[0])(3.0), 9)


def nth(f, order):
    return nth(tape.grad(f), order - 1) if order else f


# A function, a point, and its derivatives there from the first on.
DERIVATIVES = {
    "expm1 far left": (np.expm1, -40.0, [4.248354255291589e-18] * 2),
    "tanh far out": (np.tanh, 30.0, [4 * math.exp(-60), -8 * math.exp(-60)]),
    "expit far out": (special.expit, 50.0, [math.exp(-50), -math.exp(-50)]),
    "log_ndtr far left": (special.log_ndtr, -1e3, [1000.000999998, -0.999999000006]),
    "log_ndtr very far left": (special.log_ndtr, -1e9, [1e9, -1]),
    "log_ndtr at infinity": (special.log_ndtr, INF, [0, 0]),
    "ndtr at infinity": (special.ndtr, -INF, [0, 0]),
    "softplus": (lambda x: np.logaddexp(0, x), 0.0, [0.5, 0.25, 0, -0.125]),
    "softplus far out": (lambda x: np.logaddexp(0, x), 800.0, [1, 0]),
    "logaddexp beside -inf": (lambda x: np.logaddexp(-INF, x), 1.0, [1, 0]),
    "arcsinh far out": (np.arcsinh, 1e200, [1e-200]),
    "bell": (lambda x: np.exp(-(x**2)), 0.0, [0, -2, 0, 12]),
    "masked root": (lambda x: np.where(x <= 0, 0, np.sqrt(x)), -1.0, [0, 0, 0]),
    "masked log": (lambda x: np.where(x > 0, x * np.log(x), x * x), 0.0, [0, 2, 0]),
    "masked division": (lambda x: np.where(x == 0, 1 + x, np.expm1(x) / x), 0.0, [1, 0]),
    "floored root": (lambda x: np.sqrt(np.maximum(x, 0)), -1.0, [0, 0]),
    "unpicked entry": (lambda x: np.log(x * np.array([1, 0]))[0], 2.0, [0.5, -0.25]),
    "unpicked row": (
        lambda x: (np.array([[1, 2], [INF, 1]]) @ (x * x * np.ones(2)))[0],
        1.0,
        [6, 6],
    ),
    "capped infinity": (lambda x: np.minimum(1 / (0 * x), x * x), 3.0, [6, 2]),
    "the stated price": (lambda x: np.sqrt(x) ** 2, 0.0, [0]),
    "a true infinity": (np.sqrt, 0.0, [INF, -INF]),
    "outside the domain": (np.log, -1.0, [NAN, NAN]),
    "outside log1p's domain": (np.log1p, -2.0, [NAN, NAN]),
    "outside arctanh's domain": (np.arctanh, 2.0, [NAN, NAN]),
    "square at zero": (lambda x: (x - 1) ** 2, 1.0, [0, 2, 0]),
    "fifth power at zero": (lambda x: x**5, 0.0, [0, 0, 0, 0, 120]),
    "powers at zero": (lambda x: np.sum(x ** np.arange(4)), 0.0, [1, 2, 6, 0]),
    "zero to a power": (lambda x: 0.0**x, 2.0, [0, 0]),
    "negative base": (lambda x: x**5.0, -2.0, [80, -160]),
    "one zero factor": (lambda x: np.prod(x + np.array([0, 2, 3])), 0.0, [6, 10, 6]),
    "two zero factors": (lambda x: np.prod(x + np.array([0, 0, 3])), 0.0, [0, 6, 6]),
    "cumprod past zero": (lambda x: np.cumprod(x + np.array([2, 0, 3])).sum(), 0.0, [9, 12, 6]),
    "norm at zero": (lambda x: np.linalg.norm(x * np.ones(2)), 0.0, [0]),
    "std of equals": (lambda x: np.std(x * np.ones(2)), 1.0, [0]),
    "maximum at a tie": (lambda x: np.maximum(x, 1), 1.0, [0.5, 0]),
    "maximum of itself": (lambda x: np.maximum(x, x), 1.0, [1, 0]),
    "parity at a tie": (lambda x: np.maximum(x, 0) - np.maximum(-x, 0), 0.0, [1]),
    "max of equals": (lambda x: np.max(x * np.ones(3)), 1.0, [1]),
    "sort of equals": (lambda x: np.sort(x * np.ones(3)) @ [1, 2, 4], 1.0, [7]),
    "abs at zero": (np.abs, 0.0, [0]),
    "interp at a knot": (lambda x: np.interp(x, [0, 1, 2], [0, 1, 4]), 1.0, [3]),
    "interp at infinity": (lambda x: np.interp(x, [0, 1, 2], [0, 1, 4]), INF, [0]),
    "interp over a step": (lambda x: np.interp(x, [0, 1, 1, 2], [0, 1, 3, 5]), 1.5, [2]),
    "a NaN in maximum": (lambda x: np.maximum(x, NAN), 1.0, [NAN]),
    "a NaN in max": (lambda x: np.max(x * np.array([1, NAN])), 1.0, [NAN]),
    "repeated eigenvalues": (lambda x: np.linalg.eigvalsh(x * np.eye(3)).sum(), 2.0, [3]),
}


@pytest.mark.parametrize("name", DERIVATIVES)
def test_zeros_ties_and_tails(name, run):
    f, x, expected = DERIVATIVES[name]
    found = [run(nth(f, order + 1))(x) for order in range(len(expected))]
    assert_allclose(found, expected, rtol=1e-9, atol=0)
    assert_allclose(run(lambda x: tape.jvp(f, (x,), (1.0,))[1])(x), expected[0], rtol=1e-9)


def test_values_keep_their_nans(run):
    assert np.isnan(run(lambda x: tape.vjp(lambda x: x * 0, x)[0])(INF))
    assert np.isnan(run(lambda x: tape.vjp(lambda x: x - x, x)[0])(INF))
    assert run(lambda x: tape.vjp(lambda x: (1 / x, x / 0.0), x)[0])(0.0)[0] == INF


def test_a_replay_checks_the_width_of_a_smooth_step():
    step = tape.compile(tape.smooth_step)
    assert step(0.0, 1.0) == 0.5
    with pytest.raises(ValueError, match="positive width"):
        step(0.1, -1.0)


def test_repeated_indices(run):
    picked = run(lambda x: tape.vjp(lambda x: x[[0, 0]], x)[1](np.array([0.2, 0.3]))[0])
    assert_array_equal(picked(np.ones(2)), [0.5, 0])

    def overwritten(v):
        a = np.zeros_like(v, shape=3)
        a[[0, 0]] = v
        return a.sum()

    assert_array_equal(run(tape.grad(overwritten))(np.ones(2)), [0, 1])


def test_arrays_changed_after_recording_do_not_reach_the_tape():
    start, weights, index = np.array([1.0, 2.0]), np.array([3.0, 4.0]), np.array([0, 0])
    mask, frozen = np.array([True, False]), np.array([5.0, 6.0])
    view = frozen.view()
    view.flags.writeable = False
    with tape.Tape() as t:
        x = t.input(start)
        y = np.sum(x * x * weights + x[index] * view) + x[mask].sum()
    for each in (start, weights, index, mask, frozen):
        each[:] = 1
    t.gradient(y, x)[:] = 0
    with pytest.raises(ValueError, match="read-only"):
        x.value[0] = 9
    assert_array_equal(t.gradient(y, x), [18, 16])


def test_the_gradient_is_in_the_input_as_it_was_before_any_assignment():
    with tape.Tape() as t:
        x = t.input([1.0, 2.0])
        x *= 3
        x[0] = x[1] ** 2
        y = x.sum()
    assert_array_equal(t.gradient(y, x), [0, 39])


def test_an_if_works_and_replay_follows_it_when_it_flips(run):
    slope = run(tape.grad(lambda x: x * x if x > 0 else -3 * x))
    assert [slope(x) for x in (2.0, -1.0, 3.0, -5.0)] == [4, -3, 6, -3]


def test_replay_bakes_in_neither_zeros_nor_indices(run):
    slope = run(tape.grad(lambda a: (a - 1) ** 2))
    assert [slope(1.0), slope(2.0)] == [0, 2]
    masked = run(tape.grad(lambda x: np.where(x <= 0, 0, np.sqrt(x))))
    assert [masked(-1.0), masked(4.0), masked(-4.0)] == [0, 0.25, 0]
    table = np.array([10.0, 20.0])
    picked = run(tape.grad(lambda x: x[np.argmin(x)] * table[np.argmax(x)] + x[x > 1.5].sum()))
    assert_array_equal(picked(np.array([1.0, 2.0])), [20, 1])
    assert_array_equal(picked(np.array([3.0, 2.0])), [1, 11])


def simulated(payoff, paths=64, **options):
    return tape.simulate(payoff, {"spot": 100.0}, normals=1, paths=paths, seed=0, **options)


def terminal(p, z):
    return p["spot"] * np.exp(0.2 * z[0] - 0.02)


def test_simulate_refuses_python_that_looks_at_the_path():
    with pytest.raises(tape.TapeError, match=r"(?s)test_policies.py:\d+.*np.where"):
        simulated(lambda p, z: p["spot"] if z[0] > 0 else 0.0)
    with pytest.raises(tape.TapeError, match=r"test_policies.py:\d+"):
        simulated(lambda p, z: p["spot"] * np.array([1.0, 2.0])[np.searchsorted([0.0], z[0])])
    assert simulated(lambda p, z: 2 * p["spot"] if p["spot"] > 0 else z[0]).greeks["spot"].mean == 2


@pytest.mark.filterwarnings("error::tape.JumpWarning")
def test_a_digital_has_its_delta_smoothed_or_not():
    def digital(p, z):
        return np.where(terminal(p, z) > 100, 1.0, 0.0)

    assert simulated(digital, check_jumps=False).greeks["spot"].mean == 0
    for payoff in (digital, lambda p, z: tape.smooth_step(terminal(p, z) - 100, 1.0)):
        delta = simulated(payoff, paths=1_000_000).greeks["spot"]
        assert abs(delta.mean - 0.01984762737) < 4 * delta.stderr < 1e-3


@pytest.mark.filterwarnings("error::tape.JumpWarning")
@pytest.mark.parametrize(
    "continuous",
    [
        np.abs,
        np.sort,
        np.median,
        np.maximum.accumulate,
        lambda x: np.interp(x, [-1, 0, 1], [0, 2, 1]),
        lambda x: np.logaddexp(x, 0) + np.fmax(x, 0) + special.log_ndtr(x),
        lambda x: tape.t_ppf(tape.t_cdf(x, 4), 5) + tape.chi2_ppf(tape.norm_cdf(x), 4),
        lambda x: tape.inverse_marginal(tape.norm_cdf(x), stats.laplace(scale=x * x)),
    ],
)
def test_a_continuous_function_does_not_warn_of_jumps(continuous):
    run = tape.simulate(lambda p, z: np.sum(continuous(p * z)), 0.5, normals=3, paths=64)
    assert np.isfinite(run.greeks.mean)
