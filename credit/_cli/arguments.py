"""The command's flags. Their values stay text here; `inputs` gives them meaning."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from credit._errors import InputError

_ESTIMATORS = ("integrated", "conditional", "smoothed", "boundary")
_UNITS = ("bp", "percent", "decimal")
_DAY_COUNTS = ("30/360", "act/360", "act/365")
_PRICE_USAGE = (
    "credit price --spreads FILE --correlation FILE_OR_NUMBER --rate RATE\n"
    "                    (--nth N | --tranche RANGE | --cds NAME) --maturity TENOR [options]"
)
_LAYOUT_OPTIONS = (
    ("cells", "RANGE"),
    ("heading-row", "N"),
    ("headings", "HEADING..."),
    ("columns", "ROLE=COLUMN..."),
    ("where", "COLUMN=VALUE..."),
)
# Each entry is a flag, its value's name or choices (None for a switch), and its help.
# A name that ends in "..." takes several values, and one that ends in "?" may take none.
_GROUPS: dict[str, list[tuple[str, Any, str]]] = {
    "market": [
        ("--spreads", "FILE", "par spreads by name and tenor, as CSV or a workbook"),
        ("--upfronts", "FILE", "upfronts in place of spreads"),
        ("--coupon", "SPREAD", "of upfronts or conventional spreads, if the file has none"),
        ("--conventional", None, "the spreads are conventional (default: as headed)"),
        ("--no-conventional", None, "they are par spreads, whatever their heading"),
        ("--hazards", "H...", "one flat hazard per name, in place of quotes"),
        ("--names", "NAME...", "the names to take, in order (default: all)"),
        ("--recovery", "R...", "one, or one per name (default: the file's, or 0.4)"),
        ("--correlation", "FILE_OR_NUMBER", "one number, a matrix, or a history to estimate from"),
        ("--kendall", None, "the correlations are, or are measured by, Kendall's tau"),
        ("--shrink", "SHARE?", "towards the average correlation (default: Ledoit-Wolf's)"),
        ("--factors", "N", "use the nearest matrix of N factors"),
        ("--weekly", None, "use a history's weekly changes"),
        ("--returns", None, "the history holds changes, not levels"),
        ("--repair", None, "use the nearest valid matrix if this one is indefinite"),
        ("--degrees-of-freedom", "NU", "a t copula: above 2, or fit (default: Gaussian)"),
        ("--rate", "RATE", "a flat continuous rate, as 0.03 or 3%%"),
        ("--discount", "FILE", "factors, zero rates, or deposit and swap rates"),
        ("--swap-frequency", "N", "of the swap rates, a year (default: 2)"),
        ("--swap-day-count", _DAY_COUNTS, "(default: 30/360)"),
        ("--deposit-day-count", _DAY_COUNTS, "also of OIS rates (default: act/360)"),
        ("--spot-days", "N", "until deposits and swaps start (default: 2)"),
    ],
    "trade": [
        ("--nth", "N", "the default that triggers the swap"),
        ("--cds", "NAME", "price a single-name CDS in place of the basket"),
        ("--tranche", "RANGE", "price a tranche of the basket, as 3-7%%"),
        ("--weights", "W...", "of a tranche's pool: one per name, or NAME=W (default: equal)"),
        ("--maturity", "TENOR", "as 5Y, 18M or 2031-06-20"),
        ("--spread", "SPREAD...", "running, as 100bp, or one per date (default: 100bp)"),
        ("--notional", "AMOUNT", "as 10000000 or 10m (default: 1)"),
        ("--side", ("buyer", "seller"), "of protection (default: buyer)"),
        ("--frequency", "N", "premium dates a year (default: 4)"),
        ("--no-accrued", None, "no premium is paid for the period of the default"),
        ("--trade-date", "DATE", "follow the ISDA standard dates from this day"),
        ("--valuation-date", "DATE", "today, for a seasoned trade"),
        ("--holidays", "FILE", "dates that are not business days"),
        (
            "--defaulted",
            "NAME...",
            "or how many no longer listed; for a tranche also NAME=RECOVERY",
        ),
    ],
    "base correlations": [
        ("--skew", "FILE", "an index's tranche quotes, to calibrate to and price from"),
        ("--skew-tenor", "TENOR", "of the quotes to take (default: the file's, or 5Y)"),
        ("--skew-coupon", "SPREAD", "that goes with an upfront, if the file has none"),
        ("--skew-unit", "UNIT...", "of spreads that carry none, or as upfront=percent"),
        ("--skew-sheet", "NAME", "as --sheet"),
        *((f"--skew-{option}", value, f"as --{option}") for option, value in _LAYOUT_OPTIONS),
    ],
    "reading the trades": [
        ("--long", ("buyer", "seller"), "of protection: what Long, or a notional above 0, means"),
        ("--trades-unit", "UNIT...", "of spreads that carry none, or as upfront=percent"),
        ("--trades-sheet", "NAME", "as --sheet"),
        *((f"--trades-{option}", value, f"as --{option}") for option, value in _LAYOUT_OPTIONS),
    ],
    "changes": [
        ("--spread-shift", "SHIFT...", "added to every spread, as 10bp; or NAME=SHIFT"),
        ("--spread-factor", "FACTOR...", "times every spread, as 1.2; or NAME=FACTOR"),
        ("--correlation-shift", "SHIFT", "added to every pair, or to the base correlations"),
        ("--recovery-shift", "SHIFT...", "added to every recovery; or NAME=SHIFT"),
        ("--rate-shift", "SHIFT", "added to every rate, as 25bp"),
        ("--defaults", "NAME...", "names that default, in order; or NAME=RECOVERY"),
        ("--to", "FILE", "a later saved run, whose market and date to move to"),
    ],
    "what to work out": [
        ("--risk", None, "add hedge notionals and jump to default"),
        ("--hedge-coupon", "SPREAD", "of the hedges: 100bp, 500bp, or standard for the nearer"),
        ("--workings", None, "add hazards, survival, cash flows and the matrix used"),
        ("--all-ranks", None, "add the price at every rank, from one simulation"),
        ("--implied-correlation", None, "add the flat correlations at which --spread is fair"),
        ("--paid-upfront", "SHARE", "of a tranche, or for --implied-correlation, as 2%%"),
        ("--check-with", _ESTIMATORS, "run a second estimator, and report the distance"),
        ("--greeks", ("adjoint", "forward", "bump", "none"), "the method (default: adjoint)"),
    ],
    "method": [
        ("--estimator", _ESTIMATORS, "(default: the best for the input)"),
        ("--sampler", ("random", "sobol"), "(default: the estimator's choice)"),
        ("--paths", "N", "as 100000 or 1m (default: the estimator's choice)"),
        ("--bins", "N", "independent groups of paths (default: 20)"),
        ("--seed", "N", "(default: 0)"),
        ("--target-error", "SHARE", "run until this relative error, as 1%%"),
        ("--time-limit", "SECONDS", "or until this time"),
        ("--date-width", "YEARS", "smoothing around a date (default: 0.1)"),
        ("--rank-width", "LOG_TIME", "smoothing between two defaults (default: 0.05)"),
    ],
    "reading files": [
        ("--unit", _UNITS, "of quotes that carry none"),
        ("--where", "COLUMN=VALUE...", "keep these rows of the quotes, as Tier=SNRFOR"),
        ("--column", "HEADING", "of the quotes, where there are several, as Mid"),
        ("--tenor", "TENOR", "of quotes whose table gives none (default: 5Y)"),
        ("--cells", "RANGE", "that hold the quotes, as B3:F20"),
        ("--heading-row", "N", "the row of the quotes' headings"),
        ("--headings", "HEADING...", "for quotes that have none, as Name,1Y,5Y"),
        ("--columns", "ROLE=COLUMN...", "name, tenor, date, quote, recovery or coupon, as name=B"),
        ("--rename", "LABEL=NAME...", "the name that a label in any file stands for"),
        ("--sheet", "NAME", "of the quotes' workbook (default: the first)"),
        ("--correlation-sheet", "NAME", "of the correlations' workbook"),
        ("--discount-sheet", "NAME", "of the discount curve's workbook"),
        ("--holidays-sheet", "NAME", "of the holidays' workbook"),
        ("--discount-unit", _UNITS, "of zero rates that carry none"),
        ("--encoding", "NAME", "of text files that are not Unicode, as cp1251"),
        ("--decimal", "MARK", "'.' or ',', where 1,234 leaves it open"),
        ("--date-order", ("dmy", "mdy", "ymd"), "for dates such as 01/02/2026 or 26/03/02"),
    ],
    "the same for the other files": [
        *(
            (f"--{file}-{option}", value, f"as --{option}")
            for file in ("correlation", "discount")
            for option, value in _LAYOUT_OPTIONS
        ),
        ("--correlation-column", "HEADING", "as --column"),
        ("--discount-as-of", "DATE", "the curve's own date, if its file does not show it"),
        ("--holidays-cells", "RANGE", "as --cells"),
        ("--holidays-column", "HEADING", "as --column"),
    ],
    "where to run": [
        ("--threads", "N", "(default: all cores)"),
        ("--scheduler", "ADDRESS", "of a Dask cluster, as tcp://127.0.0.1:8786"),
    ],
    "output": [
        ("--json", None, "print JSON in place of the report"),
        ("--save", "FILE", "write the JSON, which `credit repeat` runs again"),
        ("--csv", "FILE", "write every number, one a row"),
        ("--plot", "FILE", "draw the correlation Greeks, or a calibration (.png, .svg or .pdf)"),
        ("--top", "N", "entries in each of the report's lists (default: 5)"),
    ],
}
_ENTRIES = {entry[0]: entry for group in _GROUPS.values() for entry in group}
FLAGS = frozenset(_ENTRIES)
_READING = ("reading files", "the same for the other files")
_OF_PRICE = tuple(title for title in _GROUPS if title not in ("reading the trades", "changes"))
_OF_CORRELATION = "--correlation.*|--kendall|--shrink|--factors|--weekly|--returns|--repair"
_OF_A_MARKET = "--spreads FILE --rate RATE"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False,  # or a later release's new flag could break a script
            formatter_class=lambda prog: argparse.HelpFormatter(prog, max_help_position=32),
            **options,
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    # argparse would take a negative value such as -0.5% or -1e-3 for a flag.
    words = [f" {word}" if re.match(r"-\.?\d", word) else word for word in words]
    args, unknown = build_parser().parse_known_args(words)
    if unknown:
        from difflib import get_close_matches

        near = get_close_matches(unknown[0], FLAGS, 1) if unknown[0] not in FLAGS else []
        hint = f"Did you mean {near[0]}?" if near else f"See `credit {args.command} --help`."
        raise InputError(f"{unknown[0]} is not an option of `credit {args.command}`. {hint}")
    for option, value in vars(args).items():  # as an unset shell variable leaves it
        if value == "" or (isinstance(value, list) and "" in value):
            raise InputError(f"The value of {option.replace('_', '-')} is empty.")
    # The commands share their code, to which a flag that one lacks is a flag that was not given.
    for flag, value, _ in _ENTRIES.values():
        vars(args).setdefault(flag[2:].replace("-", "_"), False if value is None else None)
    return args


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="credit",
        description="Prices, Greeks and hedges of default swaps and tranches, with their errors.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str, usage: str) -> argparse.ArgumentParser:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(
            name, help=purpose, description=description, usage=usage, prog=f"credit {name}"
        )

    _add_flags(
        add("price", "price a swap or a tranche from files of quotes", _PRICE_USAGE), *_OF_PRICE
    )
    example = add(
        "example",
        "price a second-to-default swap on five invented names",
        "credit example [options]",
    )
    example.add_argument("--copy-to", metavar="FOLDER", help="put the example's files here")
    _add_flags(example, *_OF_PRICE)
    book = add(
        "book",
        "price a spreadsheet of trades, and net their risk",
        f"credit book FILE {_OF_A_MARKET} --correlation FILE_OR_NUMBER [options]",
    )
    book.add_argument("trades", metavar="FILE", help="swaps, tranches and CDS, one a row")
    _add_some(book, "--valuation-date", "--holidays", "--risk", "--hedge-coupon", "--greeks")
    _add_flags(
        book,
        "market",
        "base correlations",
        "reading the trades",
        "method",
        *_READING,
        "where to run",
        "output",
        but="--time-limit",
    )
    _add_some(book, "--weights", "--defaulted", title="the index of --skew")
    calibrate = add(
        "calibrate",
        "find base and compound correlations from an index's tranche quotes",
        f"credit calibrate FILE {_OF_A_MARKET} [options]",
    )
    calibrate.add_argument("skew", metavar="FILE", help="the quotes of the tranches and the index")
    _add_some(calibrate, "--valuation-date", "--holidays", "--weights", "--defaulted", "--threads")
    _add_flags(
        calibrate,
        "market",
        "base correlations",
        *_READING,
        "output",
        but=f"--skew|--top|{_OF_CORRELATION}",
    )
    scenario = add(
        "scenario",
        "price a saved trade or book in a changed market, beside its Greeks",
        "credit scenario FILE [changes] [options]",
    )
    scenario.add_argument("file", metavar="FILE", help="JSON from --json, --save or credit.save")
    _add_some(scenario, "--valuation-date")
    _add_flags(scenario, "changes", "where to run", "output", but="--save|--plot")
    repeat = add("repeat", "run a saved result again", "credit repeat FILE [options]")
    repeat.add_argument("file", metavar="FILE", help="JSON from --json, --save or credit.save")
    _add_flags(repeat, "where to run", "output")
    return parser


def _add_flags(parser: argparse.ArgumentParser, *titles: str, but: str = "") -> None:
    """The flags of these groups, but for those that match a pattern."""
    for title in titles:
        flags = (flag for flag, _, _ in _GROUPS[title] if not re.fullmatch(but, flag))
        _add_some(parser, *flags, title=title)


def _add_some(parser: argparse.ArgumentParser, *flags: str, title: str = "main options") -> None:
    group = parser.add_argument_group(title)
    for flag, value, purpose in map(_ENTRIES.__getitem__, flags):
        if value is None:
            group.add_argument(flag, action="store_true", help=purpose)
        elif isinstance(value, tuple):
            group.add_argument(flag, choices=value, type=str.lower, help=purpose)
        elif value.endswith("?"):
            group.add_argument(flag, nargs="?", const=True, metavar=value[:-1], help=purpose)
        elif value.endswith("..."):
            group.add_argument(flag, nargs="+", action="extend", metavar=value[:-3], help=purpose)
        else:
            group.add_argument(flag, metavar=value, help=purpose)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"tape-credit {version('tape-credit')}")
        parser.exit()
