"""What each result of a scan's node is for, since the user asked for only some of them."""

from __future__ import annotations

from collections.abc import Sequence

from .._core.operation import ITEM
from .._core.recording import Node
from .._numpy.moves import COPY
from .._scan.loop import is_costly

HISTORY = "history"


def roles(nodes: Sequence[Node], position: int) -> list[str]:
    """For each result, "state", "ys", "total", or "history" if only the backward sweep reads it."""
    params = nodes[position].params
    body, loop = params["body"], params["loop"]
    # The nodes that take the results apart come next, and then the copies that the user is given.
    items: dict[int, int] = {}
    returned = set()
    for at in range(position + 1, len(nodes)):
        operation, _, operands, own, _ = nodes[at]
        if operation is ITEM and operands[0] == position:
            items[at] = own["index"]
        elif operation is COPY and operands[0] in items:
            returned.add(items[operands[0]])
        else:
            break

    def role(number: int) -> str:
        at = body.outputs[number]
        may_be_kept = at < loop.carries or is_costly(body.nodes[at], body.nodes)
        return HISTORY if may_be_kept and number not in returned else "ys"

    carries, ys, sums = loop.results(range(len(body.outputs)))
    return ["state"] * len(carries) + list(map(role, ys)) + ["total"] * len(sums)
