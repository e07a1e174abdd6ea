"""The one checker, on every function of `tape.scipy`."""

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
    checker.check_compiled(f, arguments(0), arguments(1))
    if case not in BRANCHING:
        checker.check_simulated(f, arguments(0), paths=2)


def test_eigenvectors_have_scipy_s_signs():
    """Those change between neighbouring matrices, so the checker sees only their squares."""
    for seed in range(4):
        f, arguments = function_of(("linalg", "eigh(q)[1]"), tape.scipy)
        expected = scipy.linalg.eigh(*arguments(seed))[1]
        checker.assert_same(tape.vjp(f, *arguments(seed))[0], expected)
