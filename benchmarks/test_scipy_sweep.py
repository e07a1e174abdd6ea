"""Every function of `tape.scipy`, with its derivatives under `compile` and in `simulate`."""

import pytest

from tests.tape.scipy_cases import CASES
from tests.tape.test_scipy_functions import check_replayed_derivatives


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[1][:50])
def test_a_replay_agrees_with_the_tape(case):
    check_replayed_derivatives(case)
