"""From flags and files to a job: the swap, the basket, the curve and what to work out."""

from __future__ import annotations

import math
import os
import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from credit._cli import values
from credit._cli.job import Job
from credit._cli.wording import in_flags
from credit._errors import InputError
from credit._files.cells import is_date, is_number, key, tidy
from credit._files.correlation import read_correlation
from credit._files.curves import read_discount, read_holidays
from credit._files.quotes import STANDARD_RECOVERY, read_quotes
from credit._model.basket import Basket
from credit._model.contracts import CDS, NthToDefault, Swap
from credit._model.discount import DiscountCurve

_STANDARD_SPREAD = 0.01
# A flag that would be silently ignored without one of the others is refused.
_NEEDS = {
    "coupon": ("upfronts",),
    "paid_upfront": ("implied_correlation",),
    "hedge_coupon": ("risk",),
    "kendall": ("correlation",),
    "correlation_sheet": ("correlation",),
    "discount_sheet": ("discount",),
    "discount_unit": ("discount",),
    "holidays_sheet": ("holidays",),
    **dict.fromkeys(("unit", "where", "column", "tenor", "sheet"), ("spreads", "upfronts")),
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
        if reader is not read_holidays:
            options["decimal"] = args.decimal
        try:
            return reader(
                getattr(args, option),
                *more,
                sheet=getattr(args, f"{option}_sheet", args.sheet),
                encoding=args.encoding,
                date_order=args.date_order,
                explain=lambda sentence: self.files.append(in_flags(sentence, prefix)),
                **options,
            )
        except InputError as error:
            raise InputError(in_flags(str(error), prefix)) from None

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
            degrees_of_freedom=self.given("degrees_of_freedom", values.number),
            repair=args.repair,
        )

    def hazards(self, names: list[str] | None) -> dict[str, Any]:
        hazards = [values.number(word, "--hazards") for word in values.items(self.args.hazards)]
        names = names or [str(index + 1) for index in range(len(hazards))]
        hazard = hazards[0] if len(hazards) == 1 else hazards
        return {"hazard": hazard, "names": names, "recovery": STANDARD_RECOVERY}

    def quotes(self, names: list[str] | None) -> dict[str, Any]:
        args, kind = self.args, "spreads" if self.args.upfronts is None else "upfronts"
        if bad := [each for each in args.where or () if "=" not in each]:
            raise InputError(f'--where takes COLUMN=VALUE, as in Tier=SNRFOR, not "{bad[0]}".')
        quotes = self.read(
            read_quotes,
            kind,
            names or ([args.cds] if args.cds and args.correlation is None else None),
            unit=args.unit,
            upfront=kind == "upfronts",
            where=dict(each.split("=", 1) for each in args.where or ()),
            column=args.column,
            tenor=args.tenor,
        )
        curves = {kind: quotes, "names": list(quotes), "recovery": quotes.recovery}
        if kind == "upfronts":
            coupon = self.given("coupon", values.spread)
            curves["coupon"] = quotes.coupon if coupon is None else coupon
            if curves["coupon"] is None:
                raise InputError(
                    f"{args.upfronts} has no Coupon column. Add --coupon 100bp or the like."
                )
        return curves

    def correlation(self, names: list[str]) -> Any:
        args = self.args
        if args.correlation is None:
            if len(names) > 1 and not args.cds and not args.implied_correlation:
                raise InputError("Missing --correlation: one number such as 0.3, or a file.")
            return 0.0
        text = args.correlation
        if not is_number(tidy(text)) and (os.path.exists(text) or key(text) not in ("nan", "inf")):
            return self.read(read_correlation, "correlation", names, kendall=args.kendall)
        flat = values.number(text, "--correlation")
        return math.sin(math.pi / 2 * flat) if args.kendall and abs(flat) <= 1 else flat

    def discount(self) -> float | DiscountCurve:
        if self.args.discount is None:
            return self.given("rate", values.number)
        return self.read(read_discount, "discount", unit=self.args.discount_unit)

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
