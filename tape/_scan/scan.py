"""`scan`: its arguments, and the recording of the user's step."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checkpoints.call import private
from .._checkpoints.state import State
from .._core.active import Active, plain
from .._core.errors import TapeError
from .._core.operands import operand_from, shape_of, stored_form
from .._core.operation import GUARD
from .._core.recording import Recording, current, describe
from .._core.trees import labels, leaves, leaves_like, map_leaves
from .._core.window import recording_of
from .._numpy.labelled import BY_POSITION, bare, labels_of
from .._numpy.records import STATES, join, numbers_like
from .effects import refuse_memory, refusing_assignments
from .loop import Recorded, Values, record_loop

Step = Callable[[Any, Any], tuple[Any, Any]]


def scan(
    step: Step, state: Any, xs: Any = None, length: int | None = None, reverse: bool = False
) -> tuple[Any, Any]:
    """Run `state, y = step(state, x)` for each row `x` of `xs`; return the last state and the ys.

    The loop is one node, and `step` is recorded once, so it cannot branch in Python on `state` or
    `x`, nor keep anything between steps but in `state`. It may use any other Active.

    state: a number or an array, or tuples, lists and dicts of them. It keeps its shapes.
    xs: an array with a row for each step, or tuples, lists and dicts of them, or None.
    length: the number of steps, which is needed only if there are no xs.
    reverse: go from the last row to the first. The ys are still in the order of the rows.

    Each `y` is laid out as `step` returns it, with the steps as a first axis; it may be None.
    On plain numbers this is a plain loop.
    """
    skeletons, (state, xs) = zip(STATES.split(state), STATES.split(xs), strict=True)
    _refuse_labels(state, xs)
    state, xs = (map_leaves(_operand, each) for each in (state, xs))
    call = _Call(step, state, xs, _length(xs, length), bool(reverse), skeletons)
    state, ys = _scanned(call, state)
    return join(skeletons[0], state), join(call.y_skeleton, ys)


class _FlagChangesType(Exception):
    """A step turns a number into a boolean or the reverse, which changes what `+` and `~` do."""


def _scanned(call: _Call, state: Any) -> tuple[Any, Any]:
    """Steps that change the meaning of the state go on the tape one by one, ahead of the loop."""
    early: list[Values] = []
    while True:
        try:
            state, ys = _as_one_loop(call, state)
            break
        except _FlagChangesType:
            early.append(call.take_first_step())
    if not early:
        return state, ys
    order = slice(None, None, -1 if call.reverse else 1)
    stacks = [np.stack(each) for each in zip(*early[order], strict=True)]
    pairs = zip(stacks, _arrays(ys), strict=True)
    return state, _filled(ys, [np.concatenate(pair[order]) for pair in pairs])


def _as_one_loop(call: _Call, state: Any) -> tuple[Any, Any]:
    outer = recording_of([*call.carries, *call.xs]) or current.recording
    if outer is not None and call.length:
        recorded = call.recorded(outer)
        if recorded is not None:
            carries, ys, _ = recorded.run()
            return _filled(state, carries), _filled(call.ys, ys)
    return call.in_python()


def _operand(leaf: Any) -> Any:
    return None if leaf is None else operand_from(bare(leaf))


def _refuse_labels(state: Any, xs: Any = None) -> None:
    """The step gets arrays. Only a Series among the xs loses nothing, as its rows are numbers."""
    found = [each for each in map(labels_of, leaves(xs)) if each]
    if any(map(labels_of, leaves(state))) or any(len(each.axes) > 1 for each in found):
        raise TapeError(f"scan's state and rows cannot keep pandas' labels. {BY_POSITION}")
    if any(each != found[0] for each in found):
        raise TapeError(f"scan's xs have different labels: {found}. Line them up. {BY_POSITION}")


def _arrays(tree: Any) -> Values:
    return [leaf for leaf in leaves(tree) if leaf is not None]


def _filled(tree: Any, arrays: Values) -> Any:
    supply = iter(arrays)
    return map_leaves(lambda leaf: None if leaf is None else private(next(supply)), tree)


def _length(xs: Any, length: int | None) -> int:
    if length is not None and not (isinstance(length, numbers.Integral) and length >= 0):
        raise ValueError(f"length must be a whole number, 0 or more, but is {length!r}.")
    found: dict[str, int] = {} if length is None else {"length": int(length)}
    for name, x in zip(labels(xs, "xs"), leaves(xs), strict=True):
        if x is not None and not shape_of(x):
            raise ValueError(
                f"{name} is a single number, but needs a row for each step. A list or a tuple "
                "holds several xs: to loop over its entries, pass np.stack of it."
            )
        found |= {} if x is None else {name: len(x)}
    if not found:
        raise ValueError("scan needs xs, or else length=, to know how many steps to take.")
    if len(set(found.values())) > 1:
        raise ValueError(f"scan's xs must all have one row for each step, but have {found}.")
    return next(iter(found.values()))


class _Call:
    def __init__(
        self, step: Step, state: Any, xs: Any, length: int, reverse: bool, skeletons: Any
    ) -> None:
        self._skeletons: tuple[Any, Any] = skeletons  # of the state and the xs: see `records`
        self.y_skeleton: Any = ...
        self._step, self._state, self._xs = step, state, xs
        self.carries, self.xs = _arrays(state), _arrays(xs)
        self.length, self.reverse = length, reverse
        self.ys: Any = None  # the layout of the ys, known after the first step

    def _take_step(self, carries: Values, rows: Values) -> tuple[Values, Values]:
        given = _filled(self._state, carries), _filled(self._xs, rows)
        result = self._step(*map(join, self._skeletons, given))
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise TapeError("scan's step must return a pair (state, y). Use None for no y.")
        what = "The state that scan's step returns"
        state = numbers_like(self._skeletons[0], self._state, result[0], what, is_state=True)
        following = leaves_like(self._state, state, what)
        self.y_skeleton, y = STATES.split(result[1])
        _refuse_labels(following)
        triples = zip(labels(self._state, "state"), leaves(self._state), following, strict=True)
        for name, before, after in triples:
            shapes = [
                None if each is None else np.shape(each) for each in (before, _operand(after))
            ]
            if shapes[0] != shapes[1]:
                raise TapeError(
                    f"scan's {name} starts with shape {shapes[0]}, but the step returns "
                    f"{shapes[1]}. Start it with the shape that it will keep."
                )
        self.ys = map_leaves(lambda leaf: None if leaf is None else True, y)
        return [operand_from(x) for x in following if x is not None], _arrays(
            map_leaves(_operand, y)
        )

    def take_first_step(self) -> Values:
        """Run the first step outside the loop and return its ys. The loop keeps the rest."""
        row, rest = (-1, slice(-1)) if self.reverse else (0, slice(1, None))
        self.carries, ys = self._take_step(self.carries, [stored_form(x[row]) for x in self.xs])
        self.xs, self.length = [x[rest] for x in self.xs], self.length - 1
        return list(map(private, ys))

    def in_python(self) -> tuple[Any, Any]:
        carries, order = self.carries, slice(None, None, -1 if self.reverse else 1)
        if not self.length:
            return _filled(self._state, carries), self._no_ys()
        found = []
        for row in range(self.length)[order]:
            carries, ys = self._take_step(carries, [stored_form(x[row]) for x in self.xs])
            found.append(list(map(private, ys)))
        stacks = [np.stack(each) for each in zip(*found[order], strict=True)]
        return _filled(self._state, carries), _filled(self.ys, stacks)

    def _no_ys(self) -> Any:
        """Empty ys for a loop of no steps. A trial step on zeros shows their shapes."""
        rows = [stored_form(np.zeros(x.shape[1:], x.dtype)) for x in self.xs]
        with State([self._step]).restored(), np.errstate(all="ignore"):
            _, ys = self._take_step(self.carries, rows)
        return _filled(self.ys, [np.zeros((0, *np.shape(y)), _dtype(y)) for y in ys])

    def recorded(self, outer: Recording) -> Recorded | None:
        """None if the loop turns out to have nothing to do with the tape."""
        state = State([self._step], thorough=False)
        is_on_tape = any(isinstance(each, Active) for each in (*self.carries, *self.xs))
        if not is_on_tape and state.is_complete and not state.actives:
            return None
        try:
            with refusing_assignments(state.actives):
                recorded = self._record(outer, state)
        except _FlagChangesType:
            state.restore()
            raise
        except TapeError:
            if is_on_tape or state.actives or not state.restore():
                raise
            return None
        refuse_memory(state, recorded, lambda: self._record(outer, None))
        return recorded

    def _record(self, outer: Recording, state: State | None) -> Recorded:
        """A whole number in the state becomes a float if a step makes it one."""
        kinds: list[np.dtype[Any]] = []

        def step(carries: Values, rows: Values) -> tuple[Values, Values, Values]:
            following, ys = self._take_step(carries, rows)
            _refuse_branches(current.recording, state)
            pairs = list(zip(carries, following, strict=True))
            if any(_is_flag(before) != _is_flag(after) for before, after in pairs):
                raise _FlagChangesType
            kinds[:] = [np.result_type(_dtype(before), _dtype(after)) for before, after in pairs]
            return list(map(_as_type, following, kinds)), ys, []

        while True:
            recorded = record_loop(step, self.carries, self.xs, outer, self.length, self.reverse)
            if kinds == list(map(_dtype, self.carries)):
                return recorded
            self.carries = list(map(_as_type, self.carries, kinds))
            if state is not None:
                state.restore()


def _dtype(value: Any) -> np.dtype[Any]:
    return np.asarray(plain(value)).dtype


def _is_flag(value: Any) -> bool:
    return _dtype(value).kind == "b"


def _as_type(value: Any, dtype: np.dtype[Any]) -> Any:
    if _dtype(value) == dtype:
        return value
    return (
        value.astype(dtype) if isinstance(value, Active) else operand_from(np.asarray(value, dtype))
    )


def _refuse_branches(recording: Recording | None, state: State | None) -> None:
    assert recording is not None
    for operation, _, _, params, site in recording.nodes:
        if operation is GUARD:
            where = f"at {describe(site)} " if site else ""
            raise TapeError(
                f"scan records one step for all, but {where}Python looks at a value that changes "
                f"from step to step ({params['reason']}). To choose, use np.where. To look up a "
                "plain array, pass it among the xs, or write np.asarray(table, like=index)[index]."
            )
    if recording.error or recording.hides_state or (state and state.traps_floating_point):
        raise TapeError(
            "scan records one step for all, but this step catches an exception, or has a "
            "checkpoint that keeps something between calls. Test for the case with np.where, "
            "or write a Python loop."
        )
