"""Take out of a simulation's loop whatever all paths share, to be computed once for them all.

Besides saving the work, this lets the paths' adjoints be totalled before they pass through it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .._core.body import Body, BodyWindow, applied
from .._core.window import recording_of
from .loop import Loop, Recorded, Values, is_scan, reached, record_loop


def split(
    operands: Values,
    varies: Sequence[bool],
    body: Body,
    loop: Loop,
    hand_over: Callable[[Any], Any] = lambda value: value,
    run: Callable[[Recorded], tuple[Values, Values, Values]] = Recorded.run,
) -> Values:
    """The loop's results, from a loop for the shared part and one for the rest, which `run` runs.

    The second uses each shared value as `hand_over` returns it.
    """
    if any(map(is_scan, body.nodes)):
        body, constants = _with_inner_loops_split(operands, varies, body, loop)
        operands, varies = [*operands, *constants], [*varies, *[False] * len(constants)]
    positions, outputs = range(len(body.nodes)), body.outputs
    carries, xs, constants = loop.operands(range(body.arity))
    _, ys, sums = loop.results(range(len(outputs)))
    # No result of an inner loop can be had without that loop, so they all go with it.
    varying = reached(body, loop, varies, by_result=False)
    changing = reached(
        body, loop, [at not in constants for at in range(body.arity)], by_result=False
    )
    checks = [at for at in positions if body.nodes[at].operation.may_raise]
    # The shared values that the paths use: those that are the same in every step, and the rest.
    used = {x for at in varying for x in body.nodes[at].operands if type(x) is int}
    used |= {outputs[number] for number in carries if number in varying}
    fixed, rows = sorted(used - varying - changing), sorted((used - varying) & changing)
    computed = [at for at in rows if at not in xs]
    results: dict[int, Any] = {}

    def part(
        own: Callable[[int], bool], given: dict[int, Any], known: dict[int, Any], more: list[int]
    ) -> tuple[Recorded, list[int]]:
        """Record a loop of the nodes for which `own` holds, and list the results that it gives.

        `given` holds its xs and `known` its constants. It also stacks the nodes in `more`.
        """
        state = [number for number in carries if own(number)]
        stacked, added = ([n for n in each if own(outputs[n])] for each in (ys, sums))

        def step(values: Values, row: Values) -> tuple[Values, Values, Values]:
            start = known | dict(zip((*state, *given), (*values, *row), strict=True))
            wanted = [
                *(outputs[n] for n in (*state, *stacked, *added)),
                *more,
                *filter(own, checks),
            ]
            found = _computed(body, start, wanted)
            following, stack, terms = (
                [found[outputs[n]] for n in each] for each in (state, stacked, added)
            )
            return following, [*(found[at] for at in more), *stack], terms

        first = [
            operands[n] if varies[n] or n not in varying else hand_over(operands[n]) for n in state
        ]
        recorded = record_loop(step, first, [*given.values()], recording_of(operands), *loop[:2])
        return recorded, [*state, *stacked, *added]

    known = {at: operands[at] for at in constants if at not in varying}
    known |= _computed(
        body, known, [at for at in (*fixed, *checks) if at not in varying | changing]
    )
    stacks = {at: operands[at] for at in xs if at not in varying}
    shared, numbers = part(lambda at: at not in varying, stacks, known, computed)
    if numbers or computed or any(at not in varying for at in changing.intersection(checks)):
        last, made, added = shared.run()
        stacks = stacks | dict(zip(computed, made, strict=False))
        results |= zip(numbers, (*last, *made[len(computed) :], *added), strict=True)

    given = {at: operands[at] for at in xs if at in varying}
    given |= {at: hand_over(stacks[at]) for at in rows}
    known = {at: hand_over(known[at]) for at in fixed}
    known |= {at: operands[at] for at in constants if at in varying}
    rest, numbers = part(varying.__contains__, given, known, [])
    results |= zip(numbers, sum(run(rest), []), strict=True)
    return [results[number] for number in range(len(outputs))]


def _computed(
    body: Body, known: dict[int, Any], wanted: Iterable[int], varying: set[int] | None = None
) -> dict[int, Any]:
    """The `known` values, with those of the `wanted` nodes. Given `varying`, it splits loops."""
    values, needed = dict(known), set(wanted)
    for position in range(len(body.nodes) - 1, -1, -1):
        if position in needed and position not in values:
            needed.update(x for x in body.nodes[position].operands if type(x) is int)
    for position in sorted(needed - values.keys()):
        _, _, operands, params, _ = node = body.nodes[position]
        args = [values[each] if type(each) is int else each for each in operands]
        if varying and position in varying and is_scan(node):
            varies = [type(each) is int and each in varying for each in operands]
            values[position] = tuple(split(args, varies, params["body"], params["loop"]))
        else:
            values[position] = applied(node, args)
    return values


def _with_inner_loops_split(
    operands: Values, varies: Sequence[bool], body: Body, loop: Loop
) -> tuple[Body, Values]:
    """The same body, and the constants that it takes after the same operands."""
    values = [*loop.first_arguments(operands), *loop.operands(operands)[2]]
    checks = [at for at, node in enumerate(body.nodes) if node.operation.may_raise]
    with BodyWindow(None) as window:
        known = dict(enumerate(map(window.argument, values)))
        found = _computed(body, known, [*body.outputs, *checks], reached(body, loop, varies))
        return window.finish([found[position] for position in body.outputs])
