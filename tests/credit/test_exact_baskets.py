"""The exact values that the other tests rest on come from their generator."""

import numpy as np

from tests.credit.exact_baskets import exact
from tests.credit.integrated.cases import EXACT


def test_the_generator_gives_a_stored_case_again():
    case = EXACT["second-of-5-mixed-recovery"]
    found = exact(case)
    assert found.keys() == case["exact"].keys()
    for key, stored in case["exact"].items():
        np.testing.assert_allclose(found[key], stored, rtol=1e-6, err_msg=key)
