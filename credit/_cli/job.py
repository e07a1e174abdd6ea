"""One run of the command: what is asked, and the answer."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from credit._errors import InputError
from credit._files import json_text, saved
from credit._model import checks
from credit._model.basket import Basket
from credit._model.contracts import CDS, NthToDefault, Swap, Tranche
from credit._model.discount import DiscountCurve
from credit._pricing.hedging import risk
from credit._pricing.implied import search
from credit._pricing.options import Options
from credit._pricing.pricer import price, price_ranks
from credit._pricing.skew.calibration import calibrate
from credit._pricing.workings import workings
from credit._report import tables
from credit._report.book import Book
from credit._report.result import PRICE_UNITS, Result, Risk, result_of
from credit._report.workings import UNITS, Workings
from tape import Estimate

# These stop a run or repeat it, which only the main price does.
_MAIN_RUN_ONLY = ("greeks", "check_with", "target_error", "time_limit")


@dataclass(frozen=True, kw_only=True)
class Job:
    swap: Swap
    basket: Basket
    discount: float | DiscountCurve
    settings: Mapping[str, Any]
    recorded: Mapping[str, Any] | None = None  # of an earlier run: what `settings` came to then
    tranche_quotes: Sequence[Tranche] = ()  # to calibrate to, and price from
    risk: bool = False
    hedge_coupon: Any = None
    all_ranks: bool = False
    workings: bool = False
    implied_upfront: float | None = None  # None unless the implied correlation is asked for
    price_at_implied: bool = False
    files: Sequence[str] = ()
    assumed: Sequence[str] = ()


@dataclass(frozen=True)
class Answer:
    job: Job
    subject: Result | Risk
    ranks: Mapping[int, Result] | None
    implied: Sequence[Estimate] | None
    reach: str  # what can be reached, where no correlation is implied
    workings: Workings | None
    seconds: float

    @property
    def notes(self) -> list[str]:
        notes = with_skew_notes(result_of(self.subject))
        if self.implied is not None and not self.implied:
            notes.append(self.reach)
        elif self.implied and self.job.price_at_implied:
            notes.append(f"Priced at the {'lower ' * (len(self.implied) > 1)}implied correlation.")
        return notes

    def to_json(self) -> str:
        document = saved.to_document(self.subject)
        if self.ranks:
            document["ranks"] = {
                str(rank): {key: getattr(each, key) for key in PRICE_UNITS}
                for rank, each in self.ranks.items()
            }
        if self.implied is not None:
            document["implied_correlation"] = list(self.implied)
        if self.workings is not None:
            document["workings"] = {key: getattr(self.workings, key) for key in ("dates", *UNITS)}
        request = {
            "all_ranks": self.job.all_ranks,
            "paid_upfront": self.job.implied_upfront,
            "settings": {k: each for k, each in self.job.settings.items() if k != "skew"},
            "files": self.job.files,
            "assumed": self.job.assumed,
        }
        return json_text.to_json(document | {"command": request})

    def write_csv(self, path: str) -> None:
        tables.write_csv(self.rows(), path)

    def rows(self) -> Iterator[tables.Row]:
        yield from tables.rows(self.subject)
        result = result_of(self.subject)
        for each in (self.ranks or {}).values():
            yield from (row._replace(measure=f"rank_{row.measure}") for row in tables.rows(each))
        if self.workings is not None:
            yield from tables.rows(self.workings)
        for root in self.implied or ():
            yield from tables.Figure(
                "implied_correlation", "correlation", root, (), result._nth
            ).rows()


def with_skew_notes(priced: Result | Book) -> list[str]:
    skew = priced.settings.get("skew")
    unsaid = (x for x in (skew.notes if skew else ()) if not any(x in y for y in priced.notes))
    return [*unsaid, *priced.notes]


def saved_job(subject: Result | Risk, document: Mapping[str, Any], path: str) -> tuple[Job, Result]:
    """The job that a JSON file records, and the result that it gave then."""
    result, request = result_of(subject), _request(document, path)
    check_settings(result.settings, f"{path}: settings")
    if result.value.shape:
        raise InputError(f"{path}: value.mean must be one number.")
    job = Job(
        swap=result.swap,
        basket=result.basket,
        discount=result.discount,
        settings=request.get("settings", result.settings),
        recorded=result.settings,
        risk=isinstance(subject, Risk),
        hedge_coupon=getattr(subject, "hedge_coupon", None),
        workings="workings" in document,
        all_ranks=request.get("all_ranks", False),
        implied_upfront=request.get("paid_upfront"),
        files=[f"{path}: a saved run."],
    )
    return job, result


def _request(document: Mapping[str, Any], path: str) -> Mapping[str, Any]:
    """What the command was asked. A file from `credit.save` has no such entry."""
    request = document.get("command", {})
    if not isinstance(request, dict):
        raise InputError(f'{path}: "command" must hold keys and values. Correct or remove it.')
    check_settings(request.get("settings", {}), f"{path}: command.settings")
    checks.flag(request.get("all_ranks", False), f"{path}: command.all_ranks")
    if request.get("paid_upfront") is not None:
        checks.number(request["paid_upfront"], f"{path}: command.paid_upfront")
    return request


def check_settings(settings: Any, place: str) -> None:
    if not isinstance(settings, Mapping):
        raise InputError(f"{place} must hold keys and values.")
    known = {each.name for each in fields(Options)} - {"threads", "executor", "progress"}
    if unknown := sorted(settings.keys() - known):
        raise InputError(f'{place} holds "{unknown[0]:.40}", which a run does not save. Remove it.')
    try:
        Options(**settings)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def answer(job: Job, stage: Callable[[str], Any], **placement: Any) -> Answer:
    """`stage(label)` starts a step and gives its `progress=`; `placement` says where to run."""
    start = time.perf_counter()
    swap, basket, discount = job.swap, job.basket, job.discount
    shared = {key: value for key, value in job.settings.items() if key not in _MAIN_RUN_ONLY}
    shared |= placement
    implied = ranks = behind = None
    reach = ""
    if job.implied_upfront is not None and not isinstance(swap, CDS):
        options = Options(progress=stage("Implied correlation"), **shared)
        implied, reach = search(swap, basket, discount, job.implied_upfront, options)
        if job.price_at_implied and not implied:
            raise InputError(f"{reach} Add --correlation 0.3, say, to price it all the same.")
        if job.price_at_implied:
            basket = replace(basket, correlation=implied[0].mean)
    work: Any = partial(risk, hedge_coupon=job.hedge_coupon) if job.risk else price
    settings = dict(job.recorded or job.settings)
    if job.tranche_quotes:
        threads = placement.get("threads")
        settings["skew"] = calibrate(job.tranche_quotes, basket, discount, threads=threads)
    subject = work(swap, basket, discount, progress=stage("Pricing"), **settings, **placement)
    if job.all_ranks and isinstance(swap, NthToDefault):
        ranks = price_ranks(swap, basket, discount, progress=stage("All ranks"), **shared)
    if job.workings:
        behind = workings(subject, threads=placement.get("threads"))
    return Answer(job, subject, ranks, implied, reach, behind, time.perf_counter() - start)
