"""Tables for the terminal, and how a name or an Estimate is written in one of their cells."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from credit._report.tables import is_noise, rounded
from credit._text import plain
from tape import Estimate

_ALL_UP_TO, _OTHERWISE = 10, 5
_LONGEST_NAME = 24
_NARROWEST = 80  # any less would cut numbers short
INTERVAL_COLUMNS = ("Estimate", "Std error", "95% interval")


def print_page(
    title: str, about: Iterable[tuple[str, str]], tables: Iterable[Table], notes: Sequence[str]
) -> None:
    # With markup, emoji codes and highlighting off, a name such as [bold] stays text.
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = max(console.width, _NARROWEST)
    with console.capture() as captured:
        console.print(styled(title, "bold"))
        console.print(paragraphs(about))
        for table in tables:
            caption, table.caption = table.caption, None  # it would wrap to the table's width
            console.print("", table, *filter(None, [caption]), sep="\n")
        if notes:
            console.print("", paragraphs(("Note", note) for note in notes), sep="\n")
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def how_many(count: int, top: int | None) -> int:
    return min(count, top or (_ALL_UP_TO if count <= _ALL_UP_TO else _OTHERWISE))


def new_table(first: str, *others: str) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column(first, overflow="fold")
    for heading in others:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def paragraphs(entries: Iterable[tuple[str, str]]) -> Table:
    grid = Table.grid(padding=(0, 1))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, words in entries:
        grid.add_row(label, styled(words))
    return grid


def with_interval(estimate: Estimate) -> list[Text]:
    mean, stderr, low, high = rounded(
        estimate.stderr, estimate.mean, estimate.stderr, *estimate.interval()
    )
    noise = _is_noise(estimate)
    interval = "" if stderr in ("0", "n/a") else f"{low} to {high}"
    return [Text(each, "dim" * noise) for each in ("noise " * noise + mean, stderr, interval)]


def with_error(estimate: Estimate) -> Text:
    mean, stderr = rounded(estimate.stderr, estimate.mean, estimate.stderr)
    noise, error = _is_noise(estimate), "" if stderr in ("0", "n/a") else f" ± {stderr}"
    return Text("noise " * noise + mean + error, "dim" * noise)


def with_share(estimate: Estimate) -> Text:
    """Four digits, and the standard error as a share of them."""
    mean, stderr = estimate.mean, estimate.stderr
    if not math.isfinite(mean):
        return Text("n/a      ")
    digits = f"{mean:,.0f}" if abs(mean) >= 1000 else f"{mean:z#.4g}" if mean else "0"
    if _is_noise(estimate):
        return Text(f"{digits} noise", "dim")
    share = stderr / abs(mean) if mean else 0.0
    error = "" if not share else "<0.1%" if share < 0.001 else f"±{share:.{int(share < 0.0995)}%}"
    return Text(f"{digits} {error:>5}")


def _is_noise(estimate: Estimate) -> bool:
    return bool(is_noise(estimate.mean, *estimate.interval()))


def styled(words: Any, style: str = "") -> Text:
    return Text(plain(str(words)), style)


def short_name(name: str) -> str:
    name = plain(name)
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
