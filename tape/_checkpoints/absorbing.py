"""Make a user's derivative rule obey "a zero adjoint contributes zero", as the built-in ones do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.active import Active, plain, position_of
from .._core.errors import TapeError
from .._core.recording import Recording
from .._core.sweep import rerun
from .._core.window import Window
from .._numpy.elementwise import CHAIN, DIVIDE, MULTIPLY
from .._numpy.linalg import MATMUL, chain_matmul
from .._numpy.views import on_tape
from .call import private

Rule = Callable[[list[Any]], list[Any]]
_ABSORBING: dict[Any, Any] = {
    MULTIPLY: CHAIN,
    DIVIDE: lambda a, b: CHAIN(a, np.divide(1.0, b)),
    MATMUL: lambda a, b, **_: chain_matmul(a, b),
}


def apply_absorbing(rule: Rule, seeds: Sequence[Any], others: Sequence[Any]) -> list[Any]:
    """`rule(seeds)`, with each of its products of a seed done as the chain rule's."""
    like = next((each for each in (*seeds, *others) if isinstance(each, Active)), None)
    if like is not None:
        return _redone(rule, [on_tape(seed, like) for seed in seeds])
    results = rule([private(seed) for seed in seeds])
    has_nan = any(np.isnan(plain(each)).any() for each in results)
    if not has_nan or all(np.all(seed) for seed in seeds):
        return results
    with Window(Recording()) as window:
        try:
            return [plain(each) for each in _redone(rule, [window.input(s) for s in seeds])]
        except TapeError:  # outside code, whose products cannot be seen
            return results


def _redone(rule: Rule, seeds: list[Any]) -> list[Any]:
    seeds = [seed.copy() for seed in seeds]  # new nodes, with no descendants but the rule's
    starts = [position_of(seed) for seed in seeds]
    recording = seeds[0]._recording
    results = rule(seeds)
    positions = [position_of(each) if isinstance(each, Active) else -1 for each in results]
    redone: dict[int, Any] = {}
    for position in sorted(recording.descendants(starts).difference(starts)):
        stand_in = _ABSORBING.get(recording.nodes[position].operation)
        redone[position] = rerun(recording, position, redone, stand_in)
    return [redone.get(*pair) for pair in zip(positions, results, strict=True)]


def zero_where_unseeded(result: Any, seeds: Sequence[Any]) -> Any:
    """All that can be said of outside code: seeds that are zero throughout give zero."""
    if not isinstance(result, Active) and not np.isnan(result).any():
        return result
    unseeded = sum(np.sum(seed != 0) for seed in seeds) == 0
    return np.where(np.isnan(result) & unseeded, 0.0, result)
