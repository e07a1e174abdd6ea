"""Gather the steps on like arrays into groups, each of which becomes one pass over memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .kernel import ENTRIES, PATHS, SINGLE, TOTALS
from .periods import pieces_of
from .statements import Call, Loop, Statement, Step
from .views import Buffer, View

_MOST_OPEN = 6  # groups that a later step may still join
FOLDS = ("add", "maximum", "minimum")  # what a kernel can reduce across the lanes of its vectors

_INDEPENDENT, _ALIGNED, _AFTER = range(3)


class Fused(NamedTuple):
    """Steps that all run on one vector before any runs on the next."""

    along: str
    steps: list[Step]


class FusedLoop(NamedTuple):
    turns: int
    body: list[Fused | Call | FusedLoop]


Plan = list[Fused | Call | FusedLoop]
# A buffer, and the view by which each entry of a step meets an entry of its own; else None.
Access = tuple[Buffer, object]


class _Group:
    """Statements to be run together: steps of one `kind`, or else a single call."""

    def __init__(self, kind: tuple[object, ...] | None) -> None:
        self.kind = kind
        self.statements: list[Step | Call] = []
        self.reads: dict[Buffer, object] = {}
        self.writes: dict[Buffer, object] = {}
        self.directions: dict[int, int] = {}
        self.has_only_numbers = True  # no arrays, and no tables

    def relation(self, reads: list[Access], writes: list[Access]) -> int:
        """Whether a later statement may go before these, or with them, or only after them."""
        found = _INDEPENDENT
        for accesses, own in ((reads, self.writes), (writes, self.writes), (writes, self.reads)):
            for buffer, view in accesses:
                if buffer in own:
                    if view is None or own[buffer] != view:
                        return _AFTER
                    found = _ALIGNED
        return found

    def admits(self, kind: object, statement: Step | Call) -> bool:
        if kind != self.kind or not isinstance(statement, Step):
            return False
        axis, sign = statement.direction or (-1, 1)
        return self.directions.get(axis, sign) == sign

    def add_number(self, step: Step) -> None:
        """A short cut to `add`, for a long loop of nothing but scalars."""
        self.statements.append(step)
        for views, own in ((step.inputs, self.reads), (step.outputs, self.writes)):
            for view in views:
                if not view.buffer.space:
                    own[view.buffer.root] = True

    def add(self, statement: Step | Call, reads: list[Access], writes: list[Access]) -> None:
        self.statements.append(statement)
        self.has_only_numbers &= isinstance(statement, Step) and not (
            statement.shape or statement.table
        )
        for accesses, own in ((reads, self.reads), (writes, self.writes)):
            for buffer, view in accesses:
                own[buffer] = view if own.get(buffer, view) == view else None
        if isinstance(statement, Step) and statement.direction:
            self.directions.update([statement.direction])


def fused(statements: list[Statement], in_lanes: bool) -> Plan:
    plan: Plan = []
    groups: list[_Group] = []

    def close(kept: int) -> None:
        while len(groups) > kept:
            plan.extend(_pieces(groups.pop(0)))

    for statement in statements:
        if isinstance(statement, Loop):
            close(0)
            plan.append(FusedLoop(statement.turns, fused(statement.body, in_lanes)))
        elif isinstance(statement, Call) and not isinstance(statement.function, str):
            close(0)  # so that Python is never called with numbers that a check would have stopped
            plan.append(statement)
        else:
            _place(statement, groups, in_lanes)
            if len(groups) > _MOST_OPEN:
                close(_MOST_OPEN)
    close(0)
    return plan


def _accesses(views: tuple[View, ...], statement: Step | Call) -> list[Access]:
    """All steps on single numbers are aligned, since one kernel runs them in their order."""
    if isinstance(statement, Call):
        return [(view.buffer.root, None) for view in views if not view.buffer.space]
    return [
        (
            view.buffer.root,
            None if view is statement.table or 0 in view.strides else view if view.shape else True,
        )
        for view in views
        if not view.buffer.space
    ]


def _along(step: Step, in_lanes: bool) -> str:
    if in_lanes:
        return PATHS
    if not step.shape:
        return SINGLE
    is_fold = len(step.outputs) == 1 and step.name in FOLDS and step.outputs[0].strides[-1] == 0
    return ENTRIES if is_fold or all(view.strides[-1] == 1 for view in step.outputs) else SINGLE


def _place(statement: Step | Call, groups: list[_Group], in_lanes: bool) -> None:
    is_number = type(statement) is Step and not statement.shape and statement.table is None
    if is_number and len(groups) == 1 and groups[0].has_only_numbers:
        groups[0].add_number(statement)  # type: ignore[arg-type]
        return
    reads, writes = _accesses(statement.reads, statement), _accesses(statement.writes, statement)
    kind = (statement.shape, _along(statement, in_lanes)) if isinstance(statement, Step) else None
    first = len(groups)  # the first group that it may join, or be put before
    while first and not (relation := groups[first - 1].relation(reads, writes)):
        first -= 1
    joins = first and relation == _ALIGNED and groups[first - 1].admits(kind, statement)
    stop = len(groups)
    if isinstance(statement, Step) and (not statement.shape or _is_fill(statement)):
        # Later steps of an open group may need this one, and could not join it if this came after.
        others = (at for at in range(first, stop) if groups[at].kind and groups[at].kind != kind)
        stop = next(others, stop)
    for at in range(stop - 1, first - 1 - bool(joins), -1):
        if groups[at].admits(kind, statement):
            break
    else:
        groups.insert(at := stop, _Group(kind))
    groups[at].add(statement, reads, writes)


def _is_fill(step: Step) -> bool:
    return step.name == "copy" and step.inputs[0].buffer.space not in (0, TOTALS)


def _pieces(group: _Group) -> Iterator[Fused | Call]:
    steps = [each for each in group.statements if isinstance(each, Step)]
    if group.kind is None:
        yield from (each for each in group.statements if isinstance(each, Call))
        return
    for piece in pieces_of(steps):
        yield Fused(str(group.kind[1]), steps[piece])
