"""Collects instructions, hands out slots, and folds away the zeros and ones known in advance."""

from __future__ import annotations

from typing import Any

import numpy as np

from .instructions import CODES, FIRST_ROW, ONE, ZERO, ZERO_ROW

Slots = Any  # an int, or an array of them in the shape of the value

# (i, slot, j): where operand i is that slot, the result is operand j. `x * 0` is absent, since
# it is NaN for an infinite x.
_FOLDS = {
    "add": ((0, ZERO, 1), (1, ZERO, 0)),
    "subtract": ((1, ZERO, 0),),
    "multiply": ((0, ONE, 1), (1, ONE, 0)),
    "divide": ((1, ONE, 0),),
    "chain": ((0, ZERO, 0), (1, ZERO, 1), (0, ONE, 1), (1, ONE, 0)),
    "negative": ((0, ZERO, 0),),
    "where": ((0, ONE, 1), (0, ZERO, 2)),
}


class Builder:
    def __init__(self, in_lanes: bool) -> None:
        self.in_lanes = in_lanes
        self.slot_count = FIRST_ROW
        self.pool_size = 2
        self.widest_sort = 0
        self._chunks: list[Any] = []
        self._singles: list[int] = []  # fields of instructions made one by one, which is common
        self._lists: list[Any] = [np.zeros(0, dtype=int)]
        self._list_size = 0
        self._literals: list[tuple[int, Any]] = [(0, np.array([0.0, 1.0]))]
        self._numbers = {(0.0).hex(): ZERO, (1.0).hex(): ONE}

    def new(self, shape: tuple[int, ...]) -> Slots:
        start = self.slot_count
        self.slot_count += int(np.prod(shape))
        if self.slot_count >= 2**28:
            raise MemoryError("This function has too many array entries to replay natively.")
        return np.arange(start, self.slot_count).reshape(shape)

    def reserve(self, size: int) -> int:
        """Room in the pool."""
        self.pool_size += size
        return self.pool_size - size

    def write(self, offset: int, values: Any) -> None:
        self._literals.append((offset, np.ravel(values)))

    def literal(self, value: Any) -> Slots:
        if not getattr(value, "ndim", 0):
            key = float(value).hex()
            if key not in self._numbers:
                self._numbers[key] = ~self.reserve(1)
            return self._numbers[key]
        self.write(offset := self.reserve(value.size), value)
        slots = ~np.arange(offset, offset + value.size).reshape(value.shape)
        return np.where(value == 1, ONE, np.where((value == 0) & ~np.signbit(value), ZERO, slots))

    def elementwise(self, name: str, *operands: Slots) -> Slots:
        for operand in operands:
            if type(operand) is not int:
                return self._on_arrays(name, np.broadcast_arrays(*operands))
        for index, special, answer in _FOLDS.get(name, ()):
            if operands[index] == special:
                return operands[answer]
        self._singles += (CODES[name], self.slot_count, *operands, ZERO, ZERO)[:5]
        self.slot_count += 1
        return self.slot_count - 1

    def _on_arrays(self, name: str, operands: Any) -> Slots:
        result = np.empty(operands[0].shape, dtype=int)
        pending = np.ones(result.shape, dtype=bool)
        for index, special, answer in _FOLDS.get(name, ()):
            folded = pending & (operands[index] == special)
            np.copyto(result, operands[answer], where=folded)
            pending &= ~folded
        result[pending] = made = self.new((int(pending.sum()),))
        self._add(name, made, [operand[pending] for operand in operands])
        return result

    def _add(self, name: str, results: Slots, operands: list[Slots]) -> None:
        chunk = np.full((results.size, 5), ZERO, dtype=np.int32)
        for field, values in enumerate([CODES[name], results, *operands]):
            chunk[:, field] = np.ravel(values)
        self._flush()
        self._chunks.append(chunk)

    def _flush(self) -> None:
        if self._singles:
            self._chunks.append(np.array(self._singles, dtype=np.int32).reshape(-1, 5))
            self._singles = []

    def reduce(self, name: str, slots: Slots) -> Slots:
        """Along the last axis, in pairs."""
        if not slots.shape[-1]:
            return np.full(slots.shape[:-1], ZERO)
        while (half := slots.shape[-1] // 2) > 0:
            pairs = self.elementwise(name, slots[..., :half], slots[..., half : 2 * half])
            slots = np.concatenate([pairs, slots[..., 2 * half :]], axis=-1)
        return slots[..., 0]

    def scan(self, name: str, slots: Slots, *factors: Slots) -> Slots:
        """Along the last axis: `result[i] = name(result[i - 1], *factors[i], slots[i])`."""
        result = np.concatenate([slots[..., :1], self.new(slots[..., 1:].shape)], axis=-1)
        rest = [each[..., 1:] for each in (*factors, slots)]
        self._add(name, result[..., 1:], [result[..., :-1], *rest])
        return result

    def rows(self, slots: Slots, *, own: bool = False) -> Slots:
        """Flat slots that a kernel can read as rows; with `own`, none is the zero row."""
        slots = np.array(slots).ravel()
        if self.in_lanes:
            if not own:
                slots[slots == ZERO] = ZERO_ROW
            if (shared := slots < 0).any():
                slots[shared] = self.elementwise("fill", slots[shared])
        return slots

    def listed(
        self, code: int, outputs: int, *inputs: Slots, constants: Any = (), param: int = 0
    ) -> Slots:
        made = self.new((outputs,))
        self._singles += (code, outputs, sum(map(len, inputs)), self._list_size, param)
        self._lists.append(np.concatenate([made, *inputs, np.asarray(constants, dtype=int)]))
        self._list_size += len(self._lists[-1])
        return made

    def finish(self) -> tuple[Any, Any, Any]:
        """The instructions, their lists, and the pool with its literals filled in."""
        self._flush()
        pool = np.zeros(self.pool_size)
        for offset, values in self._literals:
            pool[offset : offset + values.size] = values
        pool[[~slot for slot in self._numbers.values()]] = list(map(float.fromhex, self._numbers))
        code = np.concatenate([np.zeros((0, 5), dtype=np.int32), *self._chunks])
        return code, np.concatenate(self._lists).astype(np.int32), pool
