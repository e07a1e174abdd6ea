"""Keep Python's garbage collector away from a growing recording."""

import gc
from typing import Any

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
