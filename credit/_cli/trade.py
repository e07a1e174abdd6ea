"""From the flags of `credit price` to a job: one trade, and what to work out for it."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from credit._cli import values
from credit._cli.inputs import MARKET_FLAGS, Inputs
from credit._cli.job import Job
from credit._errors import InputError
from credit._files.cells import is_date, tidy
from credit._model.contracts import CDS, NthToDefault, Swap, Tranche

_STANDARD_SPREAD = 0.01
ALTERNATIVES = (*MARKET_FLAGS, ("nth", "tranche", "cds"), ("maturity",))


def make_job(args: Namespace) -> Job:
    if args.all_ranks and not (args.nth or args.cds or args.tranche):
        args.nth = "first"
    inputs = Inputs(args)
    inputs.check_flags(ALTERNATIVES)
    if args.skew is not None and args.tranche is None:
        raise InputError("--skew applies only with --tranche.")
    if args.skew is not None and (args.correlation or args.implied_correlation):
        other = "correlation" if args.correlation else "implied-correlation"
        raise InputError(f"Give only one of --skew and --{other}.")
    basket = inputs.basket()
    upfront = inputs.given("paid_upfront", values.number) or 0.0
    swap = _swap(inputs, basket.names, upfront)
    quotes, unstated = [], 0.0 if isinstance(swap, Tranche) else upfront  # a tranche has its own
    if args.skew is not None and isinstance(swap, Tranche):
        quotes = inputs.tranche_quotes({"weights": swap.weights, "defaulted": swap.defaulted})
    return Job(
        swap=swap,
        basket=basket,
        discount=inputs.discount(),
        settings=inputs.settings(),
        tranche_quotes=quotes,
        risk=args.risk,
        hedge_coupon=inputs.hedge_coupon(),
        workings=args.workings,
        all_ranks=args.all_ranks,
        implied_upfront=unstated if args.implied_correlation else None,
        price_at_implied=args.correlation is None,
        files=inputs.files,
        assumed=inputs.assumed,
    )


def _swap(inputs: Inputs, names: Sequence[str], upfront: float) -> Swap:
    args, terms = inputs.args, _terms(inputs)
    if args.cds is not None:
        return CDS(name=values.spelled(args.cds, names), **terms)
    if args.tranche is not None:
        low, high = inputs.given("tranche", values.share_range)
        return Tranche(low, high, upfront=upfront, **inputs.pool(names), **terms)
    past: Any = [values.spelled(each, names) for each in values.items(args.defaulted or [])]
    if len(past) == 1 and past[0].isdecimal() and past[0] not in names:
        past = int(past[0])
    first = 1 + (past if isinstance(past, int) else len(past))
    nth = first if args.nth == "first" else inputs.given("nth", values.amount)
    return NthToDefault(nth, defaulted=past, **terms)


def _terms(inputs: Inputs) -> dict[str, Any]:
    """Those that every contract has."""
    args = inputs.args
    if not args.spread:
        inputs.assumed.append(f"a running spread of {_STANDARD_SPREAD * 1e4:g} bp")
    if not args.no_accrued:
        inputs.assumed.append("accrued premium paid")
    is_dated = is_date(tidy(args.maturity)) or re.fullmatch(r"\d{8}", args.maturity)
    terms = {
        "maturity": inputs.given("maturity", values.day, args.date_order)
        if is_dated
        else args.maturity,
        "spread": inputs.one_or_many("spread", values.spread) if args.spread else _STANDARD_SPREAD,
        "frequency": inputs.given("frequency", values.amount),
        "accrued": not args.no_accrued,
        "trade_date": inputs.given("trade_date", values.day, args.date_order),
        "notional": inputs.given("notional", values.amount),
        "side": args.side,
        "holidays": inputs.holidays,
    }
    return {name: term for name, term in terms.items() if term is not None}
