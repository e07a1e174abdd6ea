"""`@checkpoint`: a function that is one node on the tape."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, overload

from .._core.active import Active
from .._core.operation import Operation
from .._core.trees import leaves, map_leaves, rebuild
from .._numpy.labelled import bare, with_labels
from .call import Call, Function, is_array, private, record, spread
from .first_call import NoNode, record_call
from .rules import forced


class Checkpoint:
    """What `tape.checkpoint` returns: call it like the function."""

    def __init__(self, body: Function, name: str, blocks: bool) -> None:
        functools.update_wrapper(self, body)
        self._body, self._name, self._blocks = body, name, blocks
        self._adjoint: Any = None
        self._tangent: Any = None
        self._operation: Operation | None = None  # see `_trust`

    def adjoint(self, rule: Function) -> Function:
        """Register `rule(y_bar, y, *args, **kwargs)`, which returns each argument's adjoint.

        An entry may be None for no adjoint, or a function of nothing, called only if needed.
        """
        self._adjoint = rule
        return rule

    def tangent(self, rule: Function) -> Function:
        """Register `rule(tangents, y, *args, **kwargs)`, which returns the result's tangent.

        `tangents` is a tuple with one entry for each argument. Only outside code needs this.
        """
        self._tangent = rule
        return rule

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self._operation is not None:
            return self._operation(*args, **kwargs)
        operands = [bare(leaf) for leaf in leaves((args, kwargs)) if isinstance(leaf, Active)]
        if not operands:
            return self._body(*_with_own_arrays(args), **kwargs)
        functions = self._body, self._adjoint, self._tangent
        call = Call(self._name, functions, args, kwargs, self._blocks)
        try:
            results = record_call(call, operands, lambda: (self._adjoint, self._tangent))
        except NoNode:
            return map_leaves(private, self._body(*_with_own_arrays(args), **kwargs))
        result = rebuild(call.outputs, map(with_labels, results, call.result_labels))
        return result if call.returned is None else _refilled(args[call.returned], result)

    def __repr__(self) -> str:
        return f"<checkpoint {self._name}>"

    def _trust(self, *, traceable: bool) -> Operation:
        """For this package's own checkpoints, which are functions of their arguments alone.

        Their rules run unchecked and unwrapped, and programs that use them can be cached.
        """

        def recorded(operands: Any, varied: Any, params: Any) -> Any:
            return record(lambda args: [self._body(*args, **params)], operands, varied)

        def vjp(bar: Any, y: Any, operands: Any, wanted: Any, **params: Any) -> list[Any]:
            if self._adjoint is None:
                window, inputs, outputs = recorded(operands, wanted, params)
                return spread(window.adjoints(outputs, [bar], inputs), wanted)
            shares = self._adjoint(bar, y, *operands, **params)
            pairs = zip(shares if len(operands) > 1 else [shares], wanted, strict=True)
            return [forced(share) if is_wanted else None for share, is_wanted in pairs]

        def jvp(tangents: Any, y: Any, operands: Any, **params: Any) -> Any:
            if self._tangent is not None:
                return self._tangent(tangents, y, *operands, **params)
            window, inputs, outputs = recorded(operands, [t is not None for t in tangents], params)
            return window.tangents(inputs, [t for t in tangents if t is not None], outputs)[0]

        self._operation = Operation(
            self._name,
            self._body,
            vjp,
            jvp,
            expand=self._body if traceable else None,
            takes_blocks=self._blocks,
        )
        return self._operation


@overload
def checkpoint(function: Function, /) -> Checkpoint: ...
@overload
def checkpoint(*, blocks: bool = False) -> Callable[[Function], Checkpoint]: ...
def checkpoint(function: Function | None = None, /, *, blocks: bool = False) -> Any:
    """Make a function one node on the tape; use as `@checkpoint` or `@checkpoint(blocks=True)`.

    The function returns an array or a tuple, list or dict of arrays. Give it a derivative with
    `@f.adjoint`; without one its operations are kept and applied again on the way back, which
    trades time for memory. Native replay compiles a function that is written in supported
    operations, and calls any other through Python, path by path. `blocks=True` promises that the
    function and its rules also work when each Active argument has a leading axis of paths.
    """
    if function is None:
        return lambda body: Checkpoint(body, _name_of(body), blocks)
    return Checkpoint(function, _name_of(function), blocks)


def _with_own_arrays(tree: Any) -> Any:
    """A body that writes to its argument must mean the same on a tape and off it."""
    if type(tree) in (tuple, list, dict) and any(map(is_array, leaves(tree))):
        if type(tree) is dict:
            return {key: _with_own_arrays(branch) for key, branch in tree.items()}
        return type(tree)(map(_with_own_arrays, tree))
    return tree.copy() if is_array(tree) else tree


def _refilled(given: Any, result: Any) -> Any:
    """The caller's own list or dict, as a body that updates and returns it would leave it."""
    given.clear()
    (given.update if isinstance(given, dict) else given.extend)(result)
    return given


def _name_of(function: Function) -> str:
    return getattr(function, "__name__", type(function).__name__)
