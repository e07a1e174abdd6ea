"""A calibration on the terminal, alone or with the hedges that it gives a trade."""

from __future__ import annotations

import numpy as np
from rich.table import Table
from rich.text import Text

from credit._report.book import Book
from credit._report.columns import new_table, with_error, with_share
from credit._report.result import Result
from credit._report.skew import SKEW_GREEKS, Skew, quote_in_words, quote_label

_BASIS_POINT = 1e-4
_NEGLIGIBLE = 1e-7  # of the largest hedge


def skew_table(skew: Skew, priced: Result | Book | None = None) -> Table:
    has_greeks = priced is not None and SKEW_GREEKS[0] in priced.greeks
    more = ("Compound", "Exp. loss, %") * (priced is None)
    more += ("Quote, 1 bp", "Hedge") * has_greeks
    table = new_table("Tranche", "Quote", "Base correl.", *more)
    for number, quote in enumerate(skew.quotes):
        is_solved = quote.detachment in skew.detachments
        knot = skew.detachments.index(quote.detachment) if is_solved else 0
        cells: list[str | Text] = [f"{skew.base_correlation.mean[knot]:.4f}" * is_solved]
        if priced is None:
            roots = " or ".join(f"{root.mean:.4f}" for root in skew.compound_correlation[number])
            cells.append(roots or "none" * is_solved)
            cells.append(f"{skew.expected_loss.mean[knot] * 100:.4f}" * is_solved)
        elif has_greeks:
            cells += _hedge_cells(skew, priced, number)
        table.add_row(quote_label(quote), quote_in_words(quote), *cells)
    captions = []
    if priced is None:
        captions.append("Expected loss is the base tranche's, discounted, as a share of the pool.")
    if has_greeks:
        captions.append("These hedges cancel every quote above. Other Greeks hold the skew fixed.")
    if not isinstance(priced, Result) and skew.index_factor.mean != 1:
        captions.append(f"The index takes each name's hazard times {skew.index_factor.mean:.4f}.")
    table.caption = "\n".join(captions)
    return table


def _hedge_cells(skew: Skew, priced: Result | Book, number: int) -> list[str | Text]:
    hedges = skew.hedges(priced)
    size = hedges.mean[number]
    if abs(size) <= _NEGLIGIBLE * np.abs(hedges.mean).max():
        return ["", ""]
    greek = priced.greeks[SKEW_GREEKS[0]][number] * _BASIS_POINT
    hedge = with_error(hedges[number] * np.sign(size))
    return [with_share(greek), Text("buy " if size > 0 else "sell ") + hedge]
