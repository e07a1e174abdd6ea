"""A planned recording, and the Python side of running it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._core.body import GuardFailed
from .._core.operands import Floats
from .kernel import ARGUMENTS, LENGTH, NO_FAILURE, WIDEST, Context
from .linking import Linked, Linker, driver
from .statements import Cause
from .table import Table

Given = TypeVar("Given")
Found = TypeVar("Found")
_MOST_KEPT = 2**21  # floats that a program which is seldom run may hold on to
_POOL, _FAILED, _BLOCKS, _BLOCKS_LEFT, _POSITION = map(
    int, (Context.POOL, Context.FAILED, Context.BLOCKS, Context.BLOCKS_LEFT, Context.POSITION)
)


class FailedOnPath(GuardFailed):
    """A check failed on this path: an index was out of range, or an operation would have raised."""

    def __init__(self, path: int, cause: Cause) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause


class Normals(NamedTuple):
    """Which normals the lanes get; see `native.sampling`."""

    key: int
    path_step: int
    directions: NDArray[np.int64] | None  # Sobol's numbers, with a row for each normal


class Memory(NamedTuple):
    """How many rows a thread needs, of how many lanes, and which hold the inputs and outputs."""

    rows: int
    lanes: int
    inputs: slice
    outputs: slice


class _Workspace:
    """One thread's memory, with a copy of the table, whose loops move their own addresses."""

    def __init__(self, linked: Linked, rows: int, lanes: int) -> None:
        self.linked, self.cells = linked, linked.cells.copy()
        self.memory, self._work = _aligned(rows * lanes), _aligned(linked.work)
        self.rows = self.memory.reshape(rows, lanes)
        self.block = np.array([[0, 1, 0]])  # for a run of one block
        self.block_address = self.block.ctypes.data
        self.pool: Floats | None = None
        context = np.zeros(len(Context), dtype=np.int64)
        context[Context.MEMORY], context[Context.WORK] = (
            self.memory.ctypes.data,
            self._work.ctypes.data,
        )
        context[Context.TABLE], context[Context.ROW] = self.cells.ctypes.data, lanes
        context[Context.FAILED] = NO_FAILURE
        self.context, self.address = context.data, context.ctypes.data

    def use(self, pool: Floats) -> None:
        if pool is not self.pool:
            self.pool, self.context[_POOL] = pool, pool.ctypes.data

    def draw(self, normals: Normals) -> None:
        key, step, directions = normals
        self.context[Context.KEY], self.context[Context.PATH_STEP] = key, step
        self.context[Context.DIRECTIONS] = 0 if directions is None else directions.ctypes.data
        self.context[Context.DIGITS] = 0 if directions is None else directions.shape[1]


class Program:
    """Plain data but for its callbacks, so it can be sent to another process.

    `cost` is roughly the nanoseconds that a path takes. Like `lanes`, it follows from the
    recording alone, so how a run is cut into pieces does too.
    """

    def __init__(
        self, table: Table, memory: Memory, total_count: int, causes: Sequence[Cause]
    ) -> None:
        rows, lanes, self._inputs, self._outputs = memory
        self._causes = causes
        self._linker = Linker(table, lanes)
        self.expect, self.cost = self._linker.expect, self._linker.cost
        self.callbacks, self.nbytes = table.callbacks, 8 * len(table.cells)
        self._rows, self.lanes, self.total_count = rows, lanes, total_count
        self._spare: list[_Workspace] = []

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_spare": []}

    def link(self) -> None:
        """Do now whatever compiling the next run needs."""
        self._linker.linked()
        driver()

    def _workspace(self, pool: Floats) -> _Workspace:
        """One that a run has given back, if any: fresh pages are slow to touch."""
        linked = self._linker.linked()
        try:
            space = self._spare.pop()
        except IndexError:
            space = None
        if space is None or space.linked is not linked:
            space = _Workspace(linked, self._rows, self.lanes)
        space.use(pool)
        return space

    def _give_back(self, space: _Workspace) -> None:
        if self.lanes > 1:  # a simulation's pool may be large, and is not used again
            space.pool = None
        self._spare.append(space)

    def free_large_memory(self) -> None:
        if self._rows * self.lanes > _MOST_KEPT:
            self._spare.clear()

    def call(
        self,
        pool: Floats,
        inputs: Given,
        write: Callable[[Floats, Given], None],
        read: Callable[[Floats], Found],
    ) -> Found:
        """Outside lanes, run once. The inputs and outputs are written and read where they lie."""
        space = self._workspace(pool)
        write(space.memory[self._inputs], inputs)
        self._run(space, space.block_address, 1)
        results = space.memory[self._outputs]
        if self._speculation_failed(space, results):
            return self.call(pool, inputs, write, read)
        outputs = read(results)
        self._give_back(space)
        return outputs

    def map(self, pool: Floats, inputs: Floats, outputs: Floats) -> None:
        """Fill a column of outputs for each column of inputs."""
        space = self._workspace(pool)
        for start in range(0, inputs.shape[1], self.lanes):
            block = inputs[:, start : start + self.lanes]
            count = space.block[0, 1] = block.shape[1]
            space.rows[self._inputs, :count] = block
            # A stale NaN in a spare lane would send a matrix product the slow way.
            space.rows[self._inputs, count : -(-count // WIDEST) * WIDEST] = 0.0
            self._run(space, space.block_address, 1)
            outputs[:, start : start + count] = space.rows[self._outputs, :count]
        if self._speculation_failed(space, outputs):
            self.map(pool, inputs, outputs)
        self._give_back(space)

    def add_each(self, pool: Floats, normals: Normals, first_path: int, sums: Floats) -> None:
        """Add to each column of `sums` the outputs of one path, from `first_path` on."""
        space = self._workspace(pool)
        space.draw(normals)
        for start in range(0, sums.shape[1], self.lanes):
            first, columns = (
                first_path + start * normals.path_step,
                sums[:, start : start + self.lanes],
            )
            space.block[0, :2] = first, columns.shape[1]
            self._run(space, space.block_address, 1)
            results = space.rows[self._outputs, : columns.shape[1]]
            if self._speculation_failed(space, results):
                self.add_each(pool, normals, first, sums[:, start:])
                return
            with np.errstate(invalid="ignore"):
                columns += results
        self._give_back(space)

    def total(
        self,
        pool: Floats,
        normals: Normals,
        blocks: NDArray[np.int64],
        totals: Floats,
        is_cancelled: Callable[[], object] = bool,
        columns: Sequence[int] = (),
    ) -> None:
        """Run blocks of paths, each with a first path, a count, and an address among the `totals`.

        Those must be zeros. Any `columns` are the context's fields from SOURCE on.
        """
        space = self._workspace(pool)
        space.draw(normals)
        for field, number in enumerate(columns, Context.SOURCE):
            space.context[field] = number
        if len(blocks) and not self._run(space, blocks.ctypes.data, len(blocks), is_cancelled):
            return
        if self._speculation_failed(space, totals):
            totals[...] = 0.0
            self.total(pool, normals, blocks, totals, is_cancelled, columns)
        self._give_back(space)

    def columns(
        self, pool: Floats, normals: Normals, given: Floats, is_cancelled: Callable[[], object]
    ) -> Floats:
        """A column of outputs for each column of inputs, whose first row is a path's number."""
        found = np.zeros((self._outputs.stop - self._outputs.start, given.shape[1]))
        self._on_columns(pool, normals, given, np.zeros(1, np.int64), found, found, is_cancelled)
        return found

    def totals_of_columns(
        self,
        pool: Floats,
        normals: Normals,
        given: Floats,
        starts: NDArray[np.int64],
        is_cancelled: Callable[[], object],
    ) -> Floats:
        """The same for a program with totals: a row of them for the columns from each start."""
        totals = np.zeros((len(starts), self.total_count))
        self._on_columns(pool, normals, given, starts, totals[:0], totals, is_cancelled)
        return totals

    def _on_columns(
        self,
        pool: Floats,
        normals: Normals,
        given: Floats,
        starts: NDArray[np.int64],
        target: Floats,
        results: Floats,
        is_cancelled: Callable[[], object],
    ) -> None:
        if not given.size:
            return
        lanes, address, size = self.lanes, results.ctypes.data, 8 * self.total_count
        blocks = [
            (first, min(stop - first, lanes), address + size * row)
            for row, (start, stop) in enumerate(pairwise([*starts.tolist(), given.shape[1]]))
            for first in range(start, stop, lanes)
        ]
        source = np.concatenate([given.ravel(), np.zeros(WIDEST)])  # a vector may read past its end
        rows = [
            each
            for run in (self._inputs, self._outputs)
            for each in (run.start, run.stop - run.start)
        ]
        exchange = [source.ctypes.data, target.ctypes.data, given.shape[1], *rows]
        self.total(pool, normals, np.array(blocks), results, is_cancelled, exchange)

    def _speculation_failed(self, space: _Workspace, results: Floats) -> bool:
        """If so, the next run is careful; see `speculation`."""
        if space.linked.is_speculative and math.isnan(
            np.maximum.reduce(results, None, initial=0.0)
        ):
            self._linker.be_careful()
            return True
        return False

    def _run(
        self, space: _Workspace, blocks: int, count: int, is_cancelled: Callable[[], object] = bool
    ) -> bool:
        """Whether it ran to the end. If not, `space` may be left mid-loop, and is spoilt."""
        context, run = space.context, driver()
        context[_BLOCKS], context[_BLOCKS_LEFT] = blocks, count
        while not is_cancelled():
            run(0, space.address)
            if context[_FAILED] != NO_FAILURE:
                lane, step = context[_FAILED], context[Context.PATH_STEP]
                cause = self._causes[context[Context.CAUSE]]
                raise FailedOnPath(context[Context.FIRST_PATH] + lane * step, cause)
            if not context[_BLOCKS_LEFT]:
                return True
            self._call_python(space)
        return False

    def _call_python(self, space: _Workspace) -> None:
        at, count = space.context[_POSITION], space.context[Context.COUNT]
        entry = space.cells[at : at + space.cells[at + LENGTH]].tolist()
        made, given, target, _, source, _, number = entry[ARGUMENTS:]
        inputs = space.rows[source // self.lanes :][:given, :count].T
        outputs = self.callbacks[number](inputs, self.lanes > 1)
        space.rows[target // self.lanes :][:made, :count] = outputs.T
        space.context[_POSITION] = at + len(entry)


def _aligned(size: int) -> Floats:
    """Zeros that start on a cache line, with room after them for a vector to read past the end."""
    padded = np.zeros(size + 72)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + size]
