"""From flags and files to a job: the swap, the basket, the curve and what to work out."""

from __future__ import annotations

import math
import os
import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from credit._cli import values
from credit._cli.job import Job
from credit._cli.wording import WordedError, in_flags
from credit._errors import InputError
from credit._files.cells import is_date, is_number, key, tidy
from credit._files.correlation import read_correlation, read_degrees_of_freedom
from credit._files.curves import read_discount
from credit._files.holidays import read_holidays
from credit._files.quotes import STANDARD_RECOVERY, read_quotes
from credit._model.basket import Basket
from credit._model.contracts import CDS, NthToDefault, Swap
from credit._model.discount import DiscountCurve

_STANDARD_SPREAD = 0.01
_MATRIX_OPTIONS = ("shrink", "factors", "weekly", "returns")
_CONVENTIONS = ("swap_frequency", "swap_day_count", "deposit_day_count", "spot_days")
# The readers' options that each file has a flag of its own for, and how the text becomes a value.
_FILE_OPTIONS: dict[str, Callable[[Any, str], Any] | None] = {
    **dict.fromkeys(("sheet", "unit", "column", "cells", "as_of")),
    "heading_row": values.amount,
    "headings": lambda words, flag: words[0].split(",") if len(words) == 1 else words,
    "where": values.pairs,
    "columns": lambda words, flag: {
        role.lower(): None if column.lower() == "none" else column
        for role, column in values.pairs(words, flag).items()
    },
}
# A flag that would be silently ignored without one of the others is refused.
_NEEDS = {
    "coupon": ("upfronts", "spreads"),
    "paid_upfront": ("implied_correlation",),
    "hedge_coupon": ("risk",),
    "rename": ("spreads", "upfronts", "correlation"),
    **dict.fromkeys(("conventional", "no_conventional"), ("spreads",)),
    **dict.fromkeys(("kendall", *_MATRIX_OPTIONS), ("correlation",)),
    **dict.fromkeys(_CONVENTIONS, ("discount",)),
    **dict.fromkeys(("tenor", *_FILE_OPTIONS), ("spreads", "upfronts")),
    **{
        f"{file}_{option}": (file,)
        for file in ("correlation", "discount", "holidays")
        for option in _FILE_OPTIONS
    },
    **dict.fromkeys(("all_ranks", "implied_correlation", "defaulted"), ("nth",)),
}
ALTERNATIVES = (
    ("spreads", "upfronts", "hazards"),
    ("rate", "discount"),
    ("nth", "cds"),
    ("maturity",),
)


def make_job(args: Namespace) -> Job:
    return _Inputs(args).job()


def _flags(options: Sequence[str], joint: str) -> str:
    return f" {joint} ".join(f"--{option}".replace("_", "-") for option in options)


class _Inputs:
    """Reads the flags, and keeps what it read and assumed for the report."""

    def __init__(self, args: Namespace) -> None:
        self.args = args
        self.files: list[str] = []
        self.assumed: list[str] = []

    def job(self) -> Job:
        args = self.args
        if args.all_ranks and not args.nth and not args.cds:
            args.nth = "first"
        self.check_flags()
        basket = self.basket()
        upfront = self.given("paid_upfront", values.number) or 0.0
        return Job(
            swap=self.swap(basket.names),
            basket=basket,
            discount=self.discount(),
            settings=self.settings(),
            risk=args.risk,
            hedge_coupon="standard"
            if key(args.hedge_coupon or "") == "standard"
            else self.given("hedge_coupon", values.spread),
            workings=args.workings,
            all_ranks=args.all_ranks,
            implied_upfront=upfront if args.implied_correlation else None,
            price_at_implied=args.correlation is None,
            files=self.files,
            assumed=self.assumed,
        )

    def check_flags(self) -> None:
        given = {option for option, value in vars(self.args).items() if value not in (None, False)}
        for group in ALTERNATIVES:
            if len(chosen := [option for option in group if option in given]) > 1:
                raise InputError(f"Give only one of {_flags(chosen, 'and')}.")
        if missing := [_flags(group, "or") for group in ALTERNATIVES if given.isdisjoint(group)]:
            raise InputError(f"Missing {'; '.join(missing)}. See `credit price --help`.")
        for option, needs in _NEEDS.items():
            if option in given and given.isdisjoint(needs):
                raise InputError(f"{_flags([option], '')} applies only with {_flags(needs, 'or')}.")

    def given(self, option: str, convert: Callable[..., Any], *more: Any) -> Any:
        text = getattr(self.args, option)
        return None if text is None else convert(text, _flags([option], ""), *more)

    def one_or_many(self, option: str, convert: Callable[[str, str], float]) -> Any:
        words = getattr(self.args, option)
        if len(words) == 1 and not re.fullmatch(r"\d+,\d+\D*", words[0]):  # not a decimal comma
            words = values.items(words)
        numbers = [convert(word, f"--{option}") for word in words]
        return numbers[0] if len(numbers) == 1 else numbers

    def read(self, reader: Callable[..., Any], option: str, *more: Any, **options: Any) -> Any:
        """Call a reader on a flag's file, so that its messages name that file's own flags."""
        args, prefix = self.args, f"{option}_"
        for name, convert in _FILE_OPTIONS.items():
            flag = name if option in ("spreads", "upfronts") else prefix + name
            if (text := getattr(args, flag, None)) is not None:
                options[name] = convert(text, _flags([flag], "")) if convert else text
        if "as_of" in options:
            options["as_of"] = self.given("discount_as_of", values.day, args.date_order)
        if reader is not read_holidays:
            options |= {"decimal": args.decimal, "valuation_date": self.today()}
        if reader not in (read_holidays, read_discount):
            options["rename"] = self.given("rename", values.pairs)
        try:
            return reader(
                getattr(args, option),
                *more,
                encoding=args.encoding,
                date_order=args.date_order,
                explain=lambda sentence: self.files.append(in_flags(sentence, prefix)),
                **options,
            )
        except InputError as error:
            raise WordedError(in_flags(str(error), prefix)) from None

    def today(self) -> date | None:
        option = "trade_date" if self.args.valuation_date is None else "valuation_date"
        return self.given(option, values.day, self.args.date_order)

    def basket(self) -> Basket:
        args = self.args
        names = values.items(args.names) if args.names else None
        curves = self.hazards(names) if args.hazards else self.quotes(names)
        if args.recovery:
            curves["recovery"] = self.one_or_many("recovery", values.number)
            self.files[:] = [re.sub("; recoveries read[^;]*(?=[;.])", "", s) for s in self.files]
        elif curves["recovery"] == STANDARD_RECOVERY:
            self.assumed.append(f"recovery {STANDARD_RECOVERY}")
        return Basket(
            **curves,
            correlation=self.correlation(curves["names"]),
            degrees_of_freedom=self.degrees_of_freedom(curves["names"]),
            repair=args.repair,
        )

    def hazards(self, names: list[str] | None) -> dict[str, Any]:
        hazards = [values.number(word, "--hazards") for word in values.items(self.args.hazards)]
        names = names or [str(index + 1) for index in range(len(hazards))]
        hazard = hazards[0] if len(hazards) == 1 else hazards
        return {"hazard": hazard, "names": names, "recovery": STANDARD_RECOVERY}

    def quotes(self, names: list[str] | None) -> dict[str, Any]:
        args, kind = self.args, "spreads" if self.args.upfronts is None else "upfronts"
        if args.conventional and args.no_conventional:
            raise InputError("Give only one of --conventional and --no-conventional.")
        quotes = self.read(
            read_quotes,
            kind,
            names or ([args.cds] if args.cds and args.correlation is None else None),
            upfront=kind == "upfronts",
            conventional=args.conventional or (False if args.no_conventional else None),
            tenor=args.tenor,
        )
        coupon = self.given("coupon", values.spread)
        if coupon is not None and kind == "spreads" and not quotes.conventional:
            raise InputError("--coupon applies only with --upfronts or --conventional.")
        coupon = quotes.coupon if coupon is None else coupon
        if coupon is None and kind == "upfronts":
            raise InputError(
                f"{args.upfronts} has no Coupon column. Add --coupon 100bp or the like."
            )
        return {kind: quotes, "names": list(quotes), "recovery": quotes.recovery, "coupon": coupon}

    def correlation(self, names: list[str]) -> Any:
        args = self.args
        if args.correlation is None:
            if len(names) > 1 and not args.cds and not args.implied_correlation:
                raise InputError("Missing --correlation: one number such as 0.3, or a file.")
            return 0.0
        if self.has_correlation_file():
            return self.read(
                read_correlation,
                "correlation",
                names,
                kendall=args.kendall,
                shrink=args.shrink is True or self.given("shrink", values.number) or False,
                factors=self.given("factors", values.amount),
                weekly=args.weekly,
                returns=args.returns,
            )
        for option, value in vars(args).items():
            if value and (option in _MATRIX_OPTIONS or option.startswith("correlation_")):
                raise InputError(f"{_flags([option], '')} applies only to a file of correlations.")
        flat = values.number(args.correlation, "--correlation")
        return math.sin(math.pi / 2 * flat) if args.kendall and abs(flat) <= 1 else flat

    def has_correlation_file(self) -> bool:
        text = self.args.correlation
        if text is None or is_number(tidy(text)):
            return False
        return os.path.exists(text) or key(text) not in ("nan", "inf")

    def degrees_of_freedom(self, names: list[str]) -> float | None:
        args = self.args
        if key(args.degrees_of_freedom or "") != "fit":
            return self.given("degrees_of_freedom", values.number)
        if not self.has_correlation_file():
            raise InputError("--degrees-of-freedom fit needs a history: --correlation FILE.")
        reader = read_degrees_of_freedom
        return self.read(reader, "correlation", names, weekly=args.weekly, returns=args.returns)

    def discount(self) -> float | DiscountCurve:
        args = self.args
        if args.discount is None:
            return self.given("rate", values.number)
        curve = self.read(read_discount, "discount")
        terms = {
            name: getattr(args, name) if "day_count" in name else self.given(name, values.amount)
            for name in _CONVENTIONS
            if getattr(args, name) is not None
        }
        if curve.par_rates is None and terms:
            raise InputError(f"{_flags(list(terms), 'or')} applies only to deposit and swap rates.")
        curve = replace(curve, **terms)
        if curve.par_rates is not None:
            self.assumed.append(
                f"spot in {curve.spot_days} days, deposits on {curve.deposit_day_count}, swaps "
                f"{curve.swap_frequency} a year on {curve.swap_day_count}"
            )
        return curve

    def swap(self, names: Sequence[str]) -> Swap:
        args, spelling = self.args, {key(name): name for name in names}
        if not args.spread:
            self.assumed.append(f"a running spread of {_STANDARD_SPREAD * 1e4:g} bp")
        if not args.no_accrued:
            self.assumed.append("accrued premium paid")
        is_dated = is_date(tidy(args.maturity)) or re.fullmatch(r"\d{8}", args.maturity)
        terms = {
            "maturity": self.given("maturity", values.day, args.date_order)
            if is_dated
            else args.maturity,
            "spread": self.one_or_many("spread", values.spread)
            if args.spread
            else _STANDARD_SPREAD,
            "frequency": self.given("frequency", values.amount),
            "accrued": not args.no_accrued,
            "trade_date": self.given("trade_date", values.day, args.date_order),
            "notional": self.given("notional", values.amount),
            "side": args.side,
            "holidays": None if args.holidays is None else self.read(read_holidays, "holidays"),
        }
        terms = {name: term for name, term in terms.items() if term is not None}
        if args.cds is not None:
            return CDS(name=spelling.get(key(args.cds), args.cds), **terms)
        past: Any = [spelling.get(key(each), each) for each in values.items(args.defaulted or [])]
        if len(past) == 1 and past[0].isdecimal() and past[0] not in names:
            past = int(past[0])
        first = 1 + (past if isinstance(past, int) else len(past))
        nth = first if args.nth == "first" else self.given("nth", values.amount)
        return NthToDefault(nth, defaulted=past, **terms)

    def settings(self) -> dict[str, Any]:
        args = self.args
        settings = {name: getattr(args, name) for name in ("estimator", "sampler", "check_with")}
        settings["valuation_date"] = self.given("valuation_date", values.day, args.date_order)
        for name in ("paths", "bins", "seed"):
            settings[name] = self.given(name, values.amount)
        for name in ("target_error", "time_limit", "date_width", "rank_width"):
            settings[name] = self.given(name, values.number)
        settings = {name: value for name, value in settings.items() if value is not None}
        return settings | {"greeks": None if args.greeks == "none" else args.greeks or "adjoint"}
