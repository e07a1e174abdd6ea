"""docs/reference.md comes from the docstrings. Remake it with `python -m tests.test_reference`."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import credit
import tape
from tape import native
from tests.tape.test_public_surface import signature

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
OPENING = """\
# Reference

Every public name, from its docstring. [Supported functions](functions.md) lists what `tape.numpy`,
`tape.scipy` and `tape.math` take. `python -m tests.test_reference` makes this page.
"""
DEFINITION = re.compile(r"(\w+(?:, \w+)*): (.*)")


def markdown(docstring):
    """A paragraph of `name: meaning` lines becomes a list."""
    paragraphs = docstring.split("\n\n")
    for number, paragraph in enumerate(paragraphs):
        if number and DEFINITION.match(paragraph):
            items = re.sub(r"\n +", " ", paragraph).splitlines()
            paragraphs[number] = "\n".join(map(bullet, items))
    return "\n\n".join(paragraphs)


def bullet(line):
    found = DEFINITION.fullmatch(line)
    return f"- `{found[1]}`: {found[2]}" if found else f"  {line}"


def members(kind):
    """The first paragraph of each method and property that the project documents."""
    for name, member in inspect.getmembers(kind):
        is_property = isinstance(member, property | cached_property)
        owner = next((each for each in kind.__mro__ if name in vars(each)), object)
        is_ours = owner.__module__.startswith(("tape", "credit")) and not name.startswith("_")
        if is_ours and (is_property or inspect.isroutine(member)) and member.__doc__:
            call = name if is_property else re.sub(r"\(self(, )?", "(", signature(name, member))
            summary = " ".join(inspect.getdoc(member).split("\n\n")[0].split())
            yield f"- `.{call}`: {summary}"


def entry(module, name):
    public, full = getattr(module, name), f"{module.__name__}.{name}"
    if not callable(public):
        return f"### `{full}`\n\nThe constant {public!r}."
    parts = [f"### `{full}`"]
    if not inspect.isclass(public) or is_made_by_users(public):
        parts.append(f"`{signature(name, public)}`")
    parts.append(markdown(inspect.getdoc(public)))
    if inspect.isclass(public):
        parts.append("\n".join(members(public)))
    return "\n\n".join(filter(None, parts))


def is_made_by_users(kind):
    is_returned = kind is tape.Active or kind.__module__.startswith("credit._report")
    return not (is_returned or issubclass(kind, BaseException) or kind.__name__ == "Run")


def page():
    parts = [OPENING.rstrip()]
    for module in (tape, native, credit):
        names = [name for name in module.__all__ if not name.startswith("_")]
        parts += [f"## {module.__name__}", *(entry(module, name) for name in names)]
    return "\n\n".join(parts) + "\n"


def test_the_page_matches_the_docstrings():
    assert PAGE.read_text(encoding="utf-8") == page(), __doc__


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
