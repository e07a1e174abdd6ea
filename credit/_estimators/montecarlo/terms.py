"""All that a recording freezes, which is therefore all that decides whether it can be reused."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..problem import Cashflows, Layer, MarketOf
from .copula import Copula


@dataclass(frozen=True, eq=False)
class Terms:
    """What a payoff knows besides its inputs. Equal terms hold the same numbers in every field.

    A payoff is built from its terms alone, so it cannot freeze a number that is not compared.
    """

    ranks: tuple[int, ...]
    cashflows: Cashflows  # a flat spread is 1 here, and its level is the input "spread"
    hazard_times: NDArray[np.float64]  # of the segments that start before protection ends
    discount_times: NDArray[np.float64]
    market: MarketOf
    copula: Copula
    widest: float  # the most that the input "date_width" can be
    rank_width: float | None  # None for no blending
    narrows: bool  # whether some pairs move so closely that their blend must be narrower
    conditions: bool
    jumps_to_default: bool  # in place of the value and the legs
    constants: tuple[tuple[str, float], ...]  # those of "spread" and "date_width" that are frozen
    layer: Layer | None = None
    retires: bool = False  # whether recoveries can reach that tranche

    @cached_property
    def _key(self) -> Hashable:
        return _by_value(self)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Terms) and self._key == other._key


def _by_value(item: object) -> Hashable:
    if isinstance(item, np.ndarray):
        return item.shape, item.dtype.char, item.tobytes()
    if fields := getattr(item, "__dataclass_fields__", None):
        return tuple([_by_value(getattr(item, name)) for name in fields])
    return item
