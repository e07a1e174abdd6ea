"""From flags and files to a market and the settings of a run, which all the commands share."""

from __future__ import annotations

import math
import os
import re
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any

from credit._cli import values
from credit._cli.wording import WordedError, in_flags
from credit._errors import InputError
from credit._files.cells import is_number, key, tidy
from credit._files.correlation import read_correlation, read_degrees_of_freedom
from credit._files.curves import read_discount
from credit._files.holidays import read_holidays
from credit._files.quotes import STANDARD_RECOVERY, read_quotes
from credit._files.tranche_quotes import read_tranches
from credit._model.basket import Basket
from credit._model.contracts import Tranche
from credit._model.discount import DiscountCurve
from credit._text import some

_MATRIX_OPTIONS = ("shrink", "factors", "weekly", "returns")
_CONVENTIONS = ("swap_frequency", "swap_day_count", "deposit_day_count", "spot_days")
# The readers' options that each file has a flag of its own for, and how the text becomes a value.
_FILE_OPTIONS: dict[str, Callable[[Any, str], Any] | None] = {
    **dict.fromkeys(("sheet", "column", "cells", "as_of")),
    "unit": values.units,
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
    "paid_upfront": ("implied_correlation", "tranche"),
    "weights": ("tranche", "skew"),
    "defaulted": ("nth", "tranche", "skew"),
    "all_ranks": ("nth",),
    "implied_correlation": ("nth", "tranche"),
    "hedge_coupon": ("risk",),
    "rename": ("spreads", "upfronts", "correlation", "trades"),
    **dict.fromkeys(("conventional", "no_conventional"), ("spreads",)),
    **dict.fromkeys(("kendall", *_MATRIX_OPTIONS), ("correlation",)),
    **dict.fromkeys(_CONVENTIONS, ("discount",)),
    **dict.fromkeys(("tenor", *_FILE_OPTIONS), ("spreads", "upfronts")),
    **{
        f"{file}_{option}": (file,)
        for file in ("correlation", "discount", "holidays", "skew")
        for option in _FILE_OPTIONS
    },
    **dict.fromkeys(("skew_tenor", "skew_coupon"), ("skew",)),
}
MARKET_FLAGS = (("spreads", "upfronts", "hazards"), ("rate", "discount"))


def _flags(options: Sequence[str], joint: str) -> str:
    return f" {joint} ".join(f"--{option}".replace("_", "-") for option in options)


class Inputs:
    """Reads the flags, and keeps what it read and assumed for the report."""

    def __init__(self, args: Namespace) -> None:
        self.args = args
        self.files: list[str] = []
        self.assumed: list[str] = []

    def check_flags(self, alternatives: Sequence[tuple[str, ...]]) -> None:
        """Just one flag of each group of `alternatives` must be given."""
        given = {option for option, value in vars(self.args).items() if value not in (None, False)}
        for group in alternatives:
            if len(chosen := [option for option in group if option in given]) > 1:
                raise InputError(f"Give only one of {_flags(chosen, 'and')}.")
        if missing := [_flags(group, "or") for group in alternatives if given.isdisjoint(group)]:
            raise InputError(
                f"Missing {'; '.join(missing)}. See `credit {self.args.command} --help`."
            )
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
        numbers = [convert(word, _flags([option], "")) for word in words]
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
        if reader not in (read_holidays, read_discount, read_tranches):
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

    def basket(self, needs_correlation: bool = True) -> Basket:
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
            correlation=self.correlation(curves["names"]) if needs_correlation else 0.0,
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
            if len(names) > 1 and not (args.cds or args.implied_correlation or args.skew):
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

    @cached_property
    def holidays(self) -> Sequence[date]:
        return () if self.args.holidays is None else self.read(read_holidays, "holidays")

    def pool(self, names: Sequence[str]) -> dict[str, Any]:
        """The `weights` and the `defaulted` of a tranche."""
        weights = self.args.weights and self.by_name("weights", values.amount, names)
        if not self.args.defaulted:
            return {"weights": weights}
        past = self.names_or_recoveries("defaulted", names)
        gone = [name for name in past if name not in names]
        if gone and weights is None and isinstance(past, dict):
            weights = dict.fromkeys([*names, *gone], 1.0)
            self.assumed.append(f"a pool of {len(weights)} equal names, with {some(gone)}")
        return {"weights": weights, "defaulted": past}

    def by_name(
        self, option: str, convert: Callable[[str, str], float], names: Sequence[str]
    ) -> Any:
        """One number, one for each name, or NAME=NUMBER for some of them."""
        words, flag = getattr(self.args, option), _flags([option], "")
        if not any("=" in word for word in words):
            return self.one_or_many(option, convert)
        entries = values.pairs(values.items(words) if words[0].count("=") > 1 else words, flag)
        return {values.spelled(name, names): convert(x, flag) for name, x in entries.items()}

    def names_or_recoveries(self, option: str, names: Sequence[str]) -> Any:
        if any("=" in word for word in getattr(self.args, option)):
            return self.by_name(option, values.number, names)
        return [values.spelled(each, names) for each in values.items(getattr(self.args, option))]

    def tranche_quotes(self, pool: Mapping[str, Any]) -> list[Tranche]:
        coupon = self.given("skew_coupon", values.spread)
        quotes = self.read(read_tranches, "skew", tenor=self.args.skew_tenor, coupon=coupon)
        return [replace(quote, holidays=self.holidays, **pool) for quote in quotes]

    def hedge_coupon(self) -> Any:
        is_standard = key(self.args.hedge_coupon or "") == "standard"
        return "standard" if is_standard else self.given("hedge_coupon", values.spread)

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
