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
        (lambda x: tape.scipy.stats.norm.fit(x), "norm.fit is not supported"),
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
