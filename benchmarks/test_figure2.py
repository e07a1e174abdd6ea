"""Capriotti and Giles's Figure 2: the cost of the value and its Greeks over that of the value."""

from functools import partial
from pathlib import Path

import pytest

from .jobs import PATHS, price_swap, swap_inputs
from .report import Figure
from .tables import digits

NAMES = (5, 10, 20, 30, 40, 50)
IMAGE = Path(__file__).parents[1] / "docs/images/figure2.png"
LINES = {
    "bumping": ("Bumping", "^", "#c2410c"),
    "no binning": ("Adjoint, no binning", "*", "#7c3aed"),
    "20 bins": ("Adjoint, 20 bins", "o", "#0369a1"),
}


@pytest.fixture(scope="module")
def ratios(pytestconfig):
    found = {}
    yield found
    if pytestconfig.option.draw:
        draw(found)


@pytest.mark.parametrize("names", NAMES)
def test_figure2(names, race, report, ratios):
    price = partial(price_swap, swap_inputs(names))
    times = race(
        {
            "20 bins": price,
            "value": partial(price, greeks=None),
            "no binning": partial(price, bins=PATHS),
            "bumping": partial(price, greeks="bump"),
        }
    )
    ratios[names] = {method: times[method] / times["value"] for method in LINES}
    cells = {method: Figure(ratio) for method, ratio in ratios[names].items()}
    cells["Gain of 20 bins over bumping"] = Figure(times["bumping"] / times["20 bins"])
    report.add("Figure 2: Greeks and value over value", f"{names} names", cells)


def draw(ratios):
    import matplotlib.figure

    figure = matplotlib.figure.Figure(figsize=(7, 4.4), layout="constrained")
    axes, names = figure.subplots(), list(ratios)
    for method, (label, marker, colour) in LINES.items():
        heights = [ratios[each][method] for each in names]
        axes.plot(names, heights, marker=marker, markersize=8, color=colour, label=label)
        end = names[-1], heights[-1]
        axes.annotate(f"{digits(end[1])}×", end, (8, -3), textcoords="offset points", color=colour)
    axes.set(yscale="log", xticks=names, xlim=(2, names[-1] + 6), ylim=(0.8, None))
    axes.set(xlabel="Names in the basket", ylabel="Time for value and Greeks / time for value")
    axes.set_title(f"Second-to-default swap, {PATHS:,} paths")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(IMAGE, dpi=130)
