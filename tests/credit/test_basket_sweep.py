"""A quick slice of `benchmarks/basket_sweep.py`: small baskets whose answers are by quadrature."""

import numpy as np

from benchmarks.basket_sweep import make_case, sweep


def test_errors_hold_on_opposed_loadings_very_safe_names_and_rare_triggers():
    numbers = [n for n in (*range(10, 20), *range(40, 50), *range(70, 80)) if make_case(n).sectors]
    found = sweep([n for n in numbers if not make_case(n).freedom], 1, (None, "smoothed"))
    for estimator in ("default", "smoothed"):
        z, inside, _ = found[estimator, "all"]
        # A basket's figures share their paths, so this slice is worth about 60 independent ones.
        assert len(z) > 200
        assert inside.mean() > 0.87
        assert np.mean(np.abs(z) > 4) < 0.015
