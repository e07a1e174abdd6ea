"""Compute again on the way back what costs less to compute than to keep.

The backward sweep reads values from long before, which by then have left the cache. Many follow in
an instruction or two from others that are kept anyway.
"""

from __future__ import annotations

import math

from .kernel import MEMORY
from .periods import pieces_of
from .statements import Call, Loop, Statement, Step
from .views import Buffer, View

_LONG = 10_000  # statements, past which a survey of them takes noticeable time
_FAR = 48  # statements between two uses of a value
_MOST_CHEAP_STEPS = 4
_CHEAP = {
    *("add", "subtract", "multiply", "negative", "square", "absolute", "maximum", "minimum"),
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "where"),
}
_QUICK = {*_CHEAP, "divide", "smooth_step"}
_DEEPEST = 40  # steps that wait for each other, in computing one number again
# An array made from far smaller ones saves so much memory that an exponential is worth repeating.
_LEAST_SPREAD = 32
_MOST_STEPS_WHEN_SPREAD = 8


def with_recomputation(statements: list[Statement], cached: int, in_lanes: bool) -> list[Statement]:
    """Repeat cheap steps near their late uses, unless the values kept fit in `cached` entries."""
    # Outside lanes a scalar is one float, and reading it back is never slower than computing it.
    if not in_lanes and len(statements) > _LONG and _is_mostly_scalars(statements):
        return statements
    makers, returns = _survey(statements)
    if sum(buffer.size for buffer in returns) <= cached:
        return statements
    steps = _arrays_to_recompute(makers, returns)
    if in_lanes:
        steps |= _numbers_to_recompute(statements, makers, returns)
    dropped = {buffer: at for buffer, at in returns.items() if buffer in steps}
    fresh: dict[Buffer, Buffer] = {}
    result: list[Statement] = []

    def again(view: View) -> View:
        if view.buffer not in fresh:
            maker = makers[view.buffer]
            inputs = [again(x) if _is_repeated(x, maker, steps) else x for x in maker.inputs]
            fresh[view.buffer] = Buffer(view.buffer.size)
            output = maker.outputs[0]._replace(buffer=fresh[view.buffer])
            result.append(maker._replace(outputs=(output,), inputs=tuple(inputs)))
        return view._replace(buffer=fresh[view.buffer])

    for at, statement in enumerate(statements):
        if isinstance(statement, Step):
            is_late = [dropped.get(view.buffer, math.inf) <= at for view in statement.inputs]
            if True in is_late:
                pairs = zip(statement.inputs, is_late, strict=True)
                inputs = tuple([again(view) if late else view for view, late in pairs])
                statement = statement._replace(inputs=inputs)
        result.append(statement)
    return result


def _is_mostly_scalars(statements: list[Statement]) -> bool:
    return 2 * sum(type(each) is Step and not each.shape for each in statements) > len(statements)


def _survey(statements: list[Statement]) -> tuple[dict[Buffer, Step], dict[Buffer, int]]:
    """The one step that makes each buffer, if it has one; and where each is next read from afar."""
    makers: dict[Buffer, Step] = {}
    latest: dict[Buffer, int] = {}
    returns: dict[Buffer, int] = {}

    def visit(statement: Statement, at: int, is_in_loop: bool) -> None:
        if isinstance(statement, Loop):
            for inner in statement.body:
                visit(inner, at, True)
            return
        is_plain = isinstance(statement, Step) and statement.table is None and not is_in_loop
        for view in statement.reads:
            buffer = view.buffer.root
            if at - latest.get(buffer, at) > _FAR:
                returns.setdefault(buffer, at)
            if buffer in latest:
                latest[buffer] = at
            if not is_plain and buffer in returns:  # this statement will keep it anyway
                makers.pop(buffer, None)
        for view in statement.writes:
            buffer = view.buffer.root
            if buffer.space == MEMORY:
                is_whole = is_plain and buffer not in latest and view.size == buffer.size
                if is_whole and isinstance(statement, Step) and not statement.accumulates:
                    makers[buffer] = statement
                else:
                    makers.pop(buffer, None)
                latest[buffer] = at

    for at, statement in enumerate(statements):
        visit(statement, at, False)
    return makers, returns


def _is_far_smaller(view: View, maker: Step) -> bool:
    return view.buffer.size * _LEAST_SPREAD <= maker.outputs[0].buffer.size


def _is_repeated(view: View, maker: Step, steps: dict[Buffer, int]) -> bool:
    return view.buffer in steps and not _is_far_smaller(view, maker)


def _arrays_to_recompute(makers: dict[Buffer, Step], kept: dict[Buffer, int]) -> dict[Buffer, int]:
    """For each array that is worth computing again, how many steps that takes."""
    steps: dict[Buffer, int] = {}
    spread: set[Buffer] = set()
    for buffer, maker in makers.items():
        count, is_spread = 1, True
        for view in maker.inputs:
            if view.buffer.space != MEMORY or _is_far_smaller(view, maker):
                continue
            is_spread &= view.buffer in spread
            count += steps.get(view.buffer, 0 if view.buffer in kept else _MOST_STEPS_WHEN_SPREAD)
        if is_spread and buffer.size >= _LEAST_SPREAD and maker.name in (*_CHEAP, "exp"):
            if count <= _MOST_STEPS_WHEN_SPREAD:
                steps[buffer] = count
                spread.add(buffer)
        elif maker.name in _CHEAP and count <= _MOST_CHEAP_STEPS and buffer.size > 1:
            steps[buffer] = count
    return steps


def _numbers_to_recompute(
    statements: list[Statement], makers: dict[Buffer, Step], kept: dict[Buffer, int]
) -> dict[Buffer, int]:
    """The scalars to compute again. As in a scan, slow functions and a loop's state are kept."""
    steps = [each for each in statements if isinstance(each, Step) and not each.shape]
    drawn = {x.writes[0].buffer for x in statements if isinstance(x, Call) and x.function == "draw"}
    carried: set[Buffer] = set()
    before: set[Buffer] = set()
    for piece in pieces_of(steps):
        carried.update(before.intersection(x.buffer for step in steps[piece] for x in step.inputs))
        before = {view.buffer for step in steps[piece] for view in step.outputs}
    depths: dict[Buffer, int] = {}
    for buffer, maker in makers.items():
        if maker.shape or buffer in carried or maker.name not in _QUICK:
            continue
        sources = [view.buffer for view in maker.inputs if view.buffer.space == MEMORY]
        if all(each.size == 1 or each in kept or each in drawn for each in sources):
            depth = 1 + max([depths.get(each, 0) for each in sources], default=0)
            if depth <= _DEEPEST:
                depths[buffer] = depth
    return depths
