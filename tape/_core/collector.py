"""Keep Python's garbage collector away from a growing recording."""

import functools
import gc
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Nodes form no cycles, yet at its usual pace the collector's visits triple the time to record.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 500_000


def calm_collector() -> Any:
    """Make garbage collection rare, and return what `restore_collector` needs."""
    thresholds = gc.get_threshold()
    if not 0 < thresholds[0] < _ALLOCATIONS_BETWEEN_COLLECTIONS:
        return None
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS, *thresholds[1:])
    return thresholds


def restore_collector(thresholds: Any) -> None:
    if thresholds and gc.get_threshold()[0] == _ALLOCATIONS_BETWEEN_COLLECTIONS:
        gc.set_threshold(*thresholds)


def calmed(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that makes many objects and no cycles."""

    @functools.wraps(function)
    def calm(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        thresholds = calm_collector()
        try:
            return function(*args, **kwargs)
        finally:
            restore_collector(thresholds)

    return calm
