"""Measure the estimators' errors, intervals, bias and speed; prints Markdown tables.

    python benchmarks/estimators.py [SECTION ...] [--kendall FILE] [--spreads FILE]

docs/method.md has the tables of `choice` and `speed`. Those, `equal-time` and `singular` need an
idle machine. The exit status is 1 if a target is missed.
"""

import argparse
import json
import math
import sys
import time
from pathlib import Path

import numpy as np

import credit

REFERENCE = Path(__file__).parents[1] / "tests/credit"
EXACT = json.loads((REFERENCE / "exact_baskets.json").read_text())
SIMULATED = [(name, by) for name in ("smoothed", "conditional") for by in ("random", "sobol")]
SAMPLED = [*SIMULATED, ("integrated", "random"), ("integrated", "sobol")]
KINDS = ("value", "correlation", "hazard", "recovery", "rate")
PATHS = 100_000
BUDGET = 0.1  # seconds, for errors at equal time
# The conditional estimator's relative error at 100,000 random paths, in a separate prototype.
CONDITIONAL_GOALS = json.loads((REFERENCE / "conditional_errors.json").read_text())
missed = []


def choice(_):
    """Relative error of the correlation Greeks after 0.1 s, for one case of each kind."""
    named = ("second-of-40", "second-of-5-student", "fifth-of-5-rare")
    deals = {case["name"]: exact_deal(case) for case in EXACT if case["name"] in named}
    for names, dates in [(5, 60), (40, 250)]:
        deals[f"{names} names, {dates} dates"] = general_deal(sample_matrix(names, dates))
    rows = []
    for name, deal in deals.items():
        reference = price(deal, ("integrated", None), paths=PATHS, seed=99)
        row = [
            error_in_budget(deal, (each, "sobol"), reference)
            for each in ("smoothed", "conditional")
        ]
        if reference.sampler == "quadrature":
            row.append(figure(reference, "correlation").relative_error)
        else:
            row.append(error_in_budget(deal, ("integrated", "sobol"), reference))
        rows.append([name, *row, error_in_budget(deal, ("boundary", "sobol"), reference)])
    table(["Case", "Smoothed", "Conditional", "Integrated", "Boundary"], rows)


def errors(_):
    """Relative error of the correlation Greeks at 100,000 paths, over 10 seeds."""
    rows = []
    for case in EXACT:
        size, row = np.linalg.norm(exact(case, "correlation")), {}
        for method in SAMPLED:
            runs = [price(exact_deal(case), method, paths=PATHS, seed=seed) for seed in range(10)]
            # Sobol rounds the paths up, which is not to its credit.
            spread = rms([np.linalg.norm(figure(run, "correlation").stderr) for run in runs])
            row[method] = spread / size * math.sqrt(runs[0].paths / PATHS)
        goal = 1.15 * CONDITIONAL_GOALS.get(case["name"], math.inf)
        require(row["conditional", "random"] <= goal, f"conditional error on {case['name']}")
        rows.append([case["name"], *row.values()])
    table(["Case", *map(label, SAMPLED)], rows)


def equal_time(arguments):
    """Relative error of the correlation Greeks after 0.1 s, and the distance between estimators."""
    deals = {case["name"]: exact_deal(case) for case in EXACT} | general_deals(arguments)
    rows = []
    for name, deal in deals.items():
        reference = price(deal, ("integrated", None), paths=10 * PATHS, seed=99)
        on_grid = reference.sampler == "quadrature"
        found = [error_in_budget(deal, method, reference) for method in SIMULATED]
        if on_grid:
            ours = figure(reference, "correlation").relative_error
        else:
            ours = error_in_budget(deal, ("integrated", "sobol"), reference)
            require(min(found) >= 3 * ours, f"gain at equal time on {name}")
        other = price(deal, ("conditional", "random"), paths=20 * PATHS, bins=100)
        scores = distances(other, reference)
        require(plausible(scores), f"agreement with the conditional estimator on {name}")
        gain = "quadrature" if on_grid else f"{min(found) / ours:.0f}"
        rows.append([name, *found, ours, gain, rms(scores)])
    table(["Case", *map(label, SIMULATED), "Integrated", "Gain", "RMS distance"], rows)


def singular(_):
    """The same errors as a matrix nears singularity, which is where the default changes."""
    from credit._estimators.integrated.factors import split

    matrices = {f"10 names, {n} dates": sample_matrix(10, n) for n in (30, 16, 13, 12, 11)}
    matrices |= {f"40 names, {n} dates": sample_matrix(40, n) for n in (100, 60, 50, 44)}
    matrices |= {f"5 names, flat {x}": x + (1 - x) * np.eye(5) for x in (-0.2, -0.24, -0.248)}
    rows = []
    for name, matrix in matrices.items():
        deal, noise = general_deal(matrix), split(matrix).noise.min()
        reference = price(deal, ("boundary", "sobol"), paths=PATHS, seed=99)
        row = [name, noise]
        for estimator in ("boundary", "integrated"):
            try:
                row += error_in_budget(deal, (estimator, "sobol"), reference, both=True)
            except credit.InputError:
                row += ["refused"] * 2
        rows.append([*row, credit.price(*deal, paths=2000).estimator])
    kinds = [f"{who}: {kind}" for who in ("Boundary", "Integrated") for kind in ("ρ", "hazard")]
    table(["Matrix", "Least own noise", *kinds, "Default"], rows)


def coverage(arguments):
    """The share of 95% intervals that hold the true Greeks, at the default number of paths."""
    rows = []
    for method in SAMPLED:
        cases = [(exact_deal(case), {key: exact(case, key) for key in KINDS}) for case in EXACT]
        rows.append([label(method), "exact cases", *covered(cases, method, arguments.seeds)])
    cases = []
    for deal in general_deals(arguments).values():
        reference = price(deal, ("integrated", "sobol"), paths=40 * PATHS, seed=10**6)
        cases.append((deal, {key: figure(reference, key).mean for key in KINDS}))
    for method in [("conditional", "random"), ("integrated", "sobol")]:
        rows.append([label(method), "general matrices", *covered(cases, method, arguments.seeds)])
    for name, where, *_, overall, _ in rows:
        require(93 <= overall <= 97, f"coverage of {name} on {where}")
    heads = ["Estimator", "On", *(key.capitalize() for key in KINDS), "All", "Worst case"]
    table(heads, rows, "{:.1f}%")


def bias(_):
    """Smoothing bias as a share of the standard error at 100,000 paths, from 300 times as many."""
    rows = []
    for case in EXACT:
        row = [case["name"]]
        for estimator in ("smoothed", "conditional"):
            run = price(exact_deal(case), (estimator, "random"), paths=300 * PATHS, bins=100)
            for key in ("value", "correlation", "hazard"):
                found = figure(run, key)
                noise = np.linalg.norm(found.stderr) ** 2
                squared = np.linalg.norm(found.mean - exact(case, key)) ** 2 - noise
                row.append(math.sqrt(max(squared, 0) / (300 * noise)))
                require(row[-1] < 0.5, f"bias of {estimator} {key} on {case['name']}")
        rows.append(row)
    kinds = ("value", "ρ", "hazard")
    heads = [f"{who}: {kind}" for who in ("Smoothed", "Conditional") for kind in kinds]
    table(["Case", *heads], rows, "{:.2f}")


def z_scores(_):
    """The largest distance from an exact leg or Greek at two million paths, in standard errors."""
    rows = []
    for case in EXACT:
        row, keys = [case["name"]], list(case["exact"])
        for method in SAMPLED:
            run = price(exact_deal(case), method, paths=20 * PATHS, bins=100)
            scores = np.concatenate([z_score(figure(run, key), exact(case, key)) for key in keys])
            require(plausible(scores), f"{label(method)} on {case['name']}")
            row.append(f"{np.abs(scores).max():.1f}")
        run = price(exact_deal(case), ("integrated", None))
        miss = max(
            np.abs(figure(run, key).mean - exact(case, key)).max() / np.abs(exact(case, key)).max()
            for key in keys
        )
        require(miss < 1e-3, f"quadrature on {case['name']}")
        rows.append([row[0], str(len(scores)), *row[1:], miss])
    table(["Case", "Figures", *map(label, SAMPLED), "Quadrature's relative miss"], rows)


def speed(arguments):
    """The default estimator's time for the value and all Greeks, against a smoothed run."""
    if arguments.spreads:
        quotes = credit.read_quotes(arguments.spreads)
    else:
        levels, shape = np.geomspace(0.001, 0.03, 125), {3: 0.6, 5: 1, 7: 1.3, 10: 1.5}
        quotes = {f"{x:.6f}": {tenor: x * k for tenor, k in shape.items()} for x in levels}
    hazard, quoted = np.linspace(0.005, 0.02, 40), credit.Basket.from_spreads
    jobs = {
        "40 names, flat 0.3": (2, credit.Basket(hazard, 0.4, 0.3)),
        "40 names, sample matrix": (2, credit.Basket(hazard, 0.4, sample_matrix(40, 250))),
        "125 quoted names, flat 0.3": (2, quoted(quotes, 0.4, 0.3)),
        "The same, tenth to default": (10, quoted(quotes, 0.4, 0.3)),
        "The same, second, t copula": (2, quoted(quotes, 0.4, 0.3, degrees_of_freedom=4)),
        "125 quoted names, sample matrix": (2, quoted(quotes, 0.4, sample_matrix(125, 500))),
    }
    jobs["125 quoted names, singular matrix"] = (2, quoted(quotes, 0.4, sample_matrix(125, 60)))
    rows = []
    for name, (nth, basket) in jobs.items():
        deal = credit.NthToDefault(nth, 5, 0.01), basket, 0.03
        run, ours = timed(deal, (None, None), repeats=2 if "singular" in name else 9)
        _, theirs = timed(deal, ("smoothed", "random"), repeats=9, paths=PATHS)
        error = figure(run, "correlation").relative_error
        rows.append([name, run.sampler, f"{1e3 * ours:.1f}", error, ours / theirs])
    require(rows[0][3] < 1e-3 and rows[0][4] <= 3, "time on 40 flat names")
    table(["Basket", "Points", "ms", "Error of ρ Greeks", "Smoothed runs of 100,000 paths"], rows)


def exact_deal(case):
    terms = (case[key] for key in ("nth", "maturity", "spread", "frequency", "accrued"))
    curves, freedom = (case["hazard"], case["recovery"]), case.get("degrees_of_freedom")
    basket = credit.Basket(*curves, None, freedom, loadings=case["loadings"])
    return credit.NthToDefault(*terms), basket, case["rate"]


def sample_matrix(names, dates):
    """The sample correlation of a simulated history with one common factor."""
    generator = np.random.default_rng([names, dates])
    beta = generator.uniform(0.4, 0.75, names)
    history = generator.normal(size=(dates, names)) * np.sqrt(1 - beta**2)
    return np.corrcoef(history + generator.normal(size=(dates, 1)) * beta, rowvar=False)


def general_deal(matrix):
    basket = credit.Basket(np.linspace(0.01, 0.03, len(matrix)), 0.4, matrix)
    return credit.NthToDefault(2, 5, 0.01), basket, 0.03


def general_deals(arguments):
    sizes = [(10, 60), (20, 120), (40, 250)]
    matrices = {f"{names} names, {n} dates": sample_matrix(names, n) for names, n in sizes}
    if arguments.kendall:
        first = {"market matrix": credit.read_correlation(arguments.kendall, kendall=True)}
    else:
        first = {"5 names, 60 dates": sample_matrix(5, 60)}
    return {name: general_deal(matrix) for name, matrix in (first | matrices).items()}


def price(deal, method, **options):
    return credit.price(*deal, estimator=method[0], sampler=method[1], **options)


def timed(deal, method, repeats, **options):
    """The last result and the least time of the whole public call."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = price(deal, method, **options)
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def error_in_budget(deal, method, reference, both=False):
    """From the first doubling of the paths that nears the budget, scaled by √time to meet it."""
    paths = 20 * 256
    while (seconds := timed(deal, method, 2, paths=paths)[1]) < 0.7 * BUDGET:
        paths *= 2
    runs = [price(deal, method, paths=paths, seed=seed) for seed in range(3)]
    found = [
        rms([np.linalg.norm(figure(run, key).stderr) for run in runs])
        / np.linalg.norm(figure(reference, key).mean)
        * math.sqrt(seconds / BUDGET)
        for key in ("correlation", "hazard")
    ]
    return found if both else found[0]


def covered(cases, method, seeds):
    """Percentages by kind, overall and in the worst case; each case and kind counts equally."""
    shares = np.zeros((len(cases), len(KINDS)))
    for index, (deal, truth) in enumerate(cases):
        for seed in range(seeds):
            run = price(deal, method, seed=seed)
            for column, key in enumerate(KINDS):
                low, high = figure(run, key).interval(0.95)
                inside = (low <= truth[key]) & (truth[key] <= high)
                shares[index, column] += 100 * np.mean(inside) / seeds
    return [*shares.mean(axis=0), shares.mean(), shares.mean(axis=1).min()]


def figure(result, key):
    """Each pair appears once."""
    found = result.greeks[key] if key in result.greeks else getattr(result, key)
    return found[np.triu_indices(len(found), 1)] if key == "correlation" else found


def exact(case, key):
    found = np.array(case["exact"][key])
    return found[np.triu_indices(len(found), 1)] if key == "correlation" else found


def z_score(estimate, truth):
    """The exact figures have six digits."""
    return np.ravel((estimate.mean - truth) / np.hypot(estimate.stderr, 1e-6 * np.abs(truth).max()))


def distances(first, second):
    pairs = [(figure(first, key), figure(second, key)) for key in KINDS]
    return np.concatenate(
        [np.ravel((a.mean - b.mean) / np.hypot(a.stderr, b.stderr)) for a, b in pairs]
    )


def plausible(scores):
    """With 100 bins, chance alone fails this once in a thousand."""
    from scipy.special import stdtrit

    return np.abs(scores).max() < stdtrit(99, 1 - 0.0005 / len(scores))


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def label(method):
    return f"{method[0].capitalize()}, {method[1].replace('sobol', 'Sobol')}"


def require(holds, target):
    if not holds:
        missed.append(target)


def table(heads, rows, number="{:.2g}"):
    for row in (heads, ["---"] * len(heads), *rows):
        cells = (cell if isinstance(cell, str) else number.format(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def main():
    functions = (choice, errors, equal_time, singular, coverage, bias, z_scores, speed)
    sections = {function.__name__.replace("_", "-"): function for function in functions}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; all if left out")
    parser.add_argument("--kendall", help="a matrix of Kendall's tau, for the five-name case")
    parser.add_argument("--spreads", help="125 names' quotes, in place of made-up ones")
    parser.add_argument("--seeds", type=int, default=200, help="for coverage")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    for name in arguments.sections or sections:
        print(f"\n{name}: {sections[name].__doc__}\n")
        sections[name](arguments)
    for target in missed:
        print(f"MISSED: {target}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
