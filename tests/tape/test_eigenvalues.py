"""Derivatives at repeated eigenvalues and at a change of rank are right or refused."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import tape

from . import checker

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SPLIT = np.array([[0.0, 1, 0], [1, 0.5, -2], [0, -2, 0.3]])


def flat(rho, names=3):
    return np.eye(names) + rho * (1 - np.eye(names))


def forward(f):
    return lambda x: tape.jvp(f, (x,), (1.0,))[1]


def root_by_eigh(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values)) @ vectors.T


MODES = [tape.grad, forward]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("gap", [0, 1e-14, 1e-11])
def test_eigenvectors_are_refused_at_a_repeat(mode, gap, run):
    with pytest.raises(tape.TapeError, match="tape.matrix_function"):
        run(mode(lambda x: root_by_eigh(flat(0.3) + x * SPLIT)[0, 1]))(gap)


@pytest.mark.parametrize("mode", MODES)
def test_a_repeated_eigenvalue_is_refused_only_if_it_can_split(mode, run):
    with pytest.raises(tape.TapeError, match="split"):
        run(mode(lambda x: np.linalg.eigvalsh(flat(0.3) + x * SPLIT)[0]))(0.0)
    smallest = run(mode(lambda rho: np.linalg.eigvalsh(flat(rho, 4))[0]))
    assert_allclose([smallest(0.3), smallest(0.6)], -1)


@pytest.mark.parametrize("mode", MODES)
def test_what_ignores_the_repeat_keeps_its_derivative(mode, run):
    def matrix(x):
        return flat(0.3) + x * SPLIT

    for f in (
        lambda x: np.linalg.eigh(matrix(x))[1][0, -1] ** 2,
        lambda x: np.linalg.eigvalsh(matrix(x))[-1],
        lambda x: np.sum(np.log(np.linalg.eigvalsh(matrix(x)))),
    ):
        assert_allclose(run(mode(f))(0.0), (f(1e-5) - f(-1e-5)) / 2e-5, rtol=1e-7)


def by_vectors(x):
    return root_by_eigh(flat(0.3) + x * SPLIT)[0, 1]


def by_value(x):
    return np.linalg.eigvalsh(flat(0.3) + x * SPLIT)[0]


@pytest.mark.parametrize("f", [by_vectors, by_value])
def test_a_repeat_that_only_a_replay_meets(f):
    for mode in MODES:
        compiled = tape.compile(mode(f))
        assert_allclose(compiled(0.1), (f(0.1 + 1e-5) - f(0.1 - 1e-5)) / 2e-5, rtol=1e-6)
        with pytest.raises(tape.TapeError, match="tape.matrix_function"):
            compiled(0.0)

    def simulated(greeks):
        def payoff(x, z):
            return f(x + np.where(z[0] > 1.5, 0.0, 0.1))

        return tape.simulate(payoff, 0.0, normals=1, paths=256, greeks=greeks)

    for greeks in "adjoint", "forward":
        with pytest.raises(tape.TapeError, match="tape.matrix_function"):
            simulated(greeks)


def log_determinant(rho):
    return np.sum(np.log(np.linalg.eigvalsh(flat(rho))))


@pytest.mark.parametrize(
    "wrap",
    [
        tape.checkpoint,
        lambda f: lambda x: tape.scan(lambda _, __: (f(x), None), 0.0, length=2)[0],
        lambda f: lambda x: tape.root(lambda y, x: y - f(x), 1.0, (x,)),
    ],
    ids=["checkpoint", "scan", "root"],
)
def test_forward_mode_through_a_body_with_repeated_eigenvalues(wrap):
    assert_allclose(tape.jvp(wrap(log_determinant), (0.3,), (1.0,))[1], 2 / 1.6 - 2 / 0.7)
    with pytest.raises(tape.TapeError, match="tape.matrix_function"):
        tape.jvp(wrap(by_value), (0.0,), (1.0,))


def test_forward_greeks_check_how_the_path_uses_the_eigenvalues_of_the_set_up():
    def simulation(use):
        def prepare(x):
            return np.linalg.eigvalsh(flat(0.3) + x * SPLIT)

        kept = tape.Simulation(lambda w, z: use(w + 0 * z[0]), prepare=prepare, normals=1)
        return lambda x: kept.run(x, paths=16, bins=2, greeks="forward").greeks.mean

    slope = np.trace(np.linalg.solve(flat(0.3), SPLIT))
    assert_allclose(simulation(lambda w: np.sum(np.log(w)))(0.0), slope)
    smallest = simulation(lambda w: w[0])
    assert_allclose(smallest(0.1), tape.grad(by_value)(0.1))
    with pytest.raises(tape.TapeError, match="tape.matrix_function"):
        smallest(0.0)


def test_a_checkpoint_of_a_matrix_whose_eigenvalues_no_input_splits():
    smallest = tape.checkpoint(lambda matrix: np.linalg.eigvalsh(matrix)[0])
    assert_allclose(tape.grad(lambda rho: smallest(flat(rho)))(0.3), -1.0)


def exact(f, start, x, order):
    """A derivative of entry (0, 1) of f(start + x * SPLIT), in 60 digits."""

    def entry(x):
        values, vectors = mpmath.eigsy(mpmath.matrix(start) + x * mpmath.matrix(SPLIT))
        return (vectors * mpmath.diag([f(each) for each in values]) * vectors.T)[0, 1]

    with mpmath.workdps(60):
        return float(mpmath.diff(entry, x, order, h=mpmath.mpf("1e-15")))


@pytest.mark.parametrize("outer", MODES)
@pytest.mark.parametrize("inner", MODES)
def test_second_derivatives_by_eigh_are_accurate_or_refused(outer, inner):
    second = outer(inner(lambda x: root_by_eigh(flat(0.3) + x * SPLIT)[0, 1]))
    for gap in 1e-2, 1e-4:
        assert_allclose(second(gap), exact(mpmath.sqrt, flat(0.3), gap, 2), rtol=1e-6)
    for gap in 1e-6, 1e-8, 0.0:
        with pytest.raises(tape.TapeError, match="tape.matrix_function"):
            second(gap)


def test_the_second_derivative_of_a_sum_over_repeated_eigenvalues_is_refused():
    with pytest.raises(tape.TapeError, match="tape.matrix_function"):
        tape.hessian(lambda x: np.sum(np.linalg.eigvalsh(np.eye(3) + x * SPLIT) ** 2))(0.0)


FUNCTIONS = {
    "root": (np.sqrt, mpmath.sqrt),
    "logarithm": (np.log, mpmath.log),
    "clipping": (lambda w: np.maximum(w, 0.8), lambda w: max(w, 0.8)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("rho", [0.3, 0.0])
def test_matrix_function_at_every_gap(name, rho, run):
    ours, theirs = FUNCTIONS[name]

    def entry(x):
        return tape.matrix_function(flat(rho) + x * SPLIT, ours)[0, 1]

    firsts = [run(mode(entry)) for mode in MODES]
    seconds = [run(tape.hessian(entry)), run(forward(forward(entry)))]
    for gap in 0.05, 1e-3, 1e-4, 3e-5, 1e-6, 1e-8, 1e-10, 1e-13, 0.0:
        assert_allclose([f(gap) for f in firsts], exact(theirs, flat(rho), gap, 1), 1e-10, 1e-11)
        assert_allclose([f(gap) for f in seconds], exact(theirs, flat(rho), gap, 2), 1e-6, 1e-7)


def test_clipping_between_two_close_eigenvalues():
    def entry(x):
        return tape.matrix_function(np.eye(3) + x * SPLIT, lambda w: np.maximum(w, 1.0))[0, 1]

    assert_allclose(tape.grad(entry)(1e-7), exact(lambda w: max(w, 1), np.eye(3), 1e-7, 1), 1e-6)


def test_matrix_function_of_plain_stacks_and_with_an_active_floor():
    stack = np.stack([flat(0.3), flat(-0.2)])
    assert_allclose(tape.matrix_function(stack, np.exp), [linalg.expm(each) for each in stack])

    def clipped(rho, floor):
        matrices = np.stack([flat(rho), flat(-rho)])
        return tape.matrix_function(matrices, lambda w: np.maximum(w, floor) ** 2)

    checker.check_derivatives(clipped, [0.3, 0.9])
    assert_allclose(tape.grad(lambda floor: clipped(0.3, floor)[0, 0, 0])(0.9), 1.2)


def test_a_simulation_through_the_square_root_of_a_flat_matrix():
    def payoff(rho, z):
        x = tape.matrix_function(flat(rho), np.sqrt) @ z
        return x[0] * x[1]

    for greeks in "adjoint", "forward":
        slope = tape.simulate(payoff, 0.3, normals=3, paths=20_000, greeks=greeks).greeks
        assert abs(slope.mean - 1) < 4 * slope.stderr < 0.05


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda x: tape.matrix_function(x * np.ones(3), np.sqrt), "square matrix"),
        (lambda x: tape.matrix_function(x * np.tri(3), np.sqrt), "both triangles"),
        (lambda x: tape.matrix_function(flat(x * np.nan), np.sqrt), "finite"),
        (lambda x: tape.matrix_function(flat(x), lambda w: w / w.sum()), "each eigenvalue alone"),
        (lambda x: tape.matrix_function(flat(x), np.sum), "each eigenvalue alone"),
        (lambda x: tape.matrix_function(np.sqrt, flat(x)), "a matrix and then a function"),
        (tape.hessian(lambda x: tape.matrix_function(flat(x), np.exp)[0, 1]), "second derivatives"),
    ],
)
def test_mistakes_with_matrix_function_are_named(mistake, words):
    with pytest.raises((tape.TapeError, ValueError), match=words):
        tape.jacobian(mistake)(0.3)


@pytest.mark.parametrize("mode", MODES)
def test_pinv_is_refused_where_the_rank_would_change(mode, run):
    with pytest.raises(tape.TapeError, match="rank"):
        run(mode(lambda rho: np.linalg.pinv(flat(rho), 1e-10)[0, 1]))(1.0)
    with pytest.raises(tape.TapeError, match="rcond"):
        run(mode(lambda x: np.linalg.pinv(x * flat(0.99), 0.1)[0, 1]))(1.0)
    same_rank = run(mode(lambda x: np.linalg.pinv(x * flat(1.0), 1e-10)[0, 1]))
    assert_allclose(same_rank(2.0), -1 / 36)
