"""`@checkpoint`: a function that is one node on the tape."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np

from .._core.active import Active, plain
from .._core.errors import TapeError
from .._core.operands import operand_from, shape_of
from .._core.operation import Operation, unpack
from .._core.sweep import unbroadcast
from .._core.trees import leaves, leaves_like, map_leaves, rebuild
from .absorbing import apply_absorbing, zero_where_unseeded
from .call import RECOMPUTED, Call, UserOperation, is_float, off_tape, private, record, spread

Function = Callable[..., Any]


class Checkpoint:
    """What `tape.checkpoint` returns: call it like the function."""

    def __init__(self, body: Function, name: str, blocks: bool) -> None:
        functools.update_wrapper(self, body)
        self._body, self._name, self._blocks = body, name, blocks
        self._adjoint: Any = None
        self._tangent: Any = None
        self._operation: Operation = UserOperation(
            name, self._evaluate, self._pull, self._push, expand=self._expand, takes_blocks=blocks
        )
        self._operation.has_own_adjoint = False

    def adjoint(self, rule: Function) -> Function:
        """Register `rule(y_bar, y, *args, **kwargs)`, which returns each argument's adjoint.

        An entry may be None for no adjoint, or a function of nothing, called only if needed.
        """
        self._adjoint, self._operation.has_own_adjoint = rule, True
        return rule

    def tangent(self, rule: Function) -> Function:
        """Register `rule(tangents, y, *args, **kwargs)`, which returns the result's tangent.

        `tangents` is a tuple with one entry for each argument. Only outside code needs this.
        """
        self._tangent = rule
        return rule

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self._operation.pure:
            return self._operation(*args, **kwargs)
        operands = [leaf for leaf in leaves((args, kwargs)) if isinstance(leaf, Active)]
        if not operands:
            return self._body(*args, **kwargs)
        call = Call(self._name, args, kwargs)
        functions = self._body, self._adjoint, self._tangent
        result = call.first(functions, lambda: self._operation(*operands, call=call))
        return result if call.outputs is True else rebuild(call.outputs, unpack(result))

    def __repr__(self) -> str:
        return f"<checkpoint {self._name}>"

    def _snapshot(self, register: Function, copy: Function) -> Checkpoint:
        """For `snapshot`, where another function calls this one."""
        if self._operation.pure:
            return self
        made = Checkpoint(self._body, self._name, self._blocks)
        register(made)
        made._body, made._adjoint, made._tangent = map(
            copy, (self._body, self._adjoint, self._tangent)
        )
        made._operation.has_own_adjoint = self._operation.has_own_adjoint
        return made

    def _trust(self, *, traceable: bool) -> Operation:
        """For this package's own checkpoints, which are functions of their arguments alone.

        Their rules run unchecked and unwrapped, and programs that use them can be cached.
        """

        def recorded(operands: Any, varied: Any, params: Any) -> Any:
            return record(lambda args: [self._body(*args, **params)], operands, varied)

        def pull(bar: Any, y: Any, operands: Any, wanted: Any, **params: Any) -> list[Any]:
            if self._adjoint is None:
                window, inputs, outputs = recorded(operands, wanted, params)
                return spread(window.pull(outputs, [bar], inputs), wanted)
            shares = self._adjoint(bar, y, *operands, **params)
            pairs = zip(shares if len(operands) > 1 else [shares], wanted, strict=True)
            return [_forced(share) if is_wanted else None for share, is_wanted in pairs]

        def push(tangents: Any, y: Any, operands: Any, **params: Any) -> Any:
            if self._tangent is not None:
                return self._tangent(tangents, y, *operands, **params)
            window, inputs, outputs = recorded(operands, [t is not None for t in tangents], params)
            return window.push(inputs, [t for t in tangents if t is not None], outputs)[0]

        self._operation = Operation(
            self._name,
            self._body,
            pull,
            push,
            expand=self._body if traceable else None,
            takes_blocks=self._blocks,
        )
        return self._operation

    def _run(self, call: Call, operands: Sequence[Any]) -> list[Any]:
        result = call.body(*call.arguments(operands), **call.keywords())
        call.outputs = map_leaves(lambda _: True, result)
        return leaves(result)

    def _evaluate(self, *values: Any, call: Call) -> Any:
        with off_tape():
            results = self._run(call, values)
        call.refuse_closure(results)
        if any(result is None for result in results):
            raise TapeError(f"{self._name} returned None, but must return numbers or arrays.")
        return _packed(call, [operand_from(result) for result in results])

    def _expand(self, *operands: Any, call: Call) -> Any:
        return _packed(call, self._run(call, operands))

    def _pull(self, bar: Any, y: Any, operands: Any, wanted: Any, call: Call) -> list[Any]:
        wanted = [flag and is_float(each) for flag, each in zip(wanted, operands, strict=True)]
        bars, results = _listed(call, bar), _listed(call, y)
        if self._adjoint is None:
            window, inputs, outputs = self._record_again(call, operands, wanted, results, "adjoint")
            return spread(window.pull(outputs, bars, inputs), wanted)

        def adjoints(seeds: list[Any], results: list[Any], operands: list[Any]) -> list[Any]:
            per_argument = (call.adjoint or self._adjoint)(
                rebuild(call.outputs, seeds),
                rebuild(call.outputs, results),
                *call.arguments(operands),
                **call.keywords(),
            )
            triples = zip(call.of_operands(per_argument), operands, wanted, strict=True)
            return [self._fitted(_forced(a), x, "adjoint") for a, x, flag in triples if flag]

        seeds = _zero_filled(bars, results)
        return spread(self._derived("adjoint", adjoints, call, seeds, results, operands), wanted)

    def _push(self, tangents: Any, y: Any, operands: Any, call: Call) -> Any:
        results = _listed(call, y)
        if self._tangent is None:
            varied = [
                t is not None and is_float(x) for t, x in zip(tangents, operands, strict=True)
            ]
            given = [tangent for tangent, flag in zip(tangents, varied, strict=True) if flag]
            window, inputs, outputs = self._record_again(call, operands, varied, results, "tangent")
            return _packed(call, window.push(inputs, given, outputs))

        def pushed(seeds: list[Any], results: list[Any], operands: list[Any]) -> list[Any]:
            tangent = (call.tangent or self._tangent)(
                call.tangents(seeds),
                rebuild(call.outputs, results),
                *call.arguments(operands),
                **call.keywords(),
            )
            found = leaves_like(call.outputs, tangent, f"The tangent of {self._name}")
            return [self._fitted(*pair, "tangent") for pair in zip(found, results, strict=True)]

        seeds = _zero_filled(tangents, operands)
        return _packed(call, self._derived("tangent", pushed, call, seeds, results, operands))

    def _derived(
        self, kind: str, rule: Function, call: Call, seeds: Any, results: Any, operands: Any
    ) -> list[Any]:
        """Run a user's rule as a checkpoint of its own, since it too may be outside code."""

        def body(seeds: list[Any], results: list[Any], operands: list[Any]) -> list[Any]:
            others = [*results, *operands]
            found = apply_absorbing(
                lambda seeds: rule(seeds, list(map(private, results)), operands), seeds, others
            )
            if not any(isinstance(each, Active) for each in (*seeds, *others)):
                call.refuse_closure(found)
            return found

        like = next((each for each in (*seeds, *operands) if isinstance(each, Active)), None)
        if like is not None:  # all on the tape, so that in a block of paths all have its axis
            seeds = [np.asarray(seed, like=like) for seed in seeds]
        derived = Checkpoint(body, f"{self._name}.{kind}", self._blocks)
        return [zero_where_unseeded(each, seeds) for each in derived(seeds, results, operands)]

    def _fitted(self, found: Any, target: Any, kind: str) -> Any:
        shape = shape_of(target)
        found = np.zeros(shape) if found is None else operand_from(found)
        try:
            widest = np.broadcast_shapes(shape_of(found), shape)
        except ValueError:
            widest = None
        if kind == "tangent" and widest == shape:
            return np.broadcast_to(found, shape)
        if kind == "adjoint" and widest == shape_of(found):
            return unbroadcast(found, shape)
        raise TapeError(
            f"The {kind} of {self._name} returned shape {shape_of(found)} for a value of shape "
            f"{shape}. They must be the same."
        )

    def _record_again(
        self, call: Call, operands: Any, varied: Sequence[bool], results: list[Any], kind: str
    ) -> tuple[Any, list[Any], list[Any]]:
        try:
            window, inputs, outputs = record(
                lambda args: self._run(call, args), operands, varied, RECOMPUTED
            )
        except TapeError as error:
            fix = (
                "Write that rule with supported functions to differentiate it again."
                if "." in self._name
                else f"If it wraps outside code, register its derivative with @{self._name}.{kind}."
            )
            raise TapeError(f"{self._name} cannot be recorded. {fix} The cause: {error}") from error
        if not all(map(agree, outputs, results)):
            raise TapeError(
                f"{self._name} gave another result when it was recorded again, so it depends on "
                "something that has changed, such as a random generator or a library's object. "
                "Pass that as an argument."
            )
        return window, inputs, outputs


def agree(first: Any, second: Any) -> bool:
    """Whether two computations of one result differ by no more than rounding could explain."""
    first, second = np.asarray(plain(first), dtype=float), np.asarray(plain(second), dtype=float)
    if first.shape != second.shape:
        return False
    scale = np.max(np.abs(second), initial=0.0, where=np.isfinite(second))
    return np.allclose(first, second, rtol=1e-7, atol=1e-9 * scale + 1e-14, equal_nan=True)


def _forced(share: Any) -> Any:
    return share() if callable(share) else share


def _listed(call: Call, value: Any) -> list[Any]:
    return [value] if call.outputs is True else list(value)


def _packed(call: Call, values: list[Any]) -> Any:
    return values[0] if call.outputs is True else tuple(values)


def _zero_filled(seeds: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    pairs = zip(seeds, values, strict=True)
    return [np.zeros(shape_of(value)) if seed is None else seed for seed, value in pairs]


@overload
def checkpoint(function: Function, /) -> Checkpoint: ...
@overload
def checkpoint(*, blocks: bool = False) -> Callable[[Function], Checkpoint]: ...
def checkpoint(function: Function | None = None, /, *, blocks: bool = False) -> Any:
    """Make a function one node on the tape; use as `@checkpoint` or `@checkpoint(blocks=True)`.

    The function gets plain values, and returns an array or a tuple, list or dict of arrays. Give
    it a derivative with `@f.adjoint`; without one it is recorded again on the way back, which
    trades time for memory. Native replay compiles a function that is written in supported
    operations, and calls any other through Python, path by path. `blocks=True` promises that the
    function and its rules also work when each Active argument has a leading axis of paths.
    """
    if function is None:
        return lambda body: Checkpoint(body, _name_of(body), blocks)
    return Checkpoint(function, _name_of(function), blocks)


def _name_of(function: Function) -> str:
    return getattr(function, "__name__", type(function).__name__)
