"""From a kernel's Python to an LLVM module that needs nothing of numba's to run."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CellType, FrameType, FunctionType
from typing import Any

import numba
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils, event
from numba.np.arrayobj import populate_array

from .._core.errors import TapeError
from .._replay.native.values import FLOAT, INT
from ._lane_type import Lanes
from ._reach import is_helper, names_read, unwrapped

# Kernels allocate nothing, so they go without reference counts, which short loops would feel.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "_nrt": False,
}
_ENTRIES = {"float": types.float64, "int": types.int64, "bool": types.boolean, "lanes": Lanes}
_intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument


def compile_kernel(function: FunctionType, kinds: tuple[Any, ...], name: str) -> binding.ModuleRef:
    """A module whose function `name` calls `function` on the cells that `_packed` wrote."""
    body = _with_helpers(function, {})
    arguments = types.Tuple([_type_of(kind) for kind in kinds])

    @_intrinsic
    def unpacked(_: Any, cells: Any) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, _: Any, args: list[ir.Value]) -> ir.Value:
            return _read(context, builder, arguments, _loads(builder, args[0]))

        return arguments(cells), generate

    entry = numba.njit(**_OPTIONS)(lambda cells: body(*unpacked(cells)))
    with _interrupts_between_passes():
        entry.compile((types.CPointer(types.int64),))
    (compiled,) = entry.overloads.values()
    if compiled.signature.return_type != types.none:
        raise TapeError(f"The kernel {function.__name__} must write its results into an array.")
    module = binding.parse_assembly(compiled.library.get_llvm_str())
    module.get_function(compiled.fndesc.llvm_func_name).name = name
    for each in (*module.functions, *module.global_variables):
        if each.name != name and not each.is_declaration:
            each.linkage = "internal"
        elif each.name.lower().startswith(("numba", "nrt", "py", "_py")):
            raise TapeError(
                f"The kernel {function.__name__} needs {each.name} from numba's runtime. Keep to "
                "loops, arithmetic and `math`, or compile it with numba.njit instead."
            )
    return module


def _with_helpers(function: FunctionType, done: dict[FunctionType, Any]) -> Any:
    """A numba function, which calls numba's versions of the plain functions that it names."""
    if function not in done:
        code, found = function.__code__, names_read(function)
        for name, value in found.items():
            value = unwrapped(value)
            found[name] = _with_helpers(value, done) if is_helper(value) else value
        cells = tuple(CellType(found.pop(name)) for name in code.co_freevars)
        copy = FunctionType(code, function.__globals__ | found, None, function.__defaults__, cells)
        done[function] = numba.njit(**_OPTIONS)(copy)
    return done[function]


def _type_of(kind: Any) -> types.Type:
    if isinstance(kind, str):
        return _ENTRIES[kind]
    if isinstance(kind[0], str):  # NumPy does not align arrays to a vector's size
        entry, axes, is_writable = kind
        return types.Array(_ENTRIES[entry], axes, "C", not is_writable, aligned=entry != "lanes")
    return types.BaseTuple.from_types([_type_of(each) for each in kind[1:]], kind[0])


def _loads(builder: ir.IRBuilder, cells: ir.Value) -> Iterator[ir.Value]:
    while True:
        yield builder.load(cells)
        cells = builder.gep(cells, [INT(1)])


def _read(context: Any, builder: ir.IRBuilder, kind: Any, cells: Iterator[ir.Value]) -> ir.Value:
    if isinstance(kind, types.BaseTuple):
        parts = [_read(context, builder, each, cells) for each in kind.types]  # type: ignore[attr-defined]
        return context.make_tuple(builder, kind, parts)
    if kind == types.boolean:
        return builder.trunc(next(cells), ir.IntType(1))
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(cells), FLOAT) if kind == types.float64 else next(cells)
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(cells), array.data.type)
    shape = [next(cells) for _ in range(kind.ndim)]
    strides = [INT(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    lengths, steps = (cgutils.pack_array(builder, each, INT) for each in (shape, strides[1:]))
    return populate_array(array, data, lengths, steps, strides[-1], None)._getvalue()


@contextmanager
def _interrupts_between_passes() -> Iterator[None]:
    """Hold Ctrl-C back until the compiler's next pass or its end.

    LLVM calls back into numba through ctypes, which would swallow a KeyboardInterrupt.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    held = _HeldInterrupt(handler)
    signal.signal(signal.SIGINT, held.hold)
    try:
        with event.install_listener("numba:run_pass", held):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        held.deliver()


class _HeldInterrupt(event.Listener):
    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self._handler, self._is_pending = handler, False

    def hold(self, number: int, frame: FrameType | None) -> None:
        self._is_pending = True

    def deliver(self) -> None:
        if self._is_pending and threading.current_thread() is threading.main_thread():
            self._is_pending = False
            self._handler(signal.SIGINT, None)

    def on_start(self, started: event.Event) -> None:
        self.deliver()

    def on_end(self, ended: event.Event) -> None:
        pass
