"""What can be told about a function without running it: whose it is, and which names it uses."""

from __future__ import annotations

import dis
import functools
import sys
import sysconfig
from types import CodeType
from typing import Literal, NamedTuple

Origin = Literal["user", "known", "unknown"]

TOOLKIT = __name__.partition(".")[0]
# The functions of these packages give results that depend on their arguments alone, apart from
# the global random generators, which are watched separately.
_KNOWN = {
    *(TOOLKIT, "numpy", "scipy", "pandas", "builtins", "math", "cmath", "statistics", "random"),
    *("abc", "bisect", "collections", "contextlib", "copy", "dataclasses", "enum", "fractions"),
    *("functools", "heapq", "itertools", "logging", "numbers", "operator", "re", "types"),
    *("typing", "warnings"),
}
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("purelib", "platlib")})


@functools.lru_cache(maxsize=4096)
def origin_of(module: str) -> Origin:
    """Whether a module is the user's own, a library known to keep no state, or another library."""
    package = module.partition(".")[0]
    if package.lstrip("_") in _KNOWN:
        return "known"
    if package == "__main__":
        return "user"
    path = getattr(sys.modules.get(module), "__file__", None) or ".py"
    is_installed = path.startswith(_INSTALLED) or "-packages" in path
    is_library = is_installed or package in sys.stdlib_module_names or not path.endswith(".py")
    return "unknown" if is_library else "user"


class Source(NamedTuple):
    """A summary of a function's code, with that of the functions defined inside it."""

    globals: tuple[str, ...]
    imports: tuple[str, ...]
    names: frozenset[str]  # every global and attribute, and any string that could name one
    has_handler: bool  # whether it may catch an exception


@functools.lru_cache(maxsize=4096)
def source_of(code: CodeType) -> Source:
    steps = list(dis.get_instructions(code))
    kinds = [step.opname for step in steps]
    inner = [source_of(each) for each in code.co_consts if isinstance(each, CodeType)]
    used = {step.argval for step in steps if step.opname.endswith(("_GLOBAL", "LOAD_NAME"))}
    imported = {step.argval for step in steps if step.opname == "IMPORT_NAME"}
    words = (each for each in code.co_consts if isinstance(each, str) and each.isidentifier())
    # A `with` block has a handler too, which passes the exception on.
    has_handler = kinds.count("PUSH_EXC_INFO") > kinds.count("WITH_EXCEPT_START")
    return Source(
        tuple(sorted(used.union(*(each.globals for each in inner)))),
        tuple(sorted(imported.union(*(each.imports for each in inner)))),
        frozenset((*code.co_names, *words)).union(*(each.names for each in inner)),
        has_handler or "suppress" in code.co_names or any(each.has_handler for each in inner),
    )


def traps_floating_point(names: frozenset[str] | set[str]) -> bool:
    """Whether code with these names may turn an overflow or a NaN into an exception."""
    return (
        ("raise" in names and not names.isdisjoint(("errstate", "seterr")))
        or ("error" in names and not names.isdisjoint(("simplefilter", "filterwarnings")))
        or "FloatingPointError" in names
        or {"catch_warnings", "error"} <= names
    )
