"""Users' text made safe to compare and to show."""

import re
import unicodedata
from collections.abc import Iterable

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """The text with each character that a file or a terminal cannot hold spelled out."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def plain(text: str) -> str:
    """The text on one line, without control characters or runs of spaces."""
    if not (text.isascii() and text.isprintable()):
        text = _INVISIBLE.sub("", _COLOUR_CODE.sub("", text))
        text = unicodedata.normalize("NFC", printable(_CONTROL.sub(" ", text)))
    return " ".join(text.split())


def some(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
