"""A lowered recording, and the Python side of running it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from . import instructions as op
from .builder import Builder
from .callback import Callback
from .evaluator import Evaluator, GuardFailed

_CACHE_BUDGET = 800 * 1024 // 8  # floats: the rows should stay in a core's second-level cache
_CALLBACK_BUDGET = 4_000_000
_NO_DIRECTIONS = np.zeros((1, 1), dtype=np.int64)
_NO_TOTALS = np.zeros(1)


class BadIndex(IndexError):
    def __init__(self, path: int) -> None:
        super().__init__(path)
        self.path = path


class Pool:
    """Makes the array of numbers that all lanes share, from the values given for a run."""

    def __init__(
        self, literals: Any, evaluator: Evaluator, shared: Sequence[Any], matrices: Sequence[Any]
    ) -> None:
        self._literals, self._evaluator, self._shared = literals, evaluator, shared
        self._matrices = np.array(matrices, dtype=np.int64).reshape(-1, 3)
        self.reads = evaluator.reads

    @staticmethod
    def piece(value: Any, number: int | None, transposed: bool) -> Any:
        if number is None:
            return value
        matrix = value if value.ndim == 2 else value.reshape(-1, *value.shape[-2:])[number]
        return matrix.T if transposed else matrix

    def fill(self, given: dict[int, Any]) -> Any:
        pool = self._literals.copy()
        for value, (_, at, *which) in zip(self._evaluator.run(given), self._shared, strict=True):
            if type(value) is np.ndarray:
                value = self.piece(value, *which)
                pool[at : at + value.size] = value.ravel()
            else:
                pool[at] = value
        if len(self._matrices):
            from .native.lanewise import measure_matrices

            measure_matrices(pool, self._matrices)
        return pool


class Program:
    """Plain arrays but for its callbacks, so it can be sent to another process."""

    def __init__(
        self, code: Any, lists: Any, builder: Builder, inputs: int, callbacks: list[Callback]
    ) -> None:
        from .native import allocate

        uses = np.zeros(builder.slot_count, dtype=np.int32)
        allocate.prune(code, lists, uses, np.full_like(uses, -1))
        code = code[code[:, 0] != allocate.DEAD]
        input_slots = slice(op.FIRST_ROW, op.FIRST_ROW + inputs)

        def assign(stride: int, pool_at: int) -> int:
            self.code, self.lists, rows = code.copy(), lists.copy(), np.zeros_like(uses)
            rows[input_slots] = op.FIRST_ROW + stride * np.arange(inputs)
            used_rows = np.where(uses[input_slots], rows[input_slots], op.UNUSED)
            self._input_rows = np.append(used_rows, [op.UNUSED] * 3).astype(np.int32)
            taken = op.FIRST_ROW + stride * inputs
            return allocate.assign_rows(
                self.code,
                self.lists,
                uses.copy(),
                rows,
                np.empty_like(uses),
                taken,
                stride,
                pool_at,
            )

        self._rows = assign(1, 0) - op.FIRST_ROW
        if builder.in_lanes:
            # Long blocks spread the cost of each instruction, and of each call to Python.
            budget, most = (_CALLBACK_BUDGET, op.MOST_LANES) if callbacks else (_CACHE_BUDGET, 256)
            least = 32 if self._rows < 8192 else op.WIDEST
            self.lanes = int(np.clip(budget // max(self._rows, 1) // 32 * 32, least, most))
            # Padded so that one lane of successive rows falls in different sets of the cache.
            self._stride = self.lanes + 8 * (self.lanes > op.WIDEST)
            if self._rows * self._stride >= 2**30:
                raise MemoryError(
                    f"A path keeps {self._rows:,} numbers at once, too many to replay. Put the "
                    "body of its longest loop in a @tape.checkpoint."
                )
            self._size = assign(self._stride, 0)
        else:
            self._size = assign(1, op.FIRST_ROW + self._rows) + builder.pool_size
        self._inputs, self.callbacks = inputs, callbacks
        self._work_size = max(
            2 * op.WIDEST * builder.widest_sort, op.WORK_SIZE * builder.in_lanes, 1
        )
        _, _, count, start, _ = self.code[-1]
        self._outputs = self.lists[start : start + count]
        self.total_count = 0
        self.cost = _cost(self.code, inputs)
        self._spare: list[tuple[Any, Any]] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spare": []}

    @contextmanager
    def _workspace(self, pool: Any = None) -> Iterator[tuple[Any, Any]]:
        """Memory for one thread, kept for the next run: fresh pages are slow to touch."""
        try:
            memory, work = self._spare.pop()
        except IndexError:
            memory, work = _aligned(self._size), _aligned(self._work_size)
            if pool is not None:
                memory[-len(pool) :] = pool
        yield memory, work
        self._spare.append((memory, work))

    def run_scalar(self, pool: Any, inputs: Any) -> Any:
        """The outputs for one set of inputs. The pool must be the same each time."""
        from .native.interpreter import run_scalar

        with self._workspace(pool) as (memory, work):
            memory[op.FIRST_ROW : op.FIRST_ROW + self._inputs] = inputs
            status, at = run_scalar(self.code, self.lists, memory, work, 0)
            while status == op.CALLING:
                self._call(at, pool, memory, 1, in_block=False)
                status, at = run_scalar(self.code, self.lists, memory, work, at + 1)
            outputs = memory[self._outputs]
        if status != op.FINISHED:
            raise GuardFailed
        return outputs

    def map(self, pool: Any, inputs: Any, outputs: Any) -> None:
        """Fill a column of outputs for each column of inputs."""
        with self._workspace() as (memory, work):
            rows = memory[op.FIRST_ROW :].reshape(self._rows, self._stride)
            output_rows = (self._outputs - op.FIRST_ROW) // self._stride
            for start in range(0, inputs.shape[1], self.lanes):
                block = inputs[:, start : start + self.lanes]
                count = block.shape[1]
                rows[: self._inputs, :count] = block
                rows[: self._inputs, count : count + op.WIDEST] = (
                    0.0  # stale NaNs would slow MATVEC
                )
                self._run(pool, memory, work, np.array([[0, count, 0]]), _NO_TOTALS)
                outputs[:, start : start + count] = rows[output_rows, :count]

    def add_totals(self, pool: Any, blocks: Any, totals: Any, **sampling: Any) -> None:
        """Run blocks of paths, with normals for inputs; see `interpreter.run_lanes`."""
        with self._workspace() as (memory, work):
            self._run(pool, memory, work, blocks, totals, **sampling)

    def _run(
        self,
        pool: Any,
        memory: Any,
        work: Any,
        blocks: Any,
        totals: Any,
        *,
        source: int = op.GIVEN,
        key: int = 0,
        directions: Any = _NO_DIRECTIONS,
        path_step: int = 1,
        apart: int = 0,
        is_cancelled: Callable[[], bool] = bool,
    ) -> None:
        from .native.interpreter import run_lanes

        block = at = 0
        while not is_cancelled():
            status, block, at, lane = run_lanes(
                *(self.code, self.lists, pool, memory, work, self._input_rows),
                *(source, key, directions, blocks, path_step, totals, apart, block, at),
            )
            if status == op.FINISHED:
                return
            if status == op.BAD_INDEX:
                raise BadIndex(int(blocks[block, 0]) + lane * path_step)
            self._call(at, pool, memory, int(blocks[block, 1]), in_block=True)
            at += 1

    def _call(self, at: int, pool: Any, memory: Any, count: int, in_block: bool) -> None:
        _, outputs, inputs, start, number = self.code[at].tolist()
        sources = self.lists[start + outputs : start + outputs + inputs]
        lanes = np.arange(count)[:, None]
        values = memory[np.maximum(sources, 0) + lanes]
        values[:, sources < 0] = pool[~sources[sources < 0]]
        memory[self.lists[start : start + outputs] + lanes] = self.callbacks[number](
            values, in_block
        )


def draw_normals(
    count: int,
    first_path: int,
    path_step: int,
    source: int,
    key: int,
    directions: Any = _NO_DIRECTIONS,
) -> Any:
    """A row for each normal and a column for each of a vector of paths, as a program gets them."""
    from .native.interpreter import run_lanes

    rows = op.FIRST_ROW + op.WIDEST * np.arange(count + 3, dtype=np.int32)
    memory, block = np.empty(rows[-1] + op.WIDEST), np.array([[first_path, op.WIDEST, 0]])
    run_lanes(
        *(np.zeros((0, 5), dtype=np.int32), rows, memory, memory, memory, rows),
        *(source, key, directions, block, path_step, memory, 0, 0, 0),
    )
    return memory[op.FIRST_ROW :].reshape(-1, op.WIDEST)[:count]


def _aligned(size: int) -> Any:
    """Zeros that start on a cache line, with room after them for a mask's read of 64 lanes."""
    padded = np.zeros(size + 72)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + size]


def _cost(code: Any, normals: int) -> float:
    """Roughly the nanoseconds that a path takes, to cut runs into pieces of a sensible length."""
    kinds, outputs, inputs = code[:, 0], code[:, 1].astype(float), code[:, 2].astype(float)
    listed = kinds >= op.FIRST_LISTED
    quadratic = (kinds == op.MATVEC) | (kinds == op.ARGSORT) | (kinds == op.TOTAL_OUTER)
    return float(
        normals
        + 0.5 * len(code)
        + 0.3 * (outputs + inputs)[listed].sum()
        + 0.01 * np.square(inputs[quadratic]).sum()
        + 500 * np.count_nonzero(kinds == op.CALL)
    )
