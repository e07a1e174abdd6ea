"""The correlation Greeks as a picture."""

from __future__ import annotations

import io
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._atomic import write_whole
from credit._errors import InputError
from credit._extras import require
from credit._report.book import Book
from credit._report.result import Result, Risk, result_of
from credit._report.skew import Skew
from credit._report.skew_plot import draw_skew
from credit._report.tables import is_noise
from credit._text import printable

_FORMATS = ("png", "svg", "pdf")
_MOST_LABELS, _MOST_NUMBERS = 130, 10
_LEAST_SECTOR_EFFECT = 0.03  # in correlation, over what the names have with all others
_NOISE_GREY, _MISSING_GREY = "#b8b8b8", "#303030"


def plot_correlation(
    result: Result | Risk | Book | Skew, path: str | PathLike[str] | None = None
) -> Any:
    """A heat map of the pairwise correlation Greeks, in money per correlation point (0.01).

    A pair whose 95% interval holds zero is grey, since it is only noise. More than ten names
    are ordered so that like names stand together. Returns the matplotlib
    figure, and saves it if `path` (.png, .svg or .pdf) is given.

    A `Book` gives its net Greeks. A skew gives its base correlations and expected loss instead.
    """
    file_format = check_plot(path)
    if isinstance(result, Skew):
        figure = draw_skew(result)
    else:
        priced = result if isinstance(result, Book) else result_of(result)
        if "correlation" not in priced.greeks or len(priced.names) < 2:
            raise InputError("A heat map needs two names or more, and a run with Greeks.")
        figure = _draw(priced)
    if path is not None:
        content = io.BytesIO()
        figure.savefig(content, format=file_format, dpi=150, bbox_inches="tight")
        write_whole(path, content.getvalue())
    return figure


def check_plot(path: str | PathLike[str] | None) -> str | None:
    """The file's format. Called before a run too, so that a long one is not wasted."""
    require("matplotlib", "A plot")
    file_format = None if path is None else Path(path).suffix[1:].lower()
    if file_format not in (*_FORMATS, None):
        raise InputError(f"The heat map's file must end in .png, .svg or .pdf, not {path}.")
    return file_format


def _draw(result: Result | Book) -> Any:
    from matplotlib.colors import AsinhNorm, ListedColormap, Normalize
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    greek, count = result.greeks["correlation"] * 0.01, len(result.names)
    order, ordering = _order(result.basket.correlation_matrix, greek.mean)
    mean, low, high = (each[np.ix_(order, order)] for each in (greek.mean, *greek.interval()))
    missing, noise = np.isnan(mean), is_noise(mean, low, high)
    shown = np.ma.masked_where(missing | noise | np.eye(count, dtype=bool), mean)
    top = float(np.abs(shown.filled(0.0)).max()) or float(np.nanmax(np.abs(mean))) or 1.0
    # A few wide names would otherwise leave every other pair white.
    scale = Normalize(-top, top)
    if count > _MOST_NUMBERS and shown.count():
        typical = float(np.median(np.abs(shown.compressed())))
        if 0 < 10 * typical < top:
            scale = AsinhNorm(typical, -top, top)

    side = min(6.0 + count / 18, 13.0)
    figure = Figure(figsize=(side + 1.2, side), layout="compressed")
    axes = figure.add_subplot()
    image = axes.imshow(shown, cmap="RdBu", norm=scale, interpolation="nearest")
    figure.colorbar(image, shrink=0.7, label="Change in value per correlation point")
    keys = []
    for cells, colour, meaning in (
        (noise, _NOISE_GREY, "only noise: the 95% interval holds zero"),
        (missing, _MISSING_GREY, "no Greek"),
    ):
        if cells.any():
            layer = np.ma.masked_where(~cells, cells)
            axes.imshow(layer, cmap=ListedColormap([colour]), interpolation="nearest")
            keys.append(Patch(color=colour, label=f"{meaning} ({cells.sum() // 2:,} pairs)"))
    if keys:
        figure.legend(handles=keys, loc="outside lower center", frameon=False, ncols=2)
    source = "net of the book" if isinstance(result, Book) else f"{result.estimator} estimator"
    axes.set_title(f"Correlation Greeks of {count} names ({source}){ordering}")
    _label(axes, [printable(result.names[k]) for k in order])
    if count <= _MOST_NUMBERS:
        for (row, column), value in np.ma.ndenumerate(shown):
            text = f"{value:,.0f}" if top >= 100 else f"{value:.2g}"
            colour = "white" if abs(value) > 0.6 * top else "black"
            size = 10 if count < 7 else 6.5
            axes.text(column, row, text, ha="center", va="center", color=colour, size=size)
    return figure


def _order(correlation: NDArray[Any], greek: NDArray[Any]) -> tuple[NDArray[Any], str]:
    """Groups of closely correlated names, largest risk first within each; and that in words."""
    from scipy.cluster.hierarchy import fcluster, linkage

    count = len(greek)
    if count <= _MOST_NUMBERS:
        return np.arange(count), ""
    risk = np.nansum(np.abs(greek), axis=1)
    # Each name's general level of correlation is taken out, so that only sectors remain.
    pairs = np.triu_indices(count, 1)
    totals = correlation.sum(axis=1) - 1
    level = (totals - totals.sum() / (2 * count - 2)) / (count - 2)
    excess = (correlation - level - level[:, None])[pairs]
    tree = linkage(excess.max() - excess, "average")
    groups = fcluster(tree, excess.max(), "distance") - 1
    together = groups[pairs[0]] == groups[pairs[1]]
    if together.all() or not together.any() or excess[together].mean() < _LEAST_SECTOR_EFFECT:
        return np.argsort(-risk, kind="stable"), "\nlargest risk first"
    order = np.lexsort((-risk, groups, -np.bincount(groups, risk)[groups]))
    return order, "\ngrouped by correlation, largest risk first in each group"


def _label(axes: Any, names: list[str]) -> None:
    ticks = range(0, len(names), -(-len(names) // _MOST_LABELS))
    labels = [names[k] if len(names[k]) <= 24 else names[k][:23] + "…" for k in ticks]
    style = {"size": min(10.0, max(5.5, 330 / len(ticks))), "parse_math": False, "usetex": False}
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(ticks, labels, **style, **(slanted if len(names) <= 20 else {"rotation": 90}))
    axes.set_yticks(ticks, labels, **style)
    axes.tick_params(length=0)
