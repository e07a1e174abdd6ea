"""The commands `book`, `calibrate` and `scenario`. Each reads its input and gives its work."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from credit._cli import values
from credit._cli.inputs import MARKET_FLAGS, Inputs
from credit._cli.job import check_settings, with_skew_notes
from credit._cli.wording import in_flags
from credit._errors import InputError
from credit._files import json_text, saved
from credit._files.trades import read_trades
from credit._model.basket import Basket
from credit._model.contracts import CDS, Swap, Tranche
from credit._pricing.book import naming, price_book
from credit._pricing.scenarios import scenario
from credit._pricing.shared_curves import SharedCurves
from credit._pricing.skew.calibration import calibrate
from credit._pricing.skew.pricing import is_on_index
from credit._report.book import Book
from credit._report.result import Result, Risk, result_of
from credit._report.scenario import COLUMNS, Move, Scenario
from credit._report.skew import Skew
from tape import Estimate

_MOST_NOTES = 10
Stage = Callable[[str], Any]  # starts a step, and gives its `progress=`


@dataclass(frozen=True)
class Report:
    subject: Book | Skew | Scenario
    files: Sequence[str]
    assumed: Sequence[str]
    seconds: float
    notes: Sequence[str] = ()

    def to_json(self) -> str:
        if isinstance(found := self.subject, Scenario):
            document = _scenario_document(found)
        else:
            document = saved.to_document(found)
        if isinstance(found, Skew):
            document["compound_correlation"] = [list(x) for x in found.compound_correlation]
        command = {"files": self.files, "assumed": self.assumed}
        return json_text.to_json(document | {"command": command})

    def write_csv(self, path: str) -> None:
        self.subject.to_csv(path)

    def print(self, top: int | None) -> None:
        from credit._report.terminal_books import print_any

        own = (
            with_skew_notes(self.subject) if isinstance(self.subject, Book) else self.subject.notes
        )
        most = max(top or 0, _MOST_NOTES)
        more = [f"There are {len(own) - most:,} more notes: see --top or --json."] * (
            len(own) > most
        )
        notes = [*map(in_flags, own[:most]), *more, *self.notes]
        print_any(self.subject, self.seconds, preamble(self.files, self.assumed), notes, top)


Work = Callable[..., Report]


def preamble(files: Sequence[str], assumed: Sequence[str]) -> list[tuple[str, str]]:
    lines = [("Read", sentence) for sentence in files]
    return lines + [("Assumed", ", ".join(assumed))] * bool(assumed)


def against_saved(now: Estimate, then: Estimate) -> str:
    if now.mean == then.mean:
        return "The value is the saved one, to the last bit."
    return f"The saved value was {then:.10g}."


def repeat(earlier: Book | Skew, path: str) -> Work:
    files = [f"{path}: a saved run."]
    if isinstance(earlier, Skew):
        return _timed(_calibration(earlier.quotes, earlier.basket, earlier.discount), files)
    book = earlier
    _check_saved_settings(book, path)

    def work(stage: Stage, **placement: Any) -> Report:
        report = _timed(priced, files)(stage, **placement)
        assert isinstance(report.subject, Book)
        return replace(report, notes=[against_saved(report.subject.value, book.value)])

    def priced(stage: Stage, **placement: Any) -> Book:
        options = {"progress": stage("Pricing"), **book.settings, **placement}
        return price_book(book.trades, book.basket, book.discount, **options)

    return work


def _book(args: Namespace) -> Work:
    inputs = Inputs(args)
    inputs.check_flags(MARKET_FLAGS)
    basket = inputs.basket(needs_correlation=args.correlation is not None)
    trades = inputs.read(
        read_trades, "trades", basket.names, long=args.long, holidays=inputs.holidays
    )
    days = {swap.trade_date for swap in trades.values()}
    if args.valuation_date is None and len(days) == 1 and None not in days:
        args.valuation_date = str(*days)  # the curve and the tranche quotes are of that day too
    discount, settings = inputs.discount(), inputs.settings()
    settings |= {"risk": args.risk, "hedge_coupon": inputs.hedge_coupon()}
    quotes = None
    if args.skew:
        pool = inputs.pool(basket.names)
        quotes, trades = inputs.tranche_quotes(pool), _on_the_index(trades, pool, inputs)

    def priced(stage: Stage, **placement: Any) -> Book:
        skew = quotes and calibrate(quotes, basket, discount, threads=placement["threads"])
        if args.correlation is None:
            shared = SharedCurves(basket, discount, settings.get("valuation_date"), greeks=False)
            _check_no_correlation_is_needed(trades, shared, skew or None)
        options = {"progress": stage("Pricing"), "skew": skew, **settings, **placement}
        return price_book(trades, basket, discount, **options)

    return _timed(priced, inputs.files, inputs.assumed)


def _on_the_index(
    trades: dict[str, Swap], pool: Mapping[str, Any], inputs: Inputs
) -> dict[str, Swap]:
    """A tranche that lists no names has the index's weights, and any past defaults that it has."""
    terms, changed = {key: term for key, term in pool.items() if term}, {}
    for label, swap in trades.items() if terms else ():
        if isinstance(swap, Tranche) and swap.weights is None:
            with naming(label):
                past = swap.defaulted or terms.get("defaulted", ())
                changed[label] = replace(swap, weights=terms.get("weights"), defaulted=past)
    if changed:
        inputs.assumed.append("the index's pool for tranches that list no names")
    return trades | changed


def _check_no_correlation_is_needed(
    trades: Mapping[str, Swap], shared: SharedCurves, skew: Skew | None
) -> None:
    for label, swap in trades.items():
        with naming(label):
            if not isinstance(swap, CDS) and not (skew and is_on_index(shared.deal(swap), skew)):
                cause = "is not a tranche of the index of --skew, so it " if skew else ""
                raise InputError(f"It {cause}needs --correlation: one number, or a file.")


def _calibrate(args: Namespace) -> Work:
    inputs = Inputs(args)
    inputs.check_flags(MARKET_FLAGS)
    basket = inputs.basket()
    quotes = inputs.tranche_quotes(inputs.pool(basket.names))
    return _timed(_calibration(quotes, basket, inputs.discount()), inputs.files, inputs.assumed)


def _calibration(quotes: Sequence[Any], basket: Basket, discount: Any) -> Callable[..., Skew]:
    def work(stage: Stage, **placement: Any) -> Skew:
        skew = calibrate(quotes, basket, discount, threads=placement["threads"])
        _ = skew.compound_correlation  # worked out now, so that the time reported covers it
        return skew

    return work


def _scenario(args: Namespace) -> Work:
    inputs, start = Inputs(args), _priced(args.file)
    names, changes = start.names, {}
    for option, convert in (
        ("spread_shift", values.spread),
        ("spread_factor", values.number),
        ("recovery_shift", values.number),
    ):
        if getattr(args, option):
            changes[option] = inputs.by_name(option, convert, names)
    changes |= {
        key: inputs.given(key, values.number) for key in ("correlation_shift", "rate_shift")
    }
    changes["defaults"] = args.defaults and inputs.names_or_recoveries("defaults", names)
    files = [f"{args.file}: a saved run."]
    if args.to is not None:
        later = _priced(args.to)
        first = later.results[0] if isinstance(later, Book) else later
        changes |= {"basket": later.basket, "discount": later.discount}
        changes["valuation_date"] = later.settings.get("valuation_date") or first.swap.trade_date
        changes["skew"] = later.settings.get("skew")
        files.append(f"{args.to}: its market and date, but not its trades.")
        if "skew" in start.settings and changes["skew"] is None:
            raise InputError(f"{args.file} was priced with --skew, so price {args.to} with it too.")
    if args.valuation_date is not None:
        changes["valuation_date"] = inputs.today()
    changes = {key: change for key, change in changes.items() if change is not None}
    if not changes:
        raise InputError(
            "Give a change, such as --spread-shift 10bp. See `credit scenario --help`."
        )

    def moved(stage: Stage, **placement: Any) -> Scenario:
        return scenario(start, progress=stage("Scenario"), **changes, **placement)

    return _timed(moved, files)


def _priced(path: str) -> Result | Book:
    subject = saved.load(path)
    if not isinstance(subject, Result | Risk | Book):
        raise InputError(
            f"{path} holds a calibration. Give a run of `credit price` or `credit book`."
        )
    subject = subject if isinstance(subject, Book) else result_of(subject)
    _check_saved_settings(subject, path)
    return subject


def _check_saved_settings(subject: Result | Book, path: str) -> None:
    own = ("risk", "hedge_coupon") if isinstance(subject, Book) else ()
    check_settings({k: x for k, x in subject.settings.items() if k not in own}, f"{path}: settings")


def _timed(run: Callable[..., Any], files: Sequence[str], assumed: Sequence[str] = ()) -> Work:
    def work(stage: Stage, **placement: Any) -> Report:
        start = time.perf_counter()
        return Report(run(stage, **placement), files, assumed, time.perf_counter() - start)

    return work


def _scenario_document(found: Scenario) -> dict[str, Any]:
    def figures(move: Move) -> dict[str, Estimate]:
        return {column: getattr(move, column) for column in COLUMNS}

    return {
        "format_version": json_text.FORMAT_VERSION,
        "type": "Scenario",
        **figures(found),
        **{key: getattr(found, key) for key in ("value", "paid", "notes")},
        "by_cause": {cause: figures(move) for cause, move in found.by_cause.items()},
        "by_trade": {label: figures(move) for label, move in found.by_trade.items()},
    }


COMMANDS: dict[str, Callable[[Namespace], Work]] = {
    "book": _book,
    "calibrate": _calibrate,
    "scenario": _scenario,
}
