"""SciPy's solvers and integrals on Actives, against closed forms; and what has to be refused."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.special import ndtr

import tape
import tape.numpy as tnp
from tape.scipy import integrate, optimize
from tape.scipy.stats import norm

T = np.array([0.0, 1.0, 2.0, 3.0])
NOISE = np.array([0.3, -0.2, 0.25, -0.1])


def check(f, exact, points=(2.0, 2.3), tolerance=1e-5):
    """The value, and two derivatives, eagerly and replayed at another point."""

    def orders(g):
        return lambda c: (*tape.value_and_grad(g)(c), tape.jvp(tape.grad(g), (c,), (1.0,))[1])

    compiled = tape.compile(orders(f))
    for route, c in ((compiled, points[0]), (compiled, points[1]), (orders(f), points[1])):
        assert_allclose(route(c), orders(exact)(c), rtol=tolerance, atol=tolerance * 0.1)


def bowl(x, c):
    return np.sum(np.exp(x) - c * x)  # least at log c


CUBE_ROOTS = {
    "bisect": lambda c: optimize.bisect(lambda x: x**3 - c, 0, c),
    "toms748": lambda c: optimize.toms748(lambda x, c: x**3 - c, 0, 2, args=(c,)),
    "full output": lambda c: optimize.brentq(lambda x: x**3 - c, 0, 2, full_output=True)[1].root,
    "secant": lambda c: optimize.newton(lambda x: x**3 - c, c / 2),
    "with its slope": lambda c: (
        optimize.root_scalar(lambda x: (x**3 - c, 3 * x * x), x0=1, fprime=True).root
    ),
    "fsolve": lambda c: optimize.fsolve(lambda x, c: x[0] ** 3 - c, 1.0, c)[0],
    "root": lambda c: optimize.root(lambda x: [x[0] * x[1] - c, x[1] - x[0] ** 2], [1, 1]).x[0],
    "too many equations": lambda c: optimize.root(
        lambda x: [x[0] ** 3 - c, x[0] ** 6 - c * c], [1], method="lm"
    ).x[0],
    "fixed point": lambda c: optimize.fixed_point(lambda x: np.sqrt(c / x), 1.0),
    "an absolute error": lambda c: (
        optimize.minimize_scalar(lambda x: abs(x**3 - c), bounds=(0, 3), options={"xatol": 1e-9}).x
    ),
    "nested": lambda c: optimize.brentq(
        lambda x: x * optimize.brentq(lambda y: np.sqrt(y) - x, 0, 9) - c, 0.5, 2
    ),
    "of an integral": lambda c: optimize.brentq(
        lambda x: integrate.quad(lambda y: 3 * y * y / c, 0, x)[0] - 1, 0.5, 2
    ),
}
LOGARITHMS = {
    "BFGS": lambda c: optimize.minimize(bowl, [0.0, 1.0], args=c, tol=1e-9).x[1],
    "with its gradient": lambda c: optimize.minimize(
        lambda x: (bowl(x, c), np.exp(x) - c), [0.0], jac=True, bounds=[(None, 5)], tol=1e-12
    ).x[0],
    "fmin": lambda c: optimize.fmin(bowl, c / 2, (c,), 1e-8, disp=False)[0],
    "evolution": lambda c: optimize.differential_evolution(bowl, [(0, 2)], [c], seed=1).x[0],
    "leastsq": lambda c: optimize.leastsq(lambda x: np.exp(x) - c - NOISE + NOISE.mean(), 0)[0][0],
}


@pytest.mark.parametrize("name", CUBE_ROOTS)
def test_roots(name):
    check(CUBE_ROOTS[name], np.cbrt)


@pytest.mark.parametrize("name", LOGARITHMS)
def test_minima(name):
    check(LOGARITHMS[name], np.log)


def test_a_rough_search_may_give_the_guess_for_a_fine_one(run):
    def f(c):
        guess = optimize.brute(bowl, [(0, 2)], (c,), 4, finish=None)
        return optimize.fmin(bowl, guess, (c,), disp=False)[0]

    assert run(tape.grad(f))(2.0) == pytest.approx(0.5, rel=1e-12)


def test_an_objective_may_keep_its_best_value_from_a_rough_search(run):
    def f(c):
        best = [math.inf]

        def error(x):
            best[0] = min(best[0], bowl(x, c))
            return bowl(x, c)

        return optimize.fmin(error, optimize.brute(error, [(0, 2)], Ns=4, finish=None), disp=0)[0]

    assert run(tape.grad(f))(2.0) == pytest.approx(0.5, rel=1e-12)


def test_the_value_is_scipys_and_the_solve_is_one_node():
    def rough(module, c):
        return module.brentq(lambda x: x * x - c, 0, 3, xtol=1e-3)

    with tape.Tape() as t:
        c = t.input(2.0)
        x = rough(optimize, c)
    assert x.value == rough(scipy.optimize, 2.0) != math.sqrt(2)
    assert len(t) == 3  # the input, the solve, and the entry of its result
    assert t.gradient(x, c) == pytest.approx(0.5 / math.sqrt(2), rel=1e-13)


@pytest.mark.parametrize(
    "options", [{"sigma": 1 + T}, {"sigma": np.eye(4) + 0.3}, {"method": "trf", "loss": "soft_l1"}]
)
def test_a_fit_that_leaves_residuals_agrees_with_refitting(options):
    def rate(module, y, t):
        def slopes(t, a, k):
            return np.stack([np.exp(-k * t), -a * t * np.exp(-k * t)], axis=1)

        tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": slopes}
        return module.curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y, **tight, **options)[0][1]

    y, direction = 2 * np.exp(-0.5 * T) + NOISE, np.array([1.0, -2.0, 0.5, 3.0])
    in_y, in_t = tape.grad(lambda y, t: rate(optimize, y, t), (0, 1))(y, T)
    up, down = (rate(scipy.optimize, y + h * direction, T + h * T) for h in (1e-3, -1e-3))
    assert in_y @ direction + in_t @ T == pytest.approx((up - down) / 2e-3, rel=1e-4)


def distance(x, c):
    return (x[0] - c) ** 2 + (x[1] - x[0] ** 2) ** 2


CAPPED = {
    "L-BFGS-B": lambda c, cap: (
        optimize.minimize(distance, [0, 0], (c,), bounds=[(0, cap), (None, None)], tol=1e-14).x
    ),
    "Bounds": lambda c, cap: (
        optimize.minimize(
            distance, [0, 0], (c,), "SLSQP", bounds=optimize.Bounds(-1, [cap, 99]), tol=1e-14
        ).x
    ),
    "constraint": lambda c, cap: (
        optimize.minimize(
            lambda x: distance(x, c),
            [1, 1],
            constraints={"type": "ineq", "fun": lambda x, top: top**3 - x[0] ** 3, "args": (cap,)},
            tol=1e-14,
        ).x
    ),
    "least_squares": lambda c, cap: (
        optimize.least_squares(
            lambda x: [x[0] - c, x[1] - x[0] ** 2], [1, 1], bounds=(0, [cap, np.inf]), gtol=1e-14
        ).x
    ),
}


@pytest.mark.parametrize("name", CAPPED)
def test_a_replay_finds_out_which_limits_bind(name):
    def cap(c):
        return 1 + c * c / 5

    check(
        lambda c: CAPPED[name](c, cap(c))[1],
        lambda c: np.minimum(c, cap(c)) ** 2,
        points=(1.2, 2.0),
    )


def test_a_portfolio_of_least_variance_has_the_textbook_slopes():
    def weights(variances):
        budget = optimize.LinearConstraint(np.ones(4), 1, 1)
        bounds = [(0, 1), (0, 1), (0.4, 1), (0.1, 0.1)]
        options = {"bounds": bounds, "constraints": budget, "tol": 1e-14}
        found = optimize.minimize(lambda w: np.sqrt(variances @ w**2), [0.25] * 4, **options)
        return np.append(found.x, found.fun)

    def exact(variances):
        w = np.append(0.5 / variances[:2] / np.sum(1 / variances[:2]), [0.4, 0.1])
        return np.append(w, np.sqrt(variances @ w**2))

    point = np.array([0.04, 0.09, 0.25, 0.01])
    assert_allclose(tape.jacobian(weights)(point), tape.jacobian(exact)(point), atol=1e-6)


def test_python_branches_are_followed_and_counts_are_not_stale():
    def solve(c):
        found = optimize.root_scalar(lambda x: (x * x if x > 1 else x) - c, bracket=(0, 2 * c))
        return found.root, found.iterations

    compiled = tape.compile(lambda c: (tape.grad(lambda c: solve(c)[0])(c), solve(c)[1]))
    for c, slope in ((0.3, 1), (4.0, 0.25), (0.4, 1), (9.0, 1 / 6)):
        assert compiled(c) == pytest.approx((slope, solve(c)[1]))


def test_a_script_may_catch_the_solvers_own_error(run):
    def f(c):
        try:
            return optimize.brentq(lambda x: x * x - c, 0, 2)
        except ValueError:
            return -c

    slope = run(tape.grad(f))
    assert [slope(c) for c in (1.0, 9.0, 1.0)] == pytest.approx([0.5, -1, 0.5])


@pytest.mark.parametrize("holder", ["passive", "active", "list"])
def test_a_function_may_write_its_trial_into_the_curve(holder):
    def f(c):
        curve = {"passive": tnp.zeros(2), "active": c * np.zeros(2), "list": [0.0, 0.0]}[holder]

        def miss(x, at):
            curve[at] = x
            return np.exp(curve[0] + curve[1]) - c ** (at + 2)

        for at in (0, 1):
            optimize.brentq(miss, -5, 5, args=(at,))
        return curve[0] * curve[1]

    check(f, lambda c: 2 * np.log(c) ** 2)


def test_a_solve_without_actives_is_scipys_own_on_a_tape_too():
    def f(c):
        model = {"rate": 2.0, "unused": c}
        x = optimize.brentq(lambda x: math.exp(x) - model["rate"], 0, 1)
        return c * x * integrate.quad(math.sin, 0, math.pi)[0]

    assert tape.grad(f)(1.0) == pytest.approx(2 * math.log(2))


class Pickling(ThreadPoolExecutor):
    def submit(self, function, *args):
        return super().submit(pickle.loads(pickle.dumps(function)), *args)


def test_a_solve_on_each_path_reaches_workers():
    def payoff(p, z):
        return optimize.brentq(lambda x: np.exp(x) - p * np.exp(z[0]), -9, 9) - z[0]

    with Pickling(1) as pool:
        run = tape.simulate(payoff, 2.0, normals=1, paths=4, bins=2, executor=pool)
    assert (run.value.mean, run.greeks.mean) == pytest.approx((math.log(2), 0.5))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("solve", "words"),
    [
        (lambda c: optimize.fsolve(lambda x: x * x + c, 1.0), "no solution|singular"),
        (lambda c: optimize.brentq(lambda x: x**3 + (2 - c), -1, 5, maxiter=500), "singular"),
        (lambda c: optimize.brentq(lambda x: x + np.where(x > c, 9, -9), 0, 5), "no solution"),
        (lambda c: optimize.least_squares(lambda x: x[0] * x[1] - c + NOISE, [1, 2]).x, "singular"),
        (lambda c: optimize.minimize(lambda x: (x[0] + x[1] - c) ** 2, [0, 0]).x, "singular"),
        (lambda c: optimize.minimize(lambda x: 1e-9 * bowl(x, c), [0.0]).x, "Tighten"),
        (lambda c: optimize.minimize(lambda x: np.cos(x[0] - c), [2.0]).x, "saddle"),
        (lambda c: optimize.minimize(distance, [0, 0], c, bounds=[(0, 2), (0, 9)]).x, "about to"),
        (lambda c: optimize.fmin(lambda x: np.abs(x - c * T[1:]).sum(), 3, disp=0), "singular"),
        (lambda c: integrate.quad(lambda x: 1 / np.sqrt(c - x), 0, c)[0], "converge|infinite"),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused_but_the_value_is_not(solve, words):
    with tape.Tape() as t:
        c = t.input(2.0)
        y = np.sum(solve(c))
    assert y.value == pytest.approx(np.sum(solve(2.0)), rel=1e-3, abs=1e-3)
    with pytest.raises(ArithmeticError, match=words):
        t.gradient(y, c)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda c: optimize.curve_fit(lambda t, k: k * t, T, c + T)[1][0, 0], "own estimate"),
        (lambda c: optimize.brentq(lambda x: math.exp(x) - c, 0, 3), "math"),
        (lambda c: optimize.basinhopping(lambda x: bowl(x, c), 0.0).fun, "basinhopping is not"),
        (lambda c: integrate.quad(lambda x: x * (x > c), 0, 5)[0], "jumps at 2"),
        (lambda c: integrate.quad(lambda x: x if x > c else 0.0, 0, 5)[0], "jumps at 2"),
        (tape.grad(lambda c: integrate.quad(lambda x: max(x - c, 0), 0, 5)[0]), "kink at 2"),
        (tape.grad(lambda c: integrate.quad(lambda x: np.abs(x - c), 0, 5)[0]), "kink at 2"),
        (lambda c: integrate.solve_ivp(lambda t, y: c * y, (0, 1), [1.0]).y, "solve_ivp is not"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(f, words):
    with pytest.raises(tape.TapeError, match=words):
        tape.grad(f)(2.0)


INTEGRALS = {
    "a singular end": (
        lambda c: integrate.quad(lambda x: x ** (c / 4 - 1), 0, 1)[0],
        lambda c: 4 / c,
    ),
    "the whole line": (
        lambda c: integrate.quad(lambda x: np.exp(c * x - x * x / 2), -np.inf, np.inf)[0],
        lambda c: np.sqrt(2 * np.pi) * np.exp(c * c / 2),
    ),
    "a fixed jump": (
        lambda c: integrate.quad(lambda t: np.exp(c * t) if t < 1 else c, 0, c)[0],
        lambda c: np.expm1(c) / c + c * (c - 1),
    ),
    "a jump at the limit": (
        lambda c: integrate.quad(lambda x: (x > c) * norm.pdf(x), c, np.inf)[0],
        lambda c: ndtr(-c),
    ),
    "a weight": (
        lambda c: integrate.quad(lambda x: np.exp(-c * x), 0, np.inf, weight="cos", wvar=3)[0],
        lambda c: c / (c * c + 9),
    ),
    "complex": (
        lambda c: integrate.quad(lambda x: np.exp(1j * c * x), 0, 1, complex_func=True)[0].imag,
        lambda c: (1 - np.cos(c)) / c,
    ),
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_integrals(name):
    check(*INTEGRALS[name], tolerance=1e-7)


def test_a_double_integral():
    def volume(c):
        return integrate.dblquad(lambda y, x: c * x * y, 0, 1, 0, lambda x: c * x)[0]

    assert tape.value_and_grad(volume)(2.0) == pytest.approx((1, 1.5), rel=1e-9)


@pytest.mark.parametrize("larger", [max, np.maximum])
def test_a_narrow_spread_keeps_its_delta(larger):
    def spread(c):
        return integrate.quad(lambda x: larger(x - c, 0) - larger(x - c - 0.01, 0), 0, 5)[0]

    assert tape.grad(spread)(2.0) == pytest.approx(-0.01, rel=1e-9)


@tape.checkpoint
def step_up(x, at):
    return np.where(x > at, 1.0, 0.0) + x * at


@pytest.mark.parametrize(
    ("integrand", "order"),
    [
        (lambda x, c: np.log(-1 + 1j * (x - c)).imag, 1),
        (lambda x, c: np.sqrt(-1 + 1j * (x - c)).imag, 1),
        (lambda x, c: np.arctan(1 / (x - c)), 1),
        (step_up, 1),
        (lambda x, c: tnp.interp(x, [0, c, 5], [1, 3, 2]), 2),
    ],
)
def test_a_moving_jump_is_refused_though_no_comparison_shows_it(integrand, order):
    def area(c):
        return integrate.quad(integrand, 0, 5, args=(c,))[0]

    with pytest.raises(tape.TapeError, match=f"{'jumps' if order == 1 else 'kink'} at 2,"):
        (tape.grad if order == 1 else tape.hessian)(area)(2.0)


def test_a_branch_cut_that_stays_in_place_is_integrated_across():
    def area(c):
        return integrate.quad(lambda x: np.log(-c + 1j * (x - 1)).imag, 0, 3, epsabs=1e-12)[0]

    assert tape.grad(area)(2.0) == pytest.approx(np.log(8 / 5) / 2, rel=1e-8)


@pytest.mark.parametrize("c", [0.5, 2.0])
def test_the_hessian_of_a_minimum_with_bounds(c):
    def least(c):
        found = optimize.minimize(lambda x: (x[0] - c**2) ** 2, [0.5], bounds=[(0, 1)], tol=1e-12)
        return found.x[0] + found.fun

    assert tape.hessian(least)(c) == pytest.approx(2 if c < 1 else 12 * c * c - 4)


@pytest.mark.filterwarnings("error")
def test_a_function_may_close_over_broadcast_arrays():
    rows, _ = np.broadcast_arrays(T, T[:, None])

    def root(c, table):
        return optimize.brentq(lambda x: x * rows.sum() - c * table.sum(), 0, 9)

    assert tape.compile(tape.grad(root))(2.0, rows) == pytest.approx(1)


def test_break_points_move_with_a_replay_and_carry_a_jump():
    def stepped(c):
        return integrate.quad(lambda t: t * t if t < c else 1.0, 3, 0, points=[9 * c, c, 0.1])[0]

    check(stepped, lambda c: c - 3 - c**3 / 3, tolerance=1e-8)


@pytest.mark.filterwarnings("ignore:Method BFGS cannot handle")
def test_limits_that_a_method_ignores_do_not_bind():
    limits = {"bounds": [(0, 0.1)], "constraints": {"type": "eq", "fun": lambda x: x[0]}}
    check(lambda c: optimize.minimize(bowl, [0.0], (c,), "BFGS", **limits).x[0], np.log)


@pytest.mark.parametrize("size", [abs, np.square, lambda e: e * e], ids=["abs", "square", "times"])
def test_a_root_of_a_size_has_the_derivative_of_the_root(size):
    check(lambda c: optimize.fsolve(lambda x: size(x**3 - c), 1.0, xtol=1e-12)[0], np.cbrt)
