"""Matching the names that were asked for to those in a file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

from credit._files.cells import key, tidy
from credit._files.grid import Grid
from credit._model.checks import MAX_NAMES, check_count
from credit._text import some

# What vendors and spreadsheets add to a name without making it another name.
_SUFFIX = re.compile(
    r"cds|spreads?|bps?|\d+(y|yr|m)|usd|eur|sn?r|senior|d14|equity|corp|px|last|close|"
    "mid|price|ret(urns?)?|inc|plc|ltd"
)


# What desks keep beside their names: markets, rates, averages and counts.
_NO_NAME = re.compile(
    r"^(vix|vstoxx|spx|s&p ?500|cdx|itraxx|ust|libor|sofr|euribor)(?![a-z])|^(week|obs|treasury)$|"
    r"(?<![a-z])(index|equity|govt|comdty|swaps?|average|avg|mean|median|basket|portfolio)$"
)
_COPY = re.compile(r"\.\d$| ?[+-] ?\d")  # as pandas marks a repeat, or as in "Alder +1bp"


def as_list(names: Iterable[str] | None) -> list[str] | None:
    return None if names is None else [names] if isinstance(names, str) else list(names)


def choose_names(grid: Grid, present: Iterable[str], names: Sequence[str] | None) -> dict[str, str]:
    """The chosen names in order, each under the `key` of the file's own label for it."""
    labels = list(dict.fromkeys(present))
    spelling = {key(label): label for label in reversed(labels)}
    asked = {key(tidy(name)): str(name) for name in (labels if names is None else names)}
    check_count(len(asked), MAX_NAMES, f"names in {grid.label}")
    spare = [label for label in spelling if label not in asked]
    bases = Counter(map(_base, (*spare, *(name for name in asked if name not in spelling))))
    by_base = {_base(label): label for label in spare}
    chosen, missing, loose = {}, [], []
    for wanted, name in asked.items():
        if wanted in spelling:
            chosen[wanted] = spelling[wanted]
        elif (base := _base(wanted)) in by_base and bases[base] == 2:
            chosen[by_base[base]] = name
            loose.append(f'"{spelling[by_base[base]]}" for {name}')
        else:
            missing.append(name)
    if missing or not asked:
        advice = "Choose among them with names="
        if missing and (free := [label for label in spare if label not in chosen]):
            close = get_close_matches(key(missing[0]), free, 1, 0.7 * (len(free) > len(missing)))
            nearest = spelling[close[0]] if close else "LABEL"
            advice += f', or say which is which, as in rename={{"{nearest}": "{missing[0]}"}}'
        raise grid.error(
            f"there is no {some(missing) or 'name chosen'}. It has "
            f"{some(dict.fromkeys(spelling[key(label)] for label in labels))}. {advice}."
        )
    if loose:
        grid.note(f"took {some(loose, 3)}")
    bare: dict[str, str] = {}
    for label, name in chosen.items():
        if (twin := bare.setdefault(re.sub("[., ]", "", label), name)) != name:
            raise grid.error(
                f'"{twin}" and "{name}" look like one name. Spell it one way, or add '
                f'rename={{"{name}": "{twin}"}}.'
            )
    return chosen


def check_are_alike(grid: Grid, names: Collection[str]) -> None:
    """Where no names were asked for, refuse a label that stands out from the rest as no credit."""
    markets = [name for name in names if _NO_NAME.search(key(name))]
    unmarked = [name for name in names if not re.search(r"(?<![a-z])cds(?![a-z])", key(name))]
    copies = [
        name for name in names if (end := _COPY.search(name)) and name[: end.start()] in names
    ]
    for odd in (markets, copies, unmarked if 2 * len(unmarked) < len(names) else []):
        if 0 < len(odd) < len(names):
            raise grid.error(
                f"{some(map(repr, odd))} may be no name, unlike "
                f"{some((name for name in names if name not in odd), 3)}. List the names with "
                "names=, or point to them with cells=."
            )


def counted(names: Collection[str], in_full: bool) -> str:
    """The names for a report. A total or a stray row is likeliest at an end of a long list."""
    listed = list(names)
    if len(listed) > 12 and not in_full:
        listed[2:-2] = ["..."]
    return f"{len(names)} name{'s' * (len(names) > 1)} ({', '.join(listed)})"


def _base(name: str) -> str:
    name = re.sub(r" [a-z]{2} equity$", "", name)  # Bloomberg's code for the exchange
    first, *rest = re.findall(r"[^\W_]+", name) or [name]
    words = [word for word in (first, *rest) if not _SUFFIX.fullmatch(word)]
    return "".join(words) or first
