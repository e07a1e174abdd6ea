"""Drop the statements whose results nothing needs."""

from __future__ import annotations

from .kernel import TOTALS
from .statements import Call, Loop, Statement, Step
from .views import Buffer, View, laid_out

# Their first two integers are the first entry to compute and how many, which may be fewer than all.
_PARTIAL = ("argsort", "draw")


def pruned(statements: list[Statement], results: View) -> list[Statement]:
    return _pruned(statements, {results.buffer: [results]})


def _pruned(
    statements: list[Statement], needed: dict[Buffer, list[View]], is_in_loop: bool = False
) -> list[Statement]:
    """`needed` has the views of each buffer that later statements read."""
    kept: list[Statement] = []
    for statement in reversed(statements):
        if isinstance(statement, Loop):
            # One turn reads what the turn before wrote, so go round until nothing more is needed.
            count = -1
            while count != len(needed):
                count, body = len(needed), _pruned(statement.body, needed, True)
            if body:
                kept.append(Loop(statement.turns, body))
            continue
        for view in statement.writes:
            if view.buffer.root in needed or view.buffer.space == TOTALS:
                break
        else:
            if not _is_for_effect(statement):
                continue
        if isinstance(statement, Call) and statement.function in _PARTIAL:
            statement = _narrowed(statement, needed[statement.writes[0].buffer])
        elif isinstance(statement, Step) and len(statement.shape) == 1 and not is_in_loop:
            statement = _shortened(statement, needed)
        kept.append(statement)
        for view in statement.reads:
            needed.setdefault(view.buffer.root, []).append(view)
    return kept[::-1]


def _is_for_effect(statement: Step | Call) -> bool:
    if isinstance(statement, Step):
        return statement.name == "check"
    return not isinstance(statement.function, str) and statement.function.may_raise


def _span(reads: list[View], size: int) -> range:
    """From the first entry that is read to the last."""
    if any(view.buffer.parent or view.size == size for view in reads):
        return range(size)
    spans = [view.span for view in reads]
    return range(min(span.start for span in spans), max(span.stop for span in spans))


def _narrowed(call: Call, reads: list[View]) -> Call:
    if call.shape:
        return call
    size = call.writes[0].size
    span = _span(reads, size)
    if call.function == "draw":  # the rest of a long path's normals need no room
        call.writes[0].buffer.size, call.writes[0].buffer.offset = len(span), -span.start
    integers = span.start, len(span), *call.integers[2:]
    return call._replace(integers=integers, cost=call.cost * len(span) / size)


def _shortened(step: Step, needed: dict[Buffer, list[View]]) -> Step:
    """Where few of its results are read, as of `np.sort(x)[1]`, a step that makes only those."""
    (size,), outputs = step.shape, step.outputs
    if len(outputs) != 1 or step.accumulates or outputs[0] != laid_out(outputs[0].buffer, (size,)):
        return step
    if outputs[0].buffer.size != size or outputs[0].buffer.space == TOTALS:
        return step
    span = _span(needed[outputs[0].buffer], size)
    if 2 * len(span) > size:
        return step
    key = slice(span.start, span.stop) if len(span) > 1 else span.start
    outputs, inputs = (tuple(view.sliced(key) for view in each) for each in (outputs, step.inputs))
    return step._replace(shape=outputs[0].shape, outputs=outputs, inputs=inputs)
