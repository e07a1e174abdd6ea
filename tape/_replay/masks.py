"""Find the nodes that matter only where some condition holds.

`np.where(c, f(x), y)` needs `f(x)` only where `c` does, and `chain(bar, f(x))` only where `bar`
is not zero. If `f` is costly and such lanes are few, replay packs them together and skips the rest.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from .._core.operands import shape_of
from .._core.operation import STOP_GRADIENT
from .._core.recording import Node
from .._numpy.elementwise import CHAIN, WHERE, Elementwise

# Functions of one operand that take a nanosecond or more; packing a lane takes about that.
COSTLY = {
    *("ndtr", "log_ndtr", "ndtri", "mills", "erf", "erfc", "gammaln"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh"),
    *("arcsinh", "arccosh", "arctanh", "cbrt", "exp2", "log2", "log10"),
}


class Mask(NamedTuple):
    """The entries where the node `condition` is non-zero, or, if not `holds`, zero."""

    condition: int
    holds: bool


def find_masks(
    nodes: Sequence[Node], steps: Sequence[int], roots: Iterable[Any], mask: Mask | None = None
) -> dict[int, Mask | None]:
    """Each step's mask, or None if it is needed throughout. The `roots` are needed under `mask`."""
    masks = {root: mask for root in roots if type(root) is int}
    for step in reversed(steps):
        operation, value, operands = nodes[step][:3]
        own = masks.get(step)
        if own is not None and own.condition >= step:  # not yet known when this is computed
            own = masks[step] = None
        passes_on = isinstance(operation, Elementwise) or operation is STOP_GRADIENT
        for number, operand in enumerate(operands):
            if type(operand) is not int:
                continue
            found = own if passes_on else None
            if number and operation in (WHERE, CHAIN) and type(operands[0]) is int:
                found = Mask(operands[0], number == 1)
            if found is not None and shape_of(nodes[operand].value) != shape_of(value):
                found = None
            masks[operand] = found if masks.get(operand, found) == found else None
    return masks
