"""`compile`: record a function once, and replay it on new inputs."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.active import Active, position_of
from .._core.errors import TapeError
from .._core.operands import stored_form
from .._core.recording import Recording, current
from .._core.trees import end_to_end, leaves, map_leaves, rebuild
from .._core.window import Window
from .evaluator import Evaluator, GuardFailed

_MOST_BRANCHES = 16  # recordings kept for one set of shapes
_MOST_SIGNATURES = 64
# With more entries than this in an average node, NumPy's loops beat the interpreter.
_LARGE_NODES = 400


def compile(f: Callable[..., Any]) -> Callable[..., Any]:
    """Record `f` on its first call, and replay that natively on later ones.

    Floats and float arrays among the arguments (in tuples, lists and dicts too) are the inputs.
    It records again when a shape, any other argument, or the outcome of an `if` changes. What `f`
    reads from elsewhere, such as a global, is frozen when it is recorded.
    """
    recorded: dict[Any, list[_Replay]] = {}

    @functools.wraps(f)
    def replay(*args: Any, **kwargs: Any) -> Any:
        inputs: list[Any] = []
        signature = _signature((args, kwargs), inputs)
        if current.recording is not None or any(isinstance(each, Active) for each in inputs):
            return f(*args, **kwargs)  # an outer level needs to see the operations
        branches = recorded.get(signature, [])
        for number, branch in enumerate(branches):
            try:
                result = branch(inputs)
            except GuardFailed:
                continue
            if number:
                recorded[signature] = [branch, *branches[:number], *branches[number + 1 :]]
            return result
        branch = _Replay(f, args, kwargs)
        if len(recorded) >= _MOST_SIGNATURES:
            recorded.clear()
        try:
            result = branch(inputs)
        except GuardFailed:  # a branch on a NaN, or on a tie that rounds the other way natively
            return f(*args, **kwargs)
        recorded[signature] = [branch, *branches[: _MOST_BRANCHES - 1]]
        return result

    return replay


def _is_input(leaf: Any) -> bool:
    if isinstance(leaf, float | np.floating | Active):
        return True
    return hasattr(leaf, "__array__") and np.asarray(leaf).dtype.kind == "f"


def _signature(tree: Any, inputs: list[Any]) -> Any:
    """All that a recording depends on, but for the inputs' values, which go to `inputs`."""
    if isinstance(tree, tuple | list):
        return type(tree), *[_signature(branch, inputs) for branch in tree]
    if isinstance(tree, dict):
        return dict, *[(key, _signature(branch, inputs)) for key, branch in tree.items()]
    if _is_input(tree):
        inputs.append(tree)
        return float, getattr(tree, "shape", ())
    if isinstance(tree, np.ndarray):
        return tree.dtype, tree.shape, tree.tobytes()
    by_identity = type(tree).__hash__ is object.__hash__ and tree is not None and not callable(tree)
    if type(tree).__hash__ is None or by_identity:
        raise TapeError(
            f"tape.compile cannot tell when a {type(tree).__name__} changes, so a replay could be "
            "stale. Pass its numbers in a dict or a NamedTuple."
        )
    return type(tree), tree


class _Replay:
    """One recording of the function."""

    def __init__(self, f: Callable[..., Any], args: Any, kwargs: Any) -> None:
        from .lowering import lower_outputs

        recording = Recording(replayed=True)
        with Window(recording) as window:
            args, kwargs = map_leaves(
                lambda leaf: window.input(leaf) if _is_input(leaf) else leaf, (args, kwargs)
            )
            self._inputs = list(range(len(recording.nodes)))
            result = f(*args, **kwargs)
        actives = [leaf for leaf in leaves(result) if isinstance(leaf, Active)]
        for active in actives:
            window.check(active)
        outputs = list(map(position_of, actives))
        self._result = map_leaves(lambda leaf: Active if isinstance(leaf, Active) else leaf, result)
        self._runs = end_to_end(active.shape for active in actives)
        self._dtypes = [active.dtype for active in actives]

        self._evaluator = None
        if _entries(recording) > _LARGE_NODES * (len(recording.nodes) + 10):
            self._evaluator = Evaluator(recording, self._inputs, outputs, guards=True)
        else:
            self._program, pool = lower_outputs(recording, self._inputs, outputs, in_lanes=False)
            self._pool = pool.fill({})

    def __call__(self, inputs: list[Any]) -> Any:
        if self._evaluator is not None:
            given = (stored_form(np.asarray(each, dtype=float)) for each in inputs)
            values = iter(self._evaluator.run(dict(zip(self._inputs, given, strict=True))))
        else:
            is_flat = all(type(each) is float for each in inputs)
            flat = inputs if is_flat else np.concatenate([np.ravel(each) for each in inputs])
            values = self._unflattened(self._program.run_scalar(self._pool, flat))
        found = (next(values) if leaf is Active else leaf for leaf in leaves(self._result))
        return rebuild(self._result, (x.copy() if type(x) is np.ndarray else x for x in found))

    def _unflattened(self, flat: Any) -> Any:
        for (run, shape), dtype in zip(self._runs, self._dtypes, strict=True):
            yield stored_form(flat[run].reshape(shape).astype(dtype, copy=False))


def _entries(recording: Recording) -> int:
    """About how many instructions the recording would lower to."""
    nodes, total = recording.nodes, 0
    for operation, value, operands, _, _ in nodes:
        size = getattr(value, "size", 1)
        if operation.name in ("matmul", "matvec", "argsort"):
            first = operands[0]
            size *= np.shape(nodes[first][1] if type(first) is int else first)[-1]
        total += size
    return total
