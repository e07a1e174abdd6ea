"""Machine code on disk. It is checked when it is read, so a damaged file is only made again."""

from __future__ import annotations

import functools
import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

_HEADER = b"tape machine code, format 1\n"
_SUFFIX = ".code"
_MOST_FILES = 4000


@functools.cache
def _folders() -> list[Path]:
    """Where numba would keep its own, in the same order."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    own = Path(chosen, "tape") if chosen else Path(__file__).parent / "__pycache__"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(os.path.join("~", ".cache"))
    return [own, Path(home, "tape")]


def _seal(key: str, code: bytes) -> bytes:
    return _HEADER + hashlib.sha256(key.encode() + code).digest()


def read(key: str) -> bytes | None:
    start = len(_seal("", b""))
    for folder in _folders():
        try:
            stored = (folder / (key + _SUFFIX)).read_bytes()
        except OSError:
            continue
        if stored[:start] == _seal(key, stored[start:]):
            return stored[start:]
    return None


def write(key: str, code: bytes) -> None:
    """To the first folder that can be written to, if any; whole or not at all."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            _make_room(folder)
            handle, draft = tempfile.mkstemp(_SUFFIX, dir=folder)
            with open(handle, "wb") as file:
                file.write(_seal(key, code) + code)
            os.chmod(draft, 0o644)
            os.replace(draft, folder / (key + _SUFFIX))
            return


@functools.cache
def _make_room(folder: Path) -> None:
    """Once in a process, drop the older half of a folder that is full."""
    files = list(folder.glob("*" + _SUFFIX))
    if len(files) > _MOST_FILES:
        with suppress(OSError):  # another process may be doing the same
            for path in sorted(files, key=os.path.getmtime)[: len(files) // 2]:
                path.unlink()
