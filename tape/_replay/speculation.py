"""Replace the chain rule's product by a plain multiplication, wherever a NaN would be noticed.

That product is zero if either factor is, even beside ∞ or NaN, and the tests for this cost more
than the multiplication. A plain product differs only by giving NaN. So a program first runs with
plain ones, and if a result is NaN it runs again, and from then on, with the careful ones.
"""

from __future__ import annotations

from collections.abc import Container

from .kernel import Kernel
from .statements import Call, Loop, Statement, Step
from .views import Buffer

# Each is one of these instructions at first, and `chain` once the program is careful.
_SPECULATIVE = {"speculative_multiply": "multiply", "speculative_select": "select"}
# A NaN in any of these operands gives NaN, or else makes no difference.
_PASSES_NAN_ON = {
    **dict.fromkeys(("add", "subtract", "multiply", "chain"), (0, 1)),
    **dict.fromkeys(("negative", "copy", "divide"), (0,)),
    "chain_add": (0, 1, 2),
    "where": (1, 2),
    "take": (1,),  # a table comes after the other operands
    "scatter": (1, 2),
}
_LINEAR_ROUTINES = ("matvec", "total_matmul", "total_outer", "solve_tridiagonal")


def with_speculative_products(statements: list[Statement]) -> list[Statement]:
    flat = _flattened(statements)
    if any(isinstance(each, Call) and not isinstance(each.function, str) for each in flat):
        return statements  # a second run would call the user's code again
    # The buffers in which a NaN could change a result and yet not be seen in it.
    examined: set[Buffer] = set()
    count = -1
    while count != len(examined):
        count = len(examined)
        for each in reversed(flat):
            passing = _passing(each)
            for view in each.writes:
                if view.buffer.root in examined:
                    passing = ()
            for number, view in enumerate(each.reads):
                if number not in passing:
                    examined.add(view.buffer.root)
        if flat is statements:  # with no loop, one pass finds them all
            break
    # The slope of a maximum switches a branch off, which often holds ∞, as √max(v, 0) does.
    switches = {x.outputs[0].buffer for x in flat if isinstance(x, Step) and x.name == "step"}

    def speculative(each: Statement) -> Statement:
        if isinstance(each, Loop):
            return Loop(each.turns, list(map(speculative, each.body)))
        if (
            isinstance(each, Step)
            and each.name == "chain"
            and each.outputs[0].buffer not in examined
        ):
            is_switch = each.inputs[1].buffer in switches
            return Step("speculative_select" if is_switch else "speculative_multiply", *each[1:])
        return each

    return list(map(speculative, statements))


def is_speculative(kernel: Kernel) -> bool:
    return any(each.name in _SPECULATIVE for each in kernel.instructions)


def resolved(kernel: Kernel, carefully: bool) -> Kernel:
    """The kernel with the chain rule's products if `carefully`, and otherwise with plain ones."""
    instructions = (
        each._replace(name="chain" if carefully else _SPECULATIVE[each.name])
        if each.name in _SPECULATIVE
        else each
        for each in kernel.instructions
    )
    return kernel._replace(instructions=tuple(instructions))


def _passing(statement: Step | Call) -> Container[int]:
    if isinstance(statement, Call):
        return range(len(statement.reads) if statement.function in _LINEAR_ROUTINES else 0)
    return _PASSES_NAN_ON.get(statement.name, ())


def _flattened(statements: list[Statement]) -> list[Step | Call]:
    if not any(isinstance(each, Loop) for each in statements):
        return statements  # type: ignore[return-value]
    return [
        x
        for each in statements
        for x in (_flattened(each.body) if isinstance(each, Loop) else [each])
    ]
