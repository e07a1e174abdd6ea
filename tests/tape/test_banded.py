"""`solve_banded` against dense solves, with pivoting, on every route."""

import numpy as np
import pytest

import tape
from tape.scipy.linalg import solve_banded

from .checker import assert_same, check_compiled, check_derivatives, check_simulated, check_value


def system(seed, bands, size, columns):
    random = np.random.default_rng(seed)
    ab = random.uniform(1, 2, (sum(bands) + 1, size))
    ab[bands[1], ::2] *= 0.05  # so that rows must be swapped
    ab[bands[1], 1::2] *= 9
    return [ab, random.normal(size=(size, *columns))]


@pytest.mark.parametrize(
    ("bands", "size", "columns"),
    [((1, 1), 8, ()), ((1, 1), 3, (2,)), ((1, 1), 2, ()), ((2, 1), 6, ())],
)
def test_every_route_agrees_with_scipy_and_differences(bands, size, columns):
    def f(ab, b):
        return solve_banded(bands, ab, b) / 10

    args = system(0, bands, size, columns)
    check_value(f, args)
    check_derivatives(f, args)
    check_compiled(f, args, system(1, bands, size, columns))
    check_simulated(f, args)


def test_a_shared_matrix_is_solved_on_each_path():
    ab, weights = system(2, (1, 1), 7, ())

    def dense(ab, b):
        return np.linalg.solve(np.diag(ab[0, 1:], 1) + np.diag(ab[1]) + np.diag(ab[2, :-1], -1), b)

    found, expected = (
        tape.simulate(lambda p, z, f=f: (f(p, z) @ weights) ** 2, ab, normals=7, paths=50)
        for f in (lambda p, z: solve_banded((1, 1), p, z), dense)
    )
    assert_same([found.value.mean, found.greeks.mean], [expected.value.mean, expected.greeks.mean])


def test_a_replay_raises_what_scipy_would():
    compiled = tape.compile(lambda ab: solve_banded((1, 1), ab, np.ones(4)))
    compiled(system(0, (1, 1), 4, ())[0])
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        compiled(np.zeros((3, 4)))
    with pytest.raises(ValueError, match="infs or NaNs"):
        compiled(np.full((3, 4), np.nan))
    with pytest.raises(ValueError, match="do not fit"):
        compiled(np.ones((3, 5)))
