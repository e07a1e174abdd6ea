"""Greeks through jumps: their errors against a central bump's, their time, and their coverage."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import tape
from tests.tape.jump_cases import CASES, INPUTS, figures

from .report import Figure
from .timing import race

SHARES = 0.005 * 2 ** (np.arange(14) / 2)  # of an input, for the bumps that are tried
SEEDS = 8


def exact(case, spot, vol):
    """The digital in closed form, and the barriers by Gauss's rule from date to date."""
    step = stats.norm(-(vol**2) / (2 * case.normals), vol / np.sqrt(case.normals))
    if case.normals == 1:
        return step.sf(np.log(105 / spot))
    ends, (nodes, weights) = np.log([20, 100, 130]), np.polynomial.legendre.leggauss(200)
    x = np.ravel(ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2)
    widths = np.ravel(np.diff(ends)[:, None] * weights / 2)
    mass, moves = widths * step.pdf(x - np.log(spot)), widths[:, None] * step.pdf(x[:, None] - x)
    for _ in range(case.normals - 1):
        mass = moves @ mass
    return mass @ np.maximum(np.exp(x) - 100, 0)


def best_bump(case, model, key, greek):
    """The least error of a bump whose true bias is under half its standard error."""
    errors = []
    for share in SHARES:
        width = 2 * share * INPUTS[key]
        up, down = (INPUTS | {key: INPUTS[key] * (1 + x)} for x in (share, -share))
        high, low = (model.run(x, greeks=None, bins=200).value for x in (up, down))
        error = (high - low).stderr / width
        bias = (exact(case, **up) - exact(case, **down)) / width - greek
        if abs(bias) > error / 2:
            break
        errors.append(np.hypot(error, bias))
    return min(errors)


@pytest.mark.parametrize("name", ["digital", "monthly", "weekly"])
def test_errors_and_time(name, report):
    case = CASES[name]
    model = tape.Simulation(case.payoff, normals=case.normals)
    runs = [model.run(INPUTS, seed=seed) for seed in range(SEEDS)]
    cells = {}
    for key, title, greek in (("spot", "Delta", case.exact[1]), ("vol", "Vega", case.exact[2])):
        error = np.sqrt(np.mean([run.greeks[key].stderr ** 2 for run in runs]))
        assert abs(np.mean([run.greeks[key].mean for run in runs]) - greek) < 4 * error / SEEDS**0.5
        cells[f"{title}'s error"] = Figure(100 * error / abs(greek), "%")
        cells[f"{title}'s over a bump's"] = Figure(error / best_bump(case, model, key, greek))
    once = partial(tape.simulate, case.payoff, normals=case.normals)
    calls = {"`simulate`": once, "`Simulation`": model.run}
    calls["2,000,000 paths"] = partial(model.run, paths=2_000_000)
    for title, call in calls.items():
        times = race({x: partial(call, INPUTS, check_jumps=x, threads=1) for x in (True, False)}, 2)
        cells[f"Time over pathwise, {title}"] = Figure(times[True] / times[False])
    report.add("Jumps", name, cells)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("weekly", "poisson")])
def test_coverage(name, report):
    case, hits = CASES[name], []
    model = tape.Simulation(case.payoff, normals=case.normals)
    for seed in range(200):
        found = figures(model.run(INPUTS, seed=seed, gammas_of="spot"))
        ends = np.array([each.interval() for each in found])
        hits.append((ends[:, 0] < case.exact) & (case.exact < ends[:, 1]))
    shares = zip(("Value", "Delta", "Vega", "Gamma", "Vanna"), np.mean(hits, axis=0), strict=True)
    report.add("Jumps: intervals that cover", name, {x: Figure(100 * y, "%") for x, y in shares})
