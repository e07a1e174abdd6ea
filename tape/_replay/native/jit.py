"""From the description of a function to its address: loaded already, read from disk, or compiled.

LLVM never calls back into Python here, so Ctrl-C takes effect as soon as a compilation ends.
"""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import sys
import threading
from collections.abc import Callable, Hashable
from pathlib import Path

import llvmlite
from llvmlite import binding, ir

from .. import kernel as layout
from . import cache, target
from .instructions import FORMULAS

# It takes the module, the function's name, and then the rest of the description.
Writer = Callable[..., None]
_addresses: dict[tuple[Hashable, ...], int] = {}
_libraries: list[object] = []
_lock = threading.Lock()


def _new_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


def address_of(write: Writer, *description: Hashable, is_slow: bool = False) -> int:
    """The address of what `write` makes. If compiling that `is_slow`, the user is told of it."""
    with _lock:
        if (write, *description) not in _addresses:
            text = repr((_fingerprint(), write.__name__, description))
            name = "tape_" + hashlib.sha256(text.encode()).hexdigest()[:32]
            code = cache.read(name)
            if code is None:
                if is_slow:
                    _announce()
                code = _compile(write, name, description)
                cache.write(name, code)
            _addresses[write, *description] = _load(name, code)
        return _addresses[write, *description]


def address_of_module(identity: str, make: Callable[[str], binding.ModuleRef]) -> int:
    """The same for optimised code from elsewhere. `make` takes the name that it must define."""
    name = "tape_" + hashlib.sha256((_fingerprint() + identity).encode()).hexdigest()[:32]
    with _lock:
        if (name,) not in _addresses:
            code = cache.read(name)
            if code is None:
                code = _machine().emit_object(make(name))
                cache.write(name, code)
            _addresses[name,] = _load(name, code)
        return _addresses[name,]


def is_loaded(write: Writer, *description: Hashable) -> bool:
    return (write, *description) in _addresses


@functools.cache
def callable_from_python(write: Writer, *description: Hashable) -> Callable[[int, int], None]:
    """A function of two addresses, which releases the GIL while it runs."""
    prototype = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
    return prototype(address_of(write, *description))


@functools.cache
def _announce() -> None:
    print("tape: compiling its native engine, which is then cached...", file=sys.stderr)


@functools.cache
def _fingerprint() -> str:
    """Of all but a function's description that its code depends on."""
    files = {*Path(__file__).parent.glob("*.py"), Path(layout.__file__)}
    files |= {Path(formula.__code__.co_filename) for formula in FORMULAS.values()}
    machine = repr((llvmlite.__version__, target.TRIPLE, target.CPU, target.FEATURES)).encode()
    sources = sorted(path.read_bytes() for path in files)
    return hashlib.sha256(b"".join([machine, *sources])).hexdigest()


def _new_machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(target.TRIPLE).create_target_machine(
        target.CPU, target.FEATURES, opt=2, reloc="pic", codemodel="small", jit=True
    )


_machine = functools.cache(_new_machine)


@functools.cache
def _linker() -> binding.LLJIT:
    # JITLink keeps a function next to its constants. LLVM's older loader may put them further
    # apart than an instruction can reach, in a process that has mapped much memory.
    return binding.create_lljit_compiler(_new_machine(), use_jit_link=True)


def _load(name: str, code: bytes) -> int:
    library = binding.JITLibraryBuilder().add_object_img(code).add_current_process()
    loaded = library.export_symbol(name).link(_linker(), f"{name}_{len(_libraries)}")
    loaded.detach()  # the code stays for the life of the process, since a thread may be in it
    _libraries.append(loaded)
    return loaded[name]


def optimised(write: Writer, name: str, description: tuple[Hashable, ...]) -> binding.ModuleRef:
    source = ir.Module(name)
    source.triple, source.data_layout = target.TRIPLE, str(_machine().target_data)
    write(source, name, *description)
    module = binding.parse_assembly(str(source))
    # The vectors are explicit already, so a few passes do all that LLVM's full list would.
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    options = binding.create_pipeline_tuning_options()
    passes.run(module, binding.create_pass_builder(_machine(), options))
    return module


def _compile(write: Writer, name: str, description: tuple[Hashable, ...]) -> bytes:
    return _machine().emit_object(optimised(write, name, description))
