import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import tape

from . import checker

ARGS, OTHERS = [np.array([0.3, -0.7, 1.1]), 0.8], [np.array([-0.2, 0.5, 0.9]), 1.3]


@tape.checkpoint
def recorded_again(x, k):
    return np.logaddexp(0, k * x)


@tape.checkpoint
def with_adjoint(x, k):
    return np.logaddexp(0, k * x)


@with_adjoint.adjoint
def _(y_bar, y, x, k):
    inner = -y_bar * np.expm1(-y)
    return inner * k, np.sum(inner * x)


@tape.checkpoint
def many_valued(p, *, power):
    x, k = p["x"], p["k"]
    x *= k  # its own copy
    return {"powers": x**power, "rest": (recorded_again(x, k).sum(), np.argmax(x))}


@tape.checkpoint
def outside(x, k):
    return np.array([math.sin(k * each) for each in x])


def _cosines(x, k):
    return np.array([math.cos(k * each) for each in x])


outside.adjoint(lambda bar, y, x, k: (bar * k * _cosines(x, k), bar @ (x * _cosines(x, k))))
outside.tangent(lambda dot, y, x, k: (dot[0] * k + dot[1] * x) * _cosines(x, k))


@tape.checkpoint(blocks=True)
def bessel(x):
    return special.j0(x)


bessel.adjoint(lambda bar, y, x: -bar * special.j1(x))
bessel.tangent(lambda dot, y, x: -dot[0] * special.j1(x))


def solved(x, k):
    return tape.root(lambda y, x, k: y**3 + k * y + 0.2 * y[::-1] - x, np.zeros(3), args=(x, k))


def solved_apart(x, k):
    return tape.root(lambda y, x, k: y**3 + k * y - x, np.zeros(3), (x, k), elementwise=True)


RECORDABLE = [
    recorded_again,
    with_adjoint,
    lambda x, k: many_valued({"x": x, "k": k}, power=3),
    solved,
    solved_apart,
]
OUTSIDE = [outside, lambda x, k: bessel(x * k)]


@pytest.mark.parametrize("f", RECORDABLE)
def test_to_second_order(f):
    checker.check_value(f, ARGS)
    checker.check_derivatives(f, ARGS)


@pytest.mark.parametrize("f", RECORDABLE)
def test_compiled(f):
    checker.check_compiled(f, ARGS, OTHERS)


@pytest.mark.parametrize("f", RECORDABLE + OUTSIDE)
def test_simulated(f):
    checker.check_simulated(f, ARGS)


@pytest.mark.parametrize("f", OUTSIDE)
def test_outside_code_has_first_derivatives_and_refuses_second_ones(f, run):
    def both(*args):
        return tape.jacobian(f)(*args) @ args[0], tape.jvp(f, args, (args[0], 0.0))[1]

    assert tape.check_grad(f, *ARGS) < 1e-8
    replayed = run(both)
    replayed(*ARGS)
    checker.assert_same(replayed(*OTHERS), both(*OTHERS)[::-1])
    with pytest.raises(tape.TapeError, match="cannot be recorded"):
        tape.hessian(lambda *args: f(*args).sum())(*ARGS)


def test_a_long_loop_is_one_node_for_each_stretch():
    @tape.checkpoint
    def stretch(x, rate):
        for _ in range(100):
            x = x * (1 + rate)
        return x

    with tape.Tape() as t:
        x, rate = t.input(1.0), t.input(1e-3)
        for _ in range(10):
            x = stretch(x, rate)
    assert len(t) == 12
    assert t.gradient(x, rate) == pytest.approx(1000 * 1.001**999, rel=1e-12)


@pytest.mark.parametrize("size", [2, 40])
def test_each_step_of_the_copula_is_one_node(size):
    with tape.Tape() as t:
        rho, z = t.input(0.3 + 0.7 * np.eye(size)), t.input(np.ones(size))
        special.ndtri(special.ndtr(np.linalg.cholesky(rho) @ z))
    assert [node.operation for node in t[2:]] == ["cholesky", "matvec", "norm_cdf", "norm_ppf"]


def test_cholesky_has_a_symmetric_adjoint_and_refuses_bad_matrices():
    gradient = tape.grad(lambda a: tape.cholesky(a)[1, 1])(np.array([[1, 0.6], [0.6, 1]]))
    assert gradient[0, 1] == gradient[1, 0] == pytest.approx(-0.6 / 0.8 / 2)
    for matrix, words in [
        ([[1, 0], [0.5, 1]], r"entry \(0, 1\)"),
        ([[1, 2], [2, 1]], "smallest eigenvalue is -1"),
        ([[1, np.nan], [0, 1]], "not finite"),
        ([1, 2], "square"),
    ]:
        with pytest.raises(ValueError, match=words):
            tape.cholesky(matrix)


@pytest.mark.parametrize("argument", [lambda x: x, lambda x: 2.0])
def test_a_closure_over_an_active_is_right_or_refused(argument, run):
    def f(x):
        return tape.checkpoint(lambda y: x * y)(argument(x))

    try:
        assert run(tape.grad(f))(2.0) == (2 if argument(0) else 4)
    except tape.TapeError as error:
        assert "Pass it as an argument" in str(error)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_zero_adjoint_silences_a_users_rule_too(run):
    root = tape.checkpoint(lambda x: np.sqrt(x))
    root.adjoint(lambda y_bar, y, x: y_bar / (2 * y))
    gradient = run(tape.grad(lambda x: np.where(x > 0, root(x), 0).sum()))
    assert_allclose(gradient(np.array([4.0, 0.0, -1.0])), [0.25, 0, 0])


def test_faulty_rules_are_named():
    bare = tape.checkpoint(special.j0)
    with pytest.raises(tape.TapeError, match=r"@j0.adjoint"):
        tape.grad(bare)(1.0)
    bare.adjoint(lambda y_bar, y, x: np.ones(2))
    with pytest.raises(tape.TapeError, match=r"shape \(2,\) for a value of shape \(3,\)"):
        tape.grad(lambda x: bare(x).sum())(np.ones(3))
    with pytest.raises(tape.TapeError, match=r"@j0.tangent"):
        tape.jvp(bare, (1.0,), (1.0,))
    with pytest.raises(tape.TapeError, match="by position"):
        tape.grad(lambda x: recorded_again(x, k=x))(1.0)
    pair = tape.checkpoint(lambda x, y: x * y)
    pair.adjoint(lambda bar, result, x, y: bar * y)
    with pytest.raises(tape.TapeError, match="one adjoint for each"):
        tape.grad(lambda x: pair(x, x))(1.0)


@pytest.mark.parametrize("guess", [2.0, 1e-3, 1.0, 1e6])
def test_a_root_has_one_derivative_from_any_guess(guess, run):
    def f(theta):
        return tape.root(lambda x, theta: x * x - theta, guess * theta / 4, args=(theta,))

    assert_allclose(run(tape.value_and_grad(f))(4.0), [2, 0.25], rtol=1e-14)
    assert run(tape.grad(tape.grad(f)))(4.0) == pytest.approx(-1 / 32, rel=1e-13)


def test_a_root_is_one_node_and_is_damped():
    with tape.Tape() as t:
        x = tape.root(lambda x, c: np.arctan(x - c), 30.0, args=(t.input(0.0),))
    assert len(t) == 2 and abs(x.value) < 1e-14


def test_roots_that_cannot_be_trusted_are_refused():
    with pytest.raises(ArithmeticError, match="no solution"):
        tape.root(lambda x: x * x + 1, 0.5)
    with pytest.raises(ArithmeticError, match="no solution"):
        tape.root(lambda x: np.sqrt(x) - 1, 0.0)
    with pytest.raises(ValueError, match="as many equations"):
        tape.root(lambda x: x.sum(), np.ones(2))
    with pytest.raises(tape.TapeError, match="argument"):
        tape.grad(lambda theta: tape.root(lambda x: x * x - theta, 1.0))(4.0)
    with pytest.raises(tape.TapeError, match="elementwise"):
        coupled = np.array([[1, 0.1], [0.2, 1]])
        tape.jacobian(
            lambda b: tape.root(lambda x, b: coupled @ x - b, np.ones(2), (b,), elementwise=True)
        )(np.array([1.0, 2.0]))
