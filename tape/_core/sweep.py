"""The backward and forward sweeps over a recording."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from .active import wrap
from .operands import shape_of, stored_form
from .operation import Part, unpack
from .recording import Recording
from .slopes import through_floats


def backward(
    recording: Recording,
    seeds: Iterable[tuple[int, Any]],
    inputs: Iterable[int],
    *,
    start: int = 0,
    recorded: bool = False,
    keep: bool = False,
) -> list[Any]:
    """The adjoints of the nodes from `start` on, given those of some outputs; None is zero.

    A `recorded` sweep runs on Actives, and so is itself differentiable and replayable. Unless
    told to `keep` them, it frees each array adjoint after use, but for those of `inputs`.
    """
    nodes = recording.nodes
    inputs, seeds = set(inputs), list(seeds)
    stop = max((output + 1 for output, _ in seeds), default=0)
    # Finding the nodes that lead to the inputs takes a pass, so a whole plain tape goes without.
    find_live = functools.cache(
        lambda: recording.descendants(inputs, differentiably=True, stop=stop)
    )
    live = find_live() if recorded or start else None
    adjoints: list[Any] = [None] * (len(nodes) - start)
    parts: dict[int, list[Part]] = {}
    position = start - 1
    for output, seed in seeds:
        if output >= start and (live is None or output in live):
            total = adjoints[output - start]
            adjoints[output - start] = seed if total is None else total + seed
            position = max(position, output)

    position += 1
    with np.errstate(all="ignore"):
        while True:
            position = (
                position - 1 if live is not None else through_floats(nodes, adjoints, position)
            )
            if position < start:
                return adjoints
            bar = adjoints[position - start]
            operation, value, operands, params, _ = nodes[position]
            if position in parts:
                bar = adjoints[position - start] = _join(bar, parts.pop(position), value)
            if bar is None or not operands or not operation.differentiable:
                continue
            if not keep and position not in inputs:
                adjoints[position - start] = None
            if recorded and _is_plain_zero(bar):  # as most are, in a sweep from one of many outputs
                continue
            # A user's code may have no derivative, so it is never asked for one in vain.
            leading = live if operation.pure else find_live()
            wanted = [
                type(operand) is int
                and (
                    nodes[operand].operation.differentiable
                    if leading is None
                    else operand in leading
                )
                for operand in operands
            ]
            if True not in wanted:
                continue
            y, args = _arguments(recording, position, recorded)
            shares = operation.vjp(bar, y, args, wanted, **params)
            for operand, is_wanted, share in zip(operands, wanted, shares, strict=True):
                if not is_wanted or share is None:
                    continue
                if type(share) is Part:
                    parts.setdefault(operand, []).append(share)
                    continue
                share = unbroadcast(share, shape_of(nodes[operand].value))
                total = adjoints[operand - start]
                adjoints[operand - start] = stored_form(share if total is None else total + share)


def forward(
    recording: Recording, seeds: dict[int, Any], last: int, *, recorded: bool = False
) -> dict[int, Any]:
    """The non-zero tangents of the nodes up to `last`, given those of some inputs."""
    nodes = recording.nodes
    tangents = dict(seeds)
    with np.errstate(all="ignore"):
        for position in range(min(seeds, default=last) + 1, last + 1):
            operation, value, operands, params, _ = nodes[position]
            if not operation.differentiable or position in seeds:
                continue
            given = [tangents.get(each) if type(each) is int else None for each in operands]
            if all(tangent is None for tangent in given):
                continue
            tangent = operation.jvp(given, *_arguments(recording, position, recorded), **params)
            if tangent is not None:
                if type(value) is not tuple and shape_of(tangent) != shape_of(value):
                    tangent = np.broadcast_to(tangent, shape_of(value))
                tangents[position] = tangent
    return tangents


def _is_plain_zero(bar: Any) -> bool:
    return not bar if isinstance(bar, float) else type(bar) is np.ndarray and not bar.any()


def _arguments(recording: Recording, position: int, recorded: bool) -> tuple[Any, list[Any]]:
    """A node's result and operands, as a derivative rule takes them."""
    nodes = recording.nodes
    y, operands = nodes[position][1:3]
    if recorded:
        args = [wrap(recording, each) if type(each) is int else each for each in operands]
        y = unpack(wrap(recording, position)) if type(y) is tuple else wrap(recording, position)
    else:
        args = [nodes[each].value if type(each) is int else each for each in operands]
    # Python's floats raise on division by zero, where NumPy's give infinity.
    args = [np.float64(arg) if type(arg) is float else arg for arg in args]
    return (np.float64(y) if type(y) is float else y), args


def _join(whole: Any, parts: list[Part], value: Any) -> Any:
    if type(value) is tuple:
        joined: list[Any] = [None] * len(value)
        for index, adjoint, _ in parts:
            joined[index] = adjoint if joined[index] is None else joined[index] + adjoint
        return tuple(joined)
    keys, adjoints, (place, *_) = zip(*parts, strict=True)
    placed = place(*adjoints, keys=keys, shape=value.shape)
    return placed if whole is None else whole + placed


def unbroadcast(adjoint: Any, shape: tuple[int, ...]) -> Any:
    found = shape_of(adjoint)
    if found == shape:
        return adjoint
    extra = len(found) - len(shape)
    stretched = [extra + axis for axis, size in enumerate(shape) if size != found[extra + axis]]
    total = np.sum(adjoint, axis=(*range(extra), *stretched))
    return total.reshape(shape) if stretched else total


def rerun(recording: Recording, position: int, known: dict[int, Any], operation: Any = None) -> Any:
    """Apply a node's operation, or another, again: to `known` stand-ins for its operands."""
    own, _, operands, params, _ = recording.nodes[position]
    args = [
        (known[each] if each in known else wrap(recording, each)) if type(each) is int else each
        for each in operands
    ]
    return (operation or own)(*args, **params)
