"""Keep Python's garbage collector away from a growing recording."""

import functools
import gc
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Nodes form no cycles, yet at their usual rate the collector's visits triple the time to record.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 500_000


def postpone_collection() -> Any:
    """Make garbage collection rare, and return what `resume_collection` needs."""
    thresholds = gc.get_threshold()
    if not 0 < thresholds[0] < _ALLOCATIONS_BETWEEN_COLLECTIONS:
        return None
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS, *thresholds[1:])
    return thresholds


def resume_collection(thresholds: Any) -> None:
    if thresholds and gc.get_threshold()[0] == _ALLOCATIONS_BETWEEN_COLLECTIONS:
        gc.set_threshold(*thresholds)


def collecting_rarely(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that makes many objects and no cycles."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        thresholds = postpone_collection()
        try:
            return function(*args, **kwargs)
        finally:
            resume_collection(thresholds)

    return wrapper
