"""The numbers that a variable or a measure can take."""

import math
from dataclasses import dataclass
from typing import Any, overload

import jax
import numpy as np

from planner.base.values import Array


@dataclass(frozen=True)
class Range:
    """The numbers that a variable or a measure can take.

    Attributes:
        low: the lower end.
        high: the upper end.
        whole: whether only whole numbers belong to it.
        open_low: whether the lower end itself is left out.
        open_high: whether the upper end itself is left out.

    Examples:
        >>> print(Range(0, 1, open_low=True))
        a number, above 0 and at most 1
    """

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    open_low: bool = False
    open_high: bool = False

    @overload
    def holds(self, value: float) -> bool: ...

    @overload
    def holds(self, value: Array) -> Array: ...

    @overload
    def holds(self, value: jax.Array) -> jax.Array: ...

    def holds(self, value: Any) -> Any:
        """Test whether values are in the range.

        Args:
            value: a number, or an array of them.

        Returns:
            True or False for each.

        Examples:
            >>> Range(1, whole=True).holds(2.5)
            False
        """
        above = value > self.low if self.open_low else value >= self.low
        below = value < self.high if self.open_high else value <= self.high
        return above & below & (value % 1 == 0 if self.whole else True)

    def __str__(self) -> str:
        kind = "a whole number" if self.whole else "a number"
        if math.isfinite(self.low) and math.isfinite(self.high) and not (self.open_low or self.open_high):
            return f"{kind} from {self.low:g} to {self.high:g}"
        ends = []
        if math.isfinite(self.low):
            ends.append(f"above {self.low:g}" if self.open_low else f"at least {self.low:g}")
        if math.isfinite(self.high):
            ends.append(f"below {self.high:g}" if self.open_high else f"at most {self.high:g}")
        return f"{kind}, {' and '.join(ends)}" if ends else kind


def across(allowed: Range, places: Array) -> Array:
    """The values of a range at some places on the real line: by the logistic map, or a log towards an open side."""
    has_low = math.isfinite(allowed.low)
    has_high = math.isfinite(allowed.high)
    if has_low and has_high:
        return np.asarray(allowed.low + (allowed.high - allowed.low) / (1 + np.exp(-places)))
    if has_low:
        return np.asarray(allowed.low + np.exp(places))
    return np.asarray(allowed.high - np.exp(-places) if has_high else np.sinh(places))
