"""Nested tuples, lists and dicts as flat lists of leaves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any


def map_leaves(function: Callable[[Any], Any], tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: map_leaves(function, branch) for key, branch in tree.items()}
    if isinstance(tree, tuple | list):
        branches = [map_leaves(function, branch) for branch in tree]
        if isinstance(tree, list):
            return branches
        return type(tree)(*branches) if hasattr(tree, "_fields") else tuple(branches)
    return function(tree)


def leaves(tree: Any) -> list[Any]:
    found: list[Any] = []
    map_leaves(found.append, tree)
    return found


def rebuild(tree: Any, new_leaves: Iterable[Any]) -> Any:
    """The shape of `tree`, filled with `new_leaves`."""
    supply = iter(new_leaves)
    return map_leaves(lambda _: next(supply), tree)


def labels(tree: Any, root: str) -> Iterator[str]:
    """How one would spell each leaf, such as `x['vol'][0]`."""
    if isinstance(tree, dict):
        for key, branch in tree.items():
            yield from labels(branch, f"{root}[{key!r}]" if root else str(key))
    elif isinstance(tree, tuple | list):
        for index, branch in enumerate(tree):
            yield from labels(branch, f"{root}[{index}]")
    else:
        yield root


def leaves_like(tree: Any, other: Any, what: str) -> list[Any]:
    """The parts of `other` that stand where `tree` has leaves; dicts are matched by key."""
    if isinstance(tree, dict):
        if not isinstance(other, dict) or other.keys() != tree.keys():
            raise ValueError(f"{what} must be a dict with the keys {list(tree)}.")
        return [leaf for key in tree for leaf in leaves_like(tree[key], other[key], what)]
    if isinstance(tree, tuple | list):
        if not hasattr(other, "__len__") or len(other) != len(tree):
            raise ValueError(f"{what} must be a tuple or list of {len(tree)}.")
        return [leaf for pair in zip(tree, other, strict=True) for leaf in leaves_like(*pair, what)]
    return [other]


def end_to_end(shapes: Iterable[tuple[int, ...]]) -> list[tuple[slice, tuple[int, ...]]]:
    """Where arrays of these shapes lie when they are flattened and joined, each with its shape."""
    found, stop = [], 0
    for shape in shapes:
        start, stop = stop, stop + math.prod(shape)
        found.append((slice(start, stop), shape))
    return found
