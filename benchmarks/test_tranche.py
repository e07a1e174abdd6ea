"""A 3-7% tranche of 125 names, against FinancePy's recursion.

FinancePy needs an environment of its own. Name its Python in FINANCEPY_PYTHON, or this is skipped.
"""

import json
import os
import subprocess
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import credit

from .report import Figure, in_seconds

TODAY, RATE, RECOVERY, CORRELATION = date(2026, 3, 2), 0.03, 0.4, 0.3
TENORS = ("3Y", "5Y", "7Y", "10Y")
TRANCHE = credit.Tranche(0.03, 0.07, "5Y", 0.01, trade_date=TODAY)
# Its premium dates are its only times, and its accruals differ by a day, so no count of points
# brings it nearer than this to the exact legs.
CONVENTIONS = 5e-3
ACCURACY = 1e-4  # asked of its integral over the factor; ours is well inside it
TITLE = "A 3-7% tranche of 125 names, from curves that are already bootstrapped"


@pytest.fixture(scope="module")
def basket():
    """An investment-grade index: five-year spreads about 25 bp, with a tail of wide names."""
    spreads = np.exp(np.random.default_rng(0).normal(np.log(0.0025), 0.9, 125))
    quotes = np.outer(spreads, [0.6, 1.0, 1.3, 1.6])
    quoted = credit.Basket.from_spreads(quotes, RECOVERY, CORRELATION, tenors=TENORS)
    hazard = credit.price(TRANCHE, quoted, RATE, greeks=None).hazard
    return credit.Basket(hazard, RECOVERY, CORRELATION, tenors=TENORS)


@pytest.fixture(scope="module")
def financepy(basket):
    """A function from a number of points to its legs."""
    if not (python := os.environ.get("FINANCEPY_PYTHON")):
        pytest.skip("FINANCEPY_PYTHON does not name a Python that has FinancePy 1.1.2")
    ours = credit.price(TRANCHE, basket, RATE, greeks=None)
    times = np.append(ours.hazard_times, 11.0)
    cumulative = np.cumsum(ours.hazard * np.diff(times), axis=1)
    job = {
        "today": TODAY.timetuple()[2::-1],
        "maturity": ours.maturity.timetuple()[2::-1],
        "points": (TRANCHE.attachment, TRANCHE.detachment),
        "times": times.tolist(),
        "survival": np.exp(-np.pad(cumulative, ((0, 0), (1, 0)))).tolist(),
        "rate": RATE,
        "recovery": RECOVERY,
        "correlation": CORRELATION,
    }
    command = [python, str(Path(__file__).with_name("financepy_tranche.py"))]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        print(json.dumps(job), file=peer.stdin)

        def legs(points):
            print(points, file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield legs


def test_tranche(basket, financepy, race, report):
    ours = partial(credit.price, TRANCHE, basket, RATE)
    result, converged = ours(), financepy(400)
    for key, theirs in converged.items():
        assert getattr(result, key).mean == pytest.approx(theirs, rel=CONVENTIONS)
        assert getattr(result, key).relative_error < ACCURACY

    def is_accurate(points):
        return financepy(points) == pytest.approx(converged, rel=ACCURACY)

    # The fewest points from which it stays accurate, since fewer can be right by chance.
    points = next(n for n in range(100, 5, -5) if not is_accurate(n - 5))
    jobs = {
        "Value, one core": partial(ours, greeks=None, threads=1),
        "Value, every core": partial(ours, greeks=None),
        "Value and all Greeks, one core": partial(ours, threads=1),
        "Value and all Greeks, every core": ours,
    }
    peers = {f"FinancePy's value, {n} points": partial(financepy, n) for n in {points, 50}}
    times = race(jobs | peers)
    for job in jobs:
        cells = {"credit": Figure(times[job], "s")}
        cells |= {peer: Figure(times[peer], "s") for peer in sorted(peers)}
        gain = times[f"FinancePy's value, {points} points"] / times[job]
        report.add(TITLE, job, cells | {"Speed at equal accuracy": Figure(gain)})


def other_pools(basket):
    random = np.random.default_rng(1)
    three = random.choice([0.4, 0.35, 0.25], 125, p=[0.8, 0.1, 0.1])
    bespoke = replace(TRANCHE, weights=random.uniform(1, 3, 125))
    histories = [random.normal(size=(125, n)) + 0.65 * random.normal(size=n) for n in (500, 60)]
    regular, singular = (replace(basket, correlation=np.corrcoef(each)) for each in histories)
    return {
        "Three recoveries": (TRANCHE, replace(basket, recovery=three)),
        "Every weight different": (bespoke, basket),
        "t copula": (TRANCHE, replace(basket, degrees_of_freedom=5)),
        "Matrix from 500 dates": (TRANCHE, regular),
        "Singular matrix, from 60 dates": (TRANCHE, singular),
    }


def test_other_pools(basket, race, report):
    for job, (tranche, pool) in other_pools(basket).items():
        call = partial(credit.price, tranche, pool, RATE)
        result = call()
        times = race(
            {"Value": partial(call, greeks=None), "With all Greeks": call}, fewest_rounds=3
        )
        errors = {"value": result.value, **{k: result.greeks[k] for k in ("hazard", "correlation")}}
        shares = {f"Error of {k}": Figure(100 * x.relative_error, "%") for k, x in errors.items()}
        report.add("The same tranche on other pools, every core", job, in_seconds(times) | shares)
