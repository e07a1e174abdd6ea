"""Indefinite matrices are refused, or replaced by the nearest correlation matrix."""

import numpy as np
import pytest

from credit import Basket, InputError, NthToDefault, price


def repaired(matrix):
    return Basket([0.01] * len(matrix), 0.4, matrix, repair=True).correlation_matrix


def test_an_indefinite_matrix_is_refused_with_its_smallest_eigenvalue():
    with pytest.raises(InputError, match=r"smallest eigenvalue is -1\. .*repair=True"):
        Basket([0.01] * 5, 0.4, -0.5)


@pytest.mark.parametrize("correlation", [-0.25, 1.0, np.ones((5, 5)), -0.1])
def test_a_valid_matrix_is_left_alone_even_if_singular(correlation):
    basket = Basket([0.01] * 5, 0.4, correlation, repair=True)
    assert basket.correlation_matrix[0, 1] == np.ravel(correlation)[-1]
    assert basket.notes == ()


def test_the_result_reports_the_repair():
    basket = Basket([0.01] * 5, 0.4, -0.5, repair=True)
    assert basket.correlation_matrix == pytest.approx(1.25 * np.eye(5) - 0.25, abs=1e-9)
    note = price(NthToDefault(1, 5, 0.01), basket, 0.03, paths=2000, greeks=None).notes[0]
    assert "eigenvalue of -1 " in note
    assert "from -0.5 to -0.25" in note


@pytest.mark.parametrize("count", [3, 8, 30])
def test_the_repair_meets_the_conditions_for_the_nearest_matrix(count):
    upper = np.triu(np.random.default_rng(count).uniform(0.7, 1, (count, count)), 1)
    upper[0, 1] = -0.5
    given = upper + upper.T + np.eye(count)
    nearest = repaired(given)
    assert np.linalg.eigvalsh(nearest)[0] > -1e-12
    assert np.array_equal(nearest.diagonal(), np.ones(count))
    # It is nearest if the change, with some diagonal, is semidefinite and annihilates it.
    change = nearest - given
    slack = change - np.diag((change @ nearest).diagonal())
    assert np.abs(slack @ nearest).max() < 1e-5
    assert np.linalg.eigvalsh(slack)[0] > -1e-5
