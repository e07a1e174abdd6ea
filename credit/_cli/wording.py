"""The library's messages name keywords. On the command line they must name flags."""

from __future__ import annotations

import re
import shlex

from credit._cli.arguments import FLAGS
from credit._errors import InputError

_VALUE = r"""True|False|None|"[^"]*"|'[^']*'|\{"[^"]*": (?:"[^"]*"|None)\}|\d[\d_.]*\b"""
_KEYWORD = re.compile(rf"""(?<![\w/\\.'"-])([a-z_]+)(=(?:{_VALUE})?)?""")
_SPELLED = {"None": "none", ".": "'.'", ",": "','"}
_PHRASES = {
    "Read them with upfront=True": "Give the file as --upfronts",
    "Leave out greeks=None, or use price": "Leave out --greeks none",
    ", or loadings=": "",
    "counts with as_of=": "counts with --discount-as-of",
}


class WordedError(InputError):
    """An error whose message already names flags, and must not be rewritten again."""


def in_flags(message: str, prefix: str = "") -> str:
    """Rewrite `unit="bp"` as `--unit bp`, preferring a flag with the `prefix` of one file."""

    def rewrite(match: re.Match[str]) -> str:
        keyword, assignment = match.groups("")
        names = (f"--{name}".replace("_", "-") for name in (prefix + keyword, keyword))
        flag = next((name for name in names if name in FLAGS), None)
        if flag is None or not (assignment or "_" in keyword) or _in_file_name(match):
            return match[0]
        value = re.sub(r"""^\{?["']|["']\}?$""", "", assignment[1:]).replace('": "', "=")
        value = value.replace('": None}', "=none")
        if value == "False":
            return f"--no-{flag[2:]}"
        if value in ("", "True"):
            return flag
        return f"{flag} {_SPELLED.get(value, shlex.quote(value))}"

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _KEYWORD.sub(rewrite, message)


def _in_file_name(match: re.Match[str]) -> bool:
    return bool(re.match(r"\.\w|[/\\]", match.string[match.end() :]))
