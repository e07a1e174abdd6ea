"""What a trace's programs depend on, besides its numbers."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from .._checkpoints.call import is_float
from .._core.body import frozen, is_data, outline
from .._core.recording import line_key
from .jumps.hidden import is_tiny
from .trace import Trace

_LARGEST_COMPARED = 1024  # entries


def identity_of(constant: Any) -> Hashable:
    """Equal for float constants that a program may take to be one and the same."""
    if type(constant) is float:
        return constant.hex()
    return (
        (constant.shape, constant.tobytes()) if constant.size <= _LARGEST_COMPARED else id(constant)
    )


def structure_of(trace: Trace) -> Hashable | None:
    """Equal for two traces only if the same programs serve both; None if that cannot be told.

    Floats reach a program through its pool, so a new strike or schedule reuses it. All that
    counts of them is their shapes, which of them are equal, and which are tiny enough to be the
    guard of a jump.
    """
    key: list[Any] = [
        trace.z,
        trace.takes_derivatives,
        *map(tuple, (trace.inputs, trace.outputs, trace.differentiated_outputs)),
    ]
    inputs, numbers = {trace.z, *trace.inputs}, dict[Hashable, int]()

    def data(constant: Any) -> Hashable:
        number = numbers.setdefault(identity_of(constant), len(numbers))
        return outline(constant), number, is_tiny(constant)

    for position, (operation, value, operands, params, site) in enumerate(trace.recording.nodes):
        if not operation.pure:
            return None  # it runs the user's code, which may do something else this time
        entry: list[Any] = [operation]
        for each in operands:
            entry.append(
                each if type(each) is int else data(each) if is_data(each) else frozen(each)
            )
        if not operands:
            entry.append(
                data(value) if position not in inputs and is_float(value) else outline(value)
            )
        elif params:
            entry.append(frozen(params))
        if operation.jumps:
            entry.append(site and (site[0], line_key(site)[1]))  # type: ignore[index]
        key.append(tuple(entry))
    return tuple(key)
