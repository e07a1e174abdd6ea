"""Hold the estimators' errors against independent answers, over a seeded sweep of baskets.

    python -m benchmarks.basket_sweep [--baskets FIRST STOP] [--seeds N] [--cache FOLDER]

It prints a Markdown table. The exit status is 1 unless, for the default estimator, 93% to 97% of
the 95% intervals cover; and unless, for each estimator, under 0.2% of figures are 4 errors off.
No note excuses a figure. The answers take several minutes, and `--cache` keeps them.
"""

import argparse
import pickle
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import credit

from .basket_answers import Case, answers

KINDS = (
    "sectors",
    "long history",
    "opposed sectors",
    "short history",
    "very safe names",
    "repaired",
    "rare trigger",
    "safe names, history",
    "subsidiary",
    "opposed history",
)
BASKETS = 100
ESTIMATORS = (None, "conditional", "smoothed")
_SIZES = (5, 10, 25, 125, 8, 50)
_ON_SECTORS = ("sectors", "opposed sectors", "very safe names", "rare trigger")


def make_case(number):
    """Spreads of 20 to 400 bp, in three to five sectors under one market factor."""
    generator = np.random.default_rng([2010, number])
    kind, names = KINDS[number % len(KINDS)], _SIZES[number // len(KINDS) % len(_SIZES)]
    hazard = np.exp(generator.uniform(np.log(0.002), np.log(0.04), names)) / 0.6
    sector = np.arange(names) % generator.integers(3, 6)
    on_market, on_sector = generator.uniform(0.35, 0.7, names), generator.uniform(0.2, 0.5, names)
    nth = int(generator.choice([1, 1, 2, 2, 3, max(2, names // 12)]))
    if "opposed" in kind:
        on_market[sector == 1] *= -1
    if "safe" in kind:
        hazard[:2] = 10 ** generator.uniform(-6, -3.7, 2)
    if kind == "rare trigger":
        hazard, nth = hazard / 8, min(names - 1, 8)
    matrix = np.outer(on_market, on_market) + np.outer(on_sector, on_sector) * (
        sector[:, None] == sector
    )
    np.fill_diagonal(matrix, 1)
    if kind not in _ON_SECTORS:
        matrix = _estimated(matrix, kind, generator)
    mixed = generator.random() < 0.4
    recovery = generator.choice([0.2, 0.4, 0.4, 0.55], names) if mixed else np.full(names, 0.4)
    is_student = generator.random() < 0.2
    chosen = np.r_[0, 1, 2 + np.sort(generator.permutation(names - 2)[:4])]
    sectors = (sector, on_market, on_sector) if kind in _ON_SECTORS else None
    terms = nth, float(generator.choice([1, 3, 5, 5, 7])), 0.01, 0.03, hazard, recovery, matrix
    return Case(kind, *terms, 5.0 if is_student else None, chosen, sectors)


def _estimated(matrix, kind, generator):
    """The sample correlation of a history, with the faults of its kind."""
    names = len(matrix)
    dates = generator.choice([250, 500, 750])
    if kind == "short history":
        dates = max(round(names * generator.uniform(0.45, 1.2)), 5)
    matrix = np.corrcoef(np.linalg.cholesky(matrix) @ generator.standard_normal((names, dates)))
    if kind == "repaired":
        matrix[0, 1] = matrix[1, 0] = matrix[0, 2] = matrix[2, 0] = 0.9
        matrix[1, 2] = matrix[2, 1] = 0.1
        return credit.Basket([0.01] * names, 0.4, matrix, repair=True).correlation_matrix
    if kind == "subsidiary":
        matrix[1] = matrix[:, 1] = generator.choice([0.97, 0.995, 0.9999]) * matrix[0]
        matrix[1, 1] = 1
    return matrix


def distances(case, right, **options):
    """By kind of figure: the distances from the right answers in errors, and the 95% bound."""
    swap = credit.NthToDefault(case.nth, case.maturity, case.spread)
    basket = credit.Basket(case.hazard, case.recovery, case.matrix, case.freedom)
    result = credit.price(swap, basket, case.rate, **options)
    figures = {
        "legs": [result.protection, result.annuity],
        "hazard": [result.greeks["hazard"][name] for name in case.chosen],
        "recovery": [result.greeks["recovery"][name] for name in case.chosen],
        "correlation": list(result.greeks["correlation"][tuple(np.transpose(case.pairs))]),
    }
    found = {}
    for key, each in figures.items():
        mean, error = np.transpose([(x.mean, x.stderr) for x in each])
        answer, its_error = right[key]
        # The pathwise estimators say that they have no correlation Greeks on a singular matrix.
        given = ~np.isnan(mean) | (options["estimator"] is None)
        spread = np.hypot(error, its_error) + 1e-14
        found[key] = np.array([(mean - answer) / spread, its_error / spread])[:, given]
    low, high = result.protection.interval()
    return found, (high - low) / (2 * result.protection.stderr), result.estimator


def _cached(path, make):
    if path is None:
        return make()
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def sweep(numbers, seeds, estimators=ESTIMATORS, cache=None):
    """For each estimator and group of figures: their distances, and whether they are covered."""
    rows = defaultdict(list)
    for number in numbers:
        case = make_case(number)
        right = _cached(cache and cache / f"{number}.pickle", lambda case=case: answers(case))
        for estimator in estimators:
            for seed in range(seeds):
                found, bound, used = distances(
                    case, right, estimator=estimator, seed=1000 * seed + number
                )
                for key, (z, share) in found.items():
                    groups = ["all"] if estimator else ["all", case.kind, key, used]
                    for group in groups:
                        rows[estimator or "default", group] += zip(
                            z, abs(z) <= bound, share, strict=True
                        )
    return {key: np.transpose(each) for key, each in rows.items()}


def report(found):
    """Print the table, and return 1 if the errors do not hold."""
    print("| Estimator | On | Figures | Covered | 4 errors off | Answer's share of the variance |")
    print("|---|---|---|---|---|---|")
    missed = False
    for (estimator, group), (z, inside, share) in sorted(found.items()):
        covered, far = inside.mean(), np.mean(~(abs(z) <= 4))
        cells = f"{len(z):,} | {covered:.1%} | {far:.2%} | {np.mean(share**2):.0%}"
        print(f"| {estimator} | {group} | {cells} |")
        if group == "all":
            missed |= far >= 0.002 or covered < 0.93 or (estimator == "default" and covered > 0.97)
    return int(missed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--baskets", type=int, nargs=2, default=(0, BASKETS))
    parser.add_argument("--seeds", type=int, default=2, help="for each basket and estimator")
    parser.add_argument("--cache", type=Path, help="a folder for the independent answers")
    arguments = parser.parse_args()
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    return report(sweep(range(*arguments.baskets), arguments.seeds, cache=arguments.cache))


if __name__ == "__main__":
    sys.exit(main())
