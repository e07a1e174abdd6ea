"""Writing a file so that a failure or an interrupt leaves the old one whole."""

from __future__ import annotations

import os
import shutil
from pathlib import Path


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside `path`, then rename over it. A link's target is replaced, not the link."""
    given = Path(path).expanduser()
    if given.exists() and not given.is_file():  # a pipe or a device has no old content to keep
        given.write_bytes(content)
        return
    target = given.resolve()
    draft = target.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        if target.exists():
            open(target, "ab").close()  # a rename would not respect a read-only file
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
