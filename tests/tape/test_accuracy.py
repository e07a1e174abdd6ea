import mpmath as mp
import numpy as np
import pytest
from scipy import special

import tape

RANDOM = np.random.default_rng(0)


def spread(*ranges):
    return np.concatenate([RANDOM.uniform(low, high, 150) for low, high in ranges])


def log_ndtr(x):
    return mp.log(mp.ncdf(x)) if x < 0 else mp.log1p(-mp.ncdf(-x))


def ndtri(u):
    x = mp.mpf(special.ndtri(float(u)))
    for _ in range(2):
        x -= (mp.ncdf(x) - u) / mp.npdf(x)
    return x


TINY = 10 ** spread((-300, -1), (-15, 0))
# A function, its exact value and slope, and the points.
FUNCTIONS = {
    "ndtr": (special.ndtr, mp.ncdf, mp.npdf, spread((-37.5, -25), (-25, -5), (-5, 9))),
    "log_ndtr": (
        special.log_ndtr,
        log_ndtr,
        lambda x: mp.npdf(x) / mp.ncdf(x),
        spread((-1e6, -50), (-50, -5), (-5, 5), (5, 37.5)),
    ),
    "ndtri": (
        special.ndtri,
        ndtri,
        None,
        np.concatenate([TINY, 1 - TINY[150:], 0.5 + TINY[150:] / 2, spread((0, 1))]),
    ),
    "exp": (np.exp, mp.exp, mp.exp, spread((-708, 709), (-1, 1))),
    "expm1": (np.expm1, mp.expm1, mp.exp, np.concatenate([TINY, -TINY, spread((-50, 700))])),
    "log": (np.log, mp.log, lambda x: 1 / x, np.concatenate([TINY, 1 / TINY, 1 + TINY[150:] * 9])),
    "log1p": (np.log1p, mp.log1p, lambda x: 1 / (1 + x), np.concatenate([TINY, -TINY, 1 / TINY])),
}


@mp.workdps(50)
def worst_error(found, exact, points):
    return float(max(abs(y / exact(mp.mpf(x)) - 1) for x, y in zip(points, found, strict=True)))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_relative_error_is_under_1e_13(name, run):
    f, exact, exact_slope, points = FUNCTIONS[name]
    values, slopes = run(lambda x: tape.jvp(f, (x,), (np.ones(x.shape),)))(points)
    assert worst_error(values, exact, points) < 1e-13
    if exact_slope:
        assert worst_error(slopes, exact_slope, points) < 1e-13


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_ends_and_special_values_in_arrays_of_every_length(name, run):
    f = FUNCTIONS[name][0]
    points = np.array([np.inf, -9, -np.inf, np.nan, 0, 1, -1, 5e-324, 1e308, -1e308, 800, -800])
    for length in (1, 2, 3, 7, 8, 9, 17, 65):
        x = np.resize(points, length)
        np.testing.assert_allclose(run(lambda x: tape.vjp(f, x)[0])(x), f(x), rtol=1e-13)


@pytest.mark.parametrize("f", [np.exp, np.log])
def test_an_entry_has_the_same_digits_whatever_lies_beside_it(f):
    """A vector takes a short cut when all its lanes allow it, which must not show."""
    replay = tape.compile(lambda x: f(x))
    usual = np.random.default_rng(1).uniform(-0.3465 if f is np.exp else 0.1, 0.3465, 640)
    replay(usual)
    for odd in (0.35, 705.0, 1e-320, np.inf):
        mixed = usual.copy()
        mixed[::4] = odd
        np.testing.assert_array_equal(replay(mixed)[1::4], replay(usual)[1::4])
