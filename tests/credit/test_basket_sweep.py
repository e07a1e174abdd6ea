"""A quick slice of `benchmarks/basket_sweep.py`: small baskets whose answers are by quadrature."""

import numpy as np

from benchmarks.basket_answers import Case, answers
from benchmarks.basket_sweep import distances, make_case, sweep


def test_errors_hold_on_opposed_loadings_very_safe_names_and_rare_triggers():
    numbers = [n for n in (*range(10, 20), *range(40, 50), *range(70, 80)) if make_case(n).sectors]
    found = sweep([n for n in numbers if not make_case(n).freedom], 1, (None, "smoothed"))
    for estimator in ("default", "smoothed"):
        z, inside, _ = found[estimator, "all"]
        # A basket's figures share their paths, so this slice is worth about 60 independent ones.
        assert len(z) > 200
        assert inside.mean() > 0.87
        assert np.mean(np.abs(z) > 4) < 0.015


def test_a_remote_rank_that_needs_several_sectors_at_once():
    """The points are aimed along one factor, so few of them reach such a trigger."""
    sector, on_market, on_sector = np.arange(12) % 3, np.full(12, 0.05), np.linspace(0.6, 0.8, 12)
    matrix = np.outer(on_market, on_market)
    matrix += np.outer(on_sector, on_sector) * (sector[:, None] == sector)
    np.fill_diagonal(matrix, 1)
    curves = np.geomspace(0.003, 0.06, 12), np.full(12, 0.4)
    sectors = sector, on_market, on_sector
    case = Case("blocks", 10, 5.0, 0.01, 0.03, *curves, matrix, None, np.arange(3), sectors)
    right = answers(case)
    for seed in range(3):
        found = distances(case, right, estimator=None, seed=seed)[0]
        assert all(np.all(np.abs(z) < 4) for z, _ in found.values())
