"""Sampled points: their quantiles and their Sobol structure, against SciPy."""

import numpy as np
import pytest
from scipy import stats

from credit._estimators.integrated import draws


@pytest.mark.parametrize("freedom", [None, 2.1, 30.0])
def test_the_tables_give_the_quantiles_out_to_the_last_bit(freedom):
    low = np.geomspace(1, 2**31, 800).astype(np.uint32) - 1
    bits = np.concatenate([low, ~low])
    points = np.empty((100, 1, 16))
    draws.quantiles(bits[:, None].copy(), draws._table(freedom), draws._table(None), points)
    law = stats.norm if freedom is None else stats.chi(freedom, scale=freedom**-0.5)
    assert points.ravel() == pytest.approx(law.ppf((bits + 0.5) / 2**32), abs=1e-7)


def test_scrambling_keeps_the_balance_of_sobol_points():
    def balance(uniforms, first, second):
        """How unevenly the points fill each dyadic partition of a face."""
        faces = uniforms[:, first], uniforms[:, second]
        shapes = [(2**k, 2 ** (8 - k)) for k in range(9)]
        return [np.histogram2d(*faces, shape, [(0, 1)] * 2)[0].var() for shape in shapes]

    plain = stats.qmc.Sobol(12, scramble=False).random(256)
    ours, other = (draws._scrambled_sobol(12, 0, 256, np.random.default_rng(k)) for k in (0, 1))
    assert not np.intersect1d(ours ^ ours[0], other ^ other[0]).any()  # more than a shift
    for face in [(0, 1), (2, 7), (5, 11)]:
        assert balance(ours / 2**32, *face) == balance(plain, *face)


@pytest.mark.parametrize("dimensions, count", [(1, 4), (30, 16), (2001, 9)])
def test_both_sources_give_the_same_direction_numbers(dimensions, count):
    public = draws._directions_from_points(dimensions, count)
    assert np.array_equal(draws._directions_from_file(dimensions, count), public)


def test_batches_continue_one_sequence():
    def stretch(start, size):
        return draws._scrambled_sobol(7, start, size, np.random.default_rng(0))

    parts = [stretch(0, 32), stretch(32, 32), stretch(64, 64), stretch(128, 64), stretch(192, 64)]
    assert np.array_equal(np.vstack(parts), stretch(0, 256))
