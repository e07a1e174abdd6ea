"""An operation with no native form, which a program hands back to Python."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checkpoints.call import agree, listed
from .._checkpoints.pinned import Pinned
from .._core.body import GuardFailed
from .._core.errors import TapeError
from .._core.operands import shape_of, stored_form
from .._core.operation import Operation
from .._core.trees import end_to_end

ON_REPLAY = "This was raised on a replay, with other values than were recorded."


class Callback:
    """Each of `arguments` is a constant, or the `(shape, dtype)` of one that the program gives."""

    def __init__(
        self, operation: Operation, params: Any, arguments: list[Any], shapes: list[tuple[int, ...]]
    ) -> None:
        self._name, self._takes_blocks = operation.title(params), operation.takes_blocks
        self._arguments, self._shapes = arguments, shapes
        self.is_pure, self.may_raise = operation.pure, operation.may_raise
        self._trusted = self.is_pure
        self._function: Pinned | None = params.get("function")  # the user's code, if it is needed
        self._arity: int | None = params.get("arity")
        self._node = (operation, params) if self._function is None else None

    def __getstate__(self) -> bytes:
        import cloudpickle  # outside code within a recording brings functions with it

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __call__(self, inputs: Any, in_block: bool) -> Any:
        """From a row of inputs for each path, a row of outputs for each."""
        given = [argument for argument in self._arguments if type(argument) is tuple]
        runs = end_to_end(shape for shape, _ in given)
        arrays = [
            inputs[:, run].reshape(-1, *shape).astype(dtype)
            for (run, shape), (_, dtype) in zip(runs, given, strict=True)
        ]
        try:
            return self._checked(
                functools.partial(self._rows, arrays, len(inputs), in_block), in_block
            )
        except (ArithmeticError, LookupError, ValueError) as error:
            error.add_note(ON_REPLAY)
            raise

    def _checked(self, rows: Callable[[], Any], in_block: bool) -> Any:
        if self._function is not None:
            if self._function.draws:
                raise TapeError(
                    f"{self._name} draws random numbers of its own, which a replay cannot "
                    "repeat. Take them from z, and pass them as an argument."
                )
            return self._function.revisit(rows, on_new_values=True)
        try:
            return rows()
        except GuardFailed:
            if not in_block:
                raise
            raise TapeError(
                f"{self._name} takes a Python branch that depends on the path, and uses an Active "
                "that is not among its arguments. Pass it as an argument, or use np.where."
            ) from None

    def _rows(self, arrays: list[Any], paths: int, in_block: bool) -> Any:
        if not (in_block and self._takes_blocks):
            return np.array([self._one_path(arrays, path) for path in range(paths)])
        outputs = self._evaluate(arrays, (paths,))
        if not self._trusted:
            if not agree(outputs[-1], self._one_path(arrays, -1)):
                raise TapeError(
                    f"{self._name} gives one result for a path alone and another for "
                    "that path in a block. With blocks=True, work along the last axes only."
                )
            self._trusted = True
        return outputs

    def _one_path(self, arrays: list[Any], path: int) -> Any:
        return self._evaluate([stored_form(array[path]) for array in arrays], ())

    def _evaluate(self, arrays: list[Any], block: tuple[int, ...]) -> Any:
        supply = iter(arrays)
        args = [next(supply) if type(each) is tuple else each for each in self._arguments]
        with np.errstate(all="ignore"):
            if self._node is not None:
                results = listed(self._node[0].evaluate(*args, **self._node[1]))
            else:
                assert self._function is not None
                results = self._function.run(args[: self._arity])
        found, expected = list(map(shape_of, results)), [block + shape for shape in self._shapes]
        if found != expected:
            raise TapeError(
                f"{self._name} returned shapes {found} on replay, where {expected} were "
                "expected. Its shapes must not depend on the data"
                + (", and with blocks=True it must keep the paths' axis." if block else ".")
            )
        return np.concatenate([np.reshape(each, (*block, -1)) for each in results], axis=-1)
