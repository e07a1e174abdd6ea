"""One run of the command: what is asked, and the answer."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from credit._errors import InputError
from credit._files import saved
from credit._model.basket import Basket
from credit._model.contracts import NthToDefault, Swap
from credit._model.discount import DiscountCurve
from credit._pricing.hedging import risk
from credit._pricing.implied import implied_correlation
from credit._pricing.pricer import price, price_ranks
from credit._report import tables
from credit._report.result import PRICE_UNITS, Result, Risk, result_of, rows
from tape import Estimate

_NO_SOLUTION = "No flat correlation from 0 to 0.999 makes the running spread fair."
# These stop a run or repeat it, which only the main price does.
_MAIN_RUN_ONLY = ("greeks", "check_with", "target_error", "time_limit")


@dataclass(frozen=True, kw_only=True)
class Job:
    swap: Swap
    basket: Basket
    discount: float | DiscountCurve
    settings: Mapping[str, Any]
    recorded: Mapping[str, Any] | None = None  # of an earlier run: what `settings` came to then
    risk: bool = False
    all_ranks: bool = False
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
    seconds: float

    @property
    def notes(self) -> list[str]:
        notes = list(result_of(self.subject).notes)
        if self.implied is not None and not self.implied:
            notes.append(_NO_SOLUTION)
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
        request = {
            "all_ranks": self.job.all_ranks,
            "paid_upfront": self.job.implied_upfront,
            "settings": self.job.settings,
            "files": self.job.files,
            "assumed": self.job.assumed,
        }
        return saved.to_json(document | {"command": request})

    def rows(self) -> Iterator[tables.Row]:
        yield from rows(self.subject)
        result = result_of(self.subject)
        for each in (self.ranks or {}).values():
            yield from (row._replace(measure=f"rank_{row.measure}") for row in rows(each))
        nth = getattr(result.swap, "nth", 1)
        for root in self.implied or ():
            yield from tables.Figure(
                "implied_correlation", "correlation", root, result.names, nth
            ).rows()


def saved_job(path: str) -> tuple[Job, Result]:
    """The job that a JSON file records, and the result that it gave then."""
    document = saved.read_document(path)
    subject = saved.from_document(document, path)
    result, request = result_of(subject), document.get("command", {})
    job = Job(
        swap=result.swap,
        basket=result.basket,
        discount=result.discount,
        settings=request.get("settings", result.settings),
        recorded=result.settings,
        risk=isinstance(subject, Risk),
        all_ranks=request.get("all_ranks", False),
        implied_upfront=request.get("paid_upfront"),
        files=[f"{path}: a saved run."],
    )
    return job, result


def answer(job: Job, stage: Callable[[str], Any], **placement: Any) -> Answer:
    """`stage(label)` starts a step and gives its `progress=`; `placement` says where to run."""
    start = time.perf_counter()
    swap, basket, discount = job.swap, job.basket, job.discount
    shared = {key: value for key, value in job.settings.items() if key not in _MAIN_RUN_ONLY}
    shared |= placement
    implied = ranks = None
    if job.implied_upfront is not None and isinstance(swap, NthToDefault):
        progress = stage("Implied correlation")
        implied = implied_correlation(
            swap, basket, discount, upfront=job.implied_upfront, progress=progress, **shared
        )
        if job.price_at_implied and not implied:
            raise InputError(f"{_NO_SOLUTION} Add --correlation 0.3, say, to see the par spread.")
        if job.price_at_implied:
            basket = replace(basket, correlation=implied[0].mean)
    work = risk if job.risk else price
    settings = job.recorded or job.settings
    subject = work(swap, basket, discount, progress=stage("Pricing"), **settings, **placement)
    if job.all_ranks and isinstance(swap, NthToDefault):
        ranks = price_ranks(swap, basket, discount, progress=stage("All ranks"), **shared)
    return Answer(job, subject, ranks, implied, time.perf_counter() - start)
