"""How much a file may hold. Each limit is checked before the memory is asked for."""

from __future__ import annotations

import os
from pathlib import Path

from credit._errors import InputError

MAX_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_TEXT_BYTES = 128 * 2**20  # in all the cells of a sheet
MAX_CELLS = 4_000_000


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> bytes:
    """The content of a file or a pipe, of at most `limit` bytes."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size, str(path), limit)
            content = file.read(limit + 1)  # a pipe has no size to check first
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    check_bytes(len(content), str(path), limit)
    return content


def check_bytes(size: int, label: str, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"{label} is larger than the limit of {limit // 2**20} MB. "
            "Save only the names and columns that you need."
        )


def check_cells(count: int, label: str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{label} spans {count:,} cells, and the limit is {MAX_CELLS:,}. "
            "Save only the table that you need, without stray cells far from it."
        )
