"""The functions of `tape.numpy`, `tape.scipy` and `tape.math`, with their derivatives replayed.

It times nothing, but is too long for the test suite.
"""

import pytest

from tests.tape import cases, checker, scipy_cases, script_cases
from tests.tape.test_scipy_functions import check_replayed_derivatives


@pytest.mark.parametrize("case", script_cases.CASES, ids=lambda case: case[:50])
def test_numpy_and_math(case):
    f, arguments = cases.function_of(case)
    checker.check_compiled(f, arguments(0), arguments(1))
    checker.check_simulated(f, arguments(0))


@pytest.mark.parametrize("case", scipy_cases.CASES, ids=lambda case: case[1][:50])
def test_scipy(case):
    check_replayed_derivatives(case)
