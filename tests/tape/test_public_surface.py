"""What is public is supported for good: add lines to public_surface.txt, but change none."""

import inspect
from pathlib import Path

import tape
from tape import native
from tape._inspect.nodes import Node
from tape._inspect.nonfinite import Finding

PINNED = Path(__file__).with_name("public_surface.txt")


def signature(name, function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return name + str(found.replace(parameters=bare, return_annotation=found.empty))


def members(kind):
    for name in sorted({*vars(kind), *getattr(kind, "__dataclass_fields__", ())}):
        member, full = getattr(kind, name, None), f"{kind.__name__}.{name}"
        if not name.startswith("_"):
            has_own_signature = callable(member) and member.__name__ != "<lambda>"
            yield signature(full, member) if has_own_signature else full


def surface():
    for name in tape.__all__:
        public = getattr(tape, name)
        is_called = not inspect.isclass(public) or name in ("Estimate", "Simulation", "Tape")
        yield signature(name, public) if is_called else name
        if inspect.isclass(public):
            yield from members(public)
    for returned in (type(tape.matvec), Node, Finding):
        yield from members(returned)
    for name in native.__all__:
        public = getattr(native, name)
        yield signature(f"native.{name}", public) if callable(public) else f"native.{name}"
        yield from members(public) if inspect.isclass(public) else ()


def test_names_and_signatures_are_pinned():
    assert list(surface()) == PINNED.read_text().splitlines()


def test_every_public_name_is_listed_and_has_a_docstring():
    names = {name for name in vars(tape) if not name.startswith("_")}
    modules = {"cmath", "math", "native", "numpy", "scipy"}
    assert sorted(names - modules) == tape.__all__
    assert all(getattr(tape, name).__doc__ for name in tape.__all__)
