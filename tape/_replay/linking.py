"""Points a table's calls at machine code, and decides which kernels get code of their own.

Until then a kernel is interpreted. Both give the same digits, so the choice is one of time alone:
a kernel is compiled once the time that it would save, in the runs so far and in those that can be
expected, is more than compiling it takes.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernel import CODE, ENTRIES, FUNCTION, PATHS, SINGLE, Kernel, Routine
from .speculation import is_speculative, resolved
from .table import Table, Use

# All in nanoseconds. These are rough, and need be no better.
_TO_COMPILE, _TO_COMPILE_EACH = 8e6, 1.5e5  # for a kernel, and for each of its instructions
_TO_INTERPRET = {PATHS: 0.08, ENTRIES: 0.08, SINGLE: 1.5}  # an instruction, on one entry
_TO_DISPATCH = 4.0  # an instruction, on a tile
_TO_RUN = 0.04  # an instruction on one entry, once compiled
_MOST_IN_HOPE = 2e9  # spent on one program, for the sake of runs that may not come
# How many like runs are expected to follow the first; and a later one, which shows a habit.
_FIRST_REPEATS, _LATER_REPEATS = 10, 2000


class Linked(NamedTuple):
    """A table's cells with this process's addresses, and the arrays that they point to."""

    cells: NDArray[np.int64]
    codes: list[NDArray[np.int64]]
    work: int
    is_speculative: bool


class Linker:
    def __init__(self, table: Table, lanes: int) -> None:
        self._cells = np.array([*table.cells, 0], dtype=np.int64)
        self._entries = np.array(table.entries, dtype=np.int64).reshape(-1, 2)
        self._functions = list(table.functions)
        self._least_work = table.work
        kernels = [
            (number, each, use)
            for number, (each, use) in enumerate(zip(self._functions, table.uses, strict=True))
            if isinstance(each, Kernel)
        ]
        self.cost = (
            1.0
            + table.routines_cost
            + _TO_RUN * sum(len(kernel.instructions) * use.entries for _, kernel, use in kernels)
        )
        # For each kernel: the paths after which compiling has paid off, its price, and its number.
        self._waiting = sorted(
            (_price(kernel) / _saving(kernel, use, lanes), _price(kernel), number)
            for number, kernel, use in kernels
        )
        self._compiled: set[int] = set()
        self._is_speculative = any(is_speculative(kernel) for _, kernel, _ in kernels)
        self._paths = self._spent = 0.0
        self._linked: Linked | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_linked": None}

    def expect(self, paths: float, is_repeated: bool) -> None:
        """Choose the kernels to compile for a run of this many paths, or for one call."""
        repeats = _LATER_REPEATS if is_repeated or self._paths else _FIRST_REPEATS
        self._paths += paths
        for payoff, price, number in self._waiting:
            is_hopeful = self._spent + price <= _MOST_IN_HOPE
            if payoff > self._paths + paths * repeats * is_hopeful:
                break
            self._spent += price
            # These are replaced and not changed, since another thread may be going through them.
            self._compiled = self._compiled | {number}
            self._waiting = [each for each in self._waiting if each[2] != number]
            self._linked = None

    def be_careful(self) -> None:
        self._is_speculative = False

    def linked(self) -> Linked:
        linked = self._linked
        if linked is None or linked.is_speculative != self._is_speculative:
            linked = self._linked = self._link()
        return linked

    def _link(self) -> Linked:
        from .native import entry_points

        addresses, codes, work = [], [], max(self._least_work, entry_points.LEAST_WORK)
        is_speculative = self._is_speculative
        for number, function in enumerate(self._functions):
            if isinstance(function, Kernel):
                function = resolved(function, carefully=not is_speculative)
            code, scratch = np.zeros(0, dtype=np.int64), 0
            if isinstance(function, Routine):
                address = entry_points.routine(function)
            elif number in self._compiled or entry_points.is_loaded(function):
                address = entry_points.compiled(function)
            else:
                address, code, scratch = entry_points.interpreted(function)
            addresses.append((address, code.ctypes.data))
            codes.append(code)
            work = max(work, scratch)
        cells, (starts, numbers) = self._cells.copy(), self._entries.T
        found = np.array(addresses, dtype=np.int64).reshape(-1, 2)[numbers]
        cells[starts + FUNCTION], cells[starts + CODE] = found.T
        return Linked(cells, codes, work, is_speculative)


def _price(kernel: Kernel) -> float:
    return _TO_COMPILE + _TO_COMPILE_EACH * len(kernel.instructions)


def _saving(kernel: Kernel, use: Use, lanes: int) -> float:
    dispatches = {PATHS: use.entries / lanes, ENTRIES: use.calls, SINGLE: 0}[kernel.along]
    each = use.entries * _TO_INTERPRET[kernel.along] + dispatches * _TO_DISPATCH
    return each * max(len(kernel.instructions), 1)


@functools.cache
def driver() -> Callable[[int, int], None]:
    from .native import entry_points

    return entry_points.driver()
