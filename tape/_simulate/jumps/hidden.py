"""Switches that no comparison shows: where a formula divides by zero, or leaves its domain.

`x / abs(x)` jumps as `x > 0` does. To watch every divisor would slow down smooth payoffs, so only
the forms that make a jump are looked for.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Sequence

import numpy as np

from ..._core.operation import CONSTANT
from ..._core.recording import Node, readers_of
from ..._scan.loop import is_scan

_KEEP_A_ZERO = {"multiply", "negative", "copy", "index", "reshape", "transpose", "broadcast"}
_LEVEL_OFF = {"arctan", "tanh", "expit", "erf", "erfc", "ndtr", "norm_cdf"}
_HAVE_AN_EDGE = {"sqrt", "log", "log2", "log10", "log1p", "power", "arcsin", "arccos", "arccosh"}
_GUARDED = {"absolute", "square", "multiply"}
_TINY = 1e-10


def hidden_switches(nodes: Sequence[Node], positions: Iterable[int]) -> set[int]:
    """The nodes at whose zero, kink or edge one of the nodes at `positions` may jump."""
    found: set[int] = set()
    tested: list[int] = []
    for position in positions:
        operation, _, operands = nodes[position][:3]
        if operation.name == "divide" and type(operands[1]) is int:
            found.update(_kinks_in_quotient(nodes, *operands))
        elif operation.name == "multiply":  # by a reciprocal
            for first, second in (operands, operands[::-1]):
                if type(second) is int and _name(nodes, second) == "divide":
                    found.update(_kinks_in_quotient(nodes, first, nodes[second].operands[1]))
        elif operation.name in _LEVEL_OFF:  # it has one limit on each side of a pole
            factors = _factors(nodes, operands[0])
            found.update(at for at in factors if _divides_by_a_difference(nodes, at))
        elif operation.name == "power" and type(operands[0]) is not int:
            found.update([position] if np.any(operands[0] == 0) else [])
        elif operation.name in ("isnan", "isfinite"):
            tested += _recorded(operands)
    sources = readers_of(nodes, tested) if tested else ()
    return found | {at for at in sources if _name(nodes, at) in _HAVE_AN_EDGE}


def guards_of(nodes: Sequence[Node], position: int, switches: Container[int]) -> list[int]:
    """Which operands of a node are tiny terms that keep a switch from being exactly zero."""
    operands = nodes[position].operands
    if _name(nodes, position) not in ("add", "maximum"):
        return []
    tiny = [number for number, each in enumerate(operands) if _is_tiny(nodes, each)]
    below = (at for each in operands for at in _factors(nodes, each) if at in switches)
    return tiny if tiny and any(_name(nodes, at) in _GUARDED for at in below) else []


def body_with_guards(nodes: Sequence[Node], node: Node) -> list[Node]:
    """The nodes of its body. A body takes its constants as operands, so tiny ones are put back."""
    inside = node.params["body"].nodes.copy()
    first = node.params["loop"].carries if is_scan(node) else 0
    for at, operand in enumerate(node.operands[first:], first):
        if _is_tiny(nodes, operand):
            inside[at] = inside[at]._replace(operation=CONSTANT, value=_TINY)
    return inside


def is_tiny(constant: object) -> bool:
    return isinstance(constant, float) and 0 < constant <= _TINY


def _kinks_in_quotient(nodes: Sequence[Node], numerator: object, divisor: object) -> Iterator[int]:
    """As in `x / abs(x)`, `x / sqrt(x**2)`, `maximum(x, 0) / x` and `(x + abs(x)) / x`."""
    below = _factors(nodes, divisor)
    for at in below:
        yield from _magnitudes(nodes, at)
    above = _factors(nodes, numerator)
    for at in above.copy():
        if _name(nodes, at) in ("add", "subtract"):
            above += [inner for each in nodes[at].operands for inner in _factors(nodes, each)]
    for at in above:
        kinks = [at] if _name(nodes, at) in ("maximum", "minimum") else _magnitudes(nodes, at)
        for kink in kinks:
            arguments = _recorded(nodes[kink].operands)
            if any(_are_alike(nodes, first, second) for first in arguments for second in below):
                yield kink


def _magnitudes(nodes: Sequence[Node], position: int) -> list[int]:
    """The node if it is an `abs`, or else any squares of which it takes the root."""
    name, operands = _name(nodes, position), nodes[position].operands
    if name not in ("sqrt", "power"):
        return [position] if name == "absolute" else []
    return [
        at
        for at in _factors(nodes, operands[0])
        if _name(nodes, at) in ("square", "absolute")
        or (_name(nodes, at) == "multiply" and _are_alike(nodes, *nodes[at].operands))
    ]


def _divides_by_a_difference(nodes: Sequence[Node], position: int) -> bool:
    """Other divisors, such as the volatility in Black's formula, do not change their sign."""
    if _name(nodes, position) != "divide":
        return False
    factors = _factors(nodes, nodes[position].operands[1])
    return any(_name(nodes, at) in ("add", "subtract", "log") for at in factors)


def _factors(nodes: Sequence[Node], operand: object, depth: int = 4) -> list[int]:
    """The node, and the nearby ones that make it zero if they are."""
    if type(operand) is not int:
        return []
    name, inner = _name(nodes, operand), nodes[operand].operands
    # A tiny term only guards against a division by zero, as in `x / (abs(x) + 1e-12)`.
    is_guarded = name in ("add", "maximum") and any(_is_tiny(nodes, each) for each in inner)
    if not depth or not (is_guarded or name in _KEEP_A_ZERO):
        return [operand]
    return [operand, *(at for each in inner for at in _factors(nodes, each, depth - 1))]


def _is_tiny(nodes: Sequence[Node], operand: object) -> bool:
    if type(operand) is int:
        operand = nodes[operand].value if _name(nodes, operand) == "constant" else None
    return is_tiny(operand)


def _are_alike(nodes: Sequence[Node], first: object, second: object, depth: int = 4) -> bool:
    """Whether two operands may be one expression, written twice."""
    if type(first) is not int or type(second) is not int:
        return type(first) is not int and type(second) is not int
    if first == second or not depth:
        return True
    ours, theirs = nodes[first], nodes[second]
    if ours.operation is not theirs.operation or len(ours.operands) != len(theirs.operands):
        return False
    pairs = list(zip(ours.operands, theirs.operands, strict=True))
    return bool(pairs) and all(_are_alike(nodes, *pair, depth - 1) for pair in pairs)


def _recorded(operands: Iterable[object]) -> list[int]:
    return [each for each in operands if type(each) is int]


def _name(nodes: Sequence[Node], position: int) -> str:
    return nodes[position].operation.name
