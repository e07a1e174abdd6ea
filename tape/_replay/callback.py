"""An operation with no native form, which the interpreter hands back to Python."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checkpoints.decorator import agree
from .._core.errors import TapeError
from .._core.operands import shape_of, stored_form
from .._core.operation import Operation
from .._core.trees import end_to_end


class Callback:
    """Each of `arguments` is a constant, or the `(shape, dtype)` of one that the program gives."""

    def __init__(
        self, operation: Operation, params: Any, arguments: list[Any], shapes: list[tuple[int, ...]]
    ) -> None:
        self._operation, self._params = operation, params
        self._arguments, self._shapes = arguments, shapes
        self._trusted = operation.pure

    def __getstate__(self) -> bytes:
        import cloudpickle  # by value, since users write checkpoints in scripts and notebooks

        try:
            return cloudpickle.dumps(vars(self))
        except Exception as error:
            raise TapeError(
                f"The checkpoint {self._operation.name} wraps outside code that cannot be sent to "
                f"a worker ({error}). Move what it refers to into a module, or use threads=."
            ) from error

    def __setstate__(self, state: bytes) -> None:
        import pickle

        vars(self).update(pickle.loads(state))

    def __call__(self, inputs: Any, in_block: bool) -> Any:
        """From a row of inputs for each path, a row of outputs for each."""
        given = [argument for argument in self._arguments if type(argument) is tuple]
        runs = end_to_end(shape for shape, _ in given)
        arrays = [
            inputs[:, run].reshape(-1, *shape).astype(dtype)
            for (run, shape), (_, dtype) in zip(runs, given, strict=True)
        ]
        if not (in_block and self._operation.takes_blocks):
            return np.array([self._one_path(arrays, path) for path in range(len(inputs))])
        outputs = self._evaluate(arrays, (len(inputs),))
        if not self._trusted:
            if not agree(outputs[-1], self._one_path(arrays, -1)):
                raise TapeError(
                    f"{self._operation.name} gives one result for a path alone and another for "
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
            result = self._operation.evaluate(*args, **self._params)
        results = result if type(result) is tuple else (result,)
        found, expected = list(map(shape_of, results)), [block + shape for shape in self._shapes]
        if found != expected:
            raise TapeError(
                f"{self._operation.name} returned shapes {found} on replay, where {expected} were "
                "expected. Its shapes must not depend on the data"
                + (", and with blocks=True it must keep the paths' axis." if block else ".")
            )
        return np.concatenate([np.reshape(each, (*block, -1)) for each in results], axis=-1)
