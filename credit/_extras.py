"""Optional dependencies, imported with a message that says what to install."""

from __future__ import annotations

import importlib
from typing import Any

_PACKAGES = {
    "python_calamine": "'tape-credit[excel]'",
    "matplotlib": "'tape-credit[plots]'",
    "distributed": "'tape-credit[cluster]'",
    "pandas": "pandas",
}


def require(module: str, purpose: str) -> Any:
    """Import `module`, which `purpose` needs."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}, which could not be imported. "
            f"Install it with: pip install {_PACKAGES[package]}"
        ) from error
