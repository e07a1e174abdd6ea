"""Dataclasses and named tuples among a simulation's inputs."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from typing import Any

from .._checkpoints.state import State
from .._estimate import Estimate
from .._numpy.records import PARAMETERS, Splitter

_ESTIMATES = Splitter(lambda value, _: isinstance(value, Estimate))


def split_inputs(inputs: Any, functions: list[Any]) -> tuple[Any, Any]:
    """Inside a dict, a named tuple of numbers is one array, unless the code names its fields."""

    def opens(record: Any) -> bool:
        names = {*record._fields, "_asdict", "_replace"}
        return record is inputs or not names.isdisjoint(State(functions, thorough=False).names)

    return dataclasses.replace(PARAMETERS, opens=opens).split(inputs)


def key_of(skeleton: Any) -> Hashable:
    """Equal for two sets of inputs only if all that has no Greek is the same."""
    if skeleton is ...:
        return None
    return State([[skeleton]]).fingerprint() or object()


def without_records(tree: Any) -> Any:
    """The same Estimates, with dicts in place of records."""
    return _ESTIMATES.split(tree)[1]
