"""Intervals that are built on the host. Their limits join the rows, from which a kernel then only reads them."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planner.base.values import Array, Number, Values
from planner.compute.columns import Columns, distinct, row_count, take
from planner.contract import Construction, Range

LOWER = "(lower)"
UPPER = "(upper)"
# Stand-in limits are this share past a threshold, or short of it, which is more than any tie is forgiven.
_CLEARLY = 1e-6
_MOST_KEPT = 200_000


def read_limits(row: Columns, settings: Mapping[str, Any]) -> dict[str, Number]:
    """The limits that were built for a row."""
    return {"lower": row[LOWER], "upper": row[UPPER]}


def is_within_reach(construction: Construction, rows: Columns) -> Array:
    """Whether the interval is built for each row's design."""
    if construction.reach is None:
        return np.ones(row_count(rows), bool)
    return np.asarray(construction.reach.holds(Values(rows)), bool)


def _for_each_row(construction: Construction, rows: Columns, find: Callable[[Columns], Any]) -> dict[str, Array]:
    """Two limits for each row, found once for each distinct one. They are NaN where the design is out of reach."""
    first, which = distinct(list(rows.values()), row_count(rows))
    some = take(rows, first)
    found = np.full((2, len(first)), np.nan)
    reached = is_within_reach(construction, some)
    if reached.any():
        with np.errstate(all="ignore"):
            found[:, reached] = find(take(some, reached))
    return {LOWER: found[0, which], UPPER: found[1, which]}


@dataclass(frozen=True, eq=False)
class BuiltLimits:
    """An interval's limits at each of some rows, cut to its measure's range."""

    construction: Construction
    allowed: Range
    priors: Mapping[str, Any]
    # A search or a proof comes back to the same outcomes many times.
    _kept: dict[Hashable, dict[bytes, Array]] = field(default_factory=dict, init=False)

    def __call__(self, rows: Columns, alpha: float) -> dict[str, Array]:
        kept = self._kept.setdefault((alpha, *rows), {})
        if len(kept) > _MOST_KEPT:
            kept.clear()

        def find(some: Columns) -> Array:
            keys = [row.tobytes() for row in np.column_stack([x.reshape(len(x), -1) for x in some.values()])]
            new = [place for place, key in enumerate(keys) if key not in kept]
            if new:
                found = self.construction.limits(Values(take(some, new)), alpha, self.priors)
                kept.update(zip((keys[place] for place in new), np.transpose(found), strict=True))
            return np.array([kept[key] for key in keys]).T.clip(self.allowed.low, self.allowed.high)

        return _for_each_row(self.construction, rows, find)


@dataclass(frozen=True, eq=False)
class BuiltSides:
    """Stand-in limits: the lower is `above` a threshold, and the upper `below` another, where the real one is."""

    construction: Construction
    above: float | None
    below: float | None

    def __call__(self, rows: Columns, alpha: float) -> dict[str, Array]:
        clears = self.construction.clears
        assert clears

        def stand_in(some: Columns, threshold: float | None, direction: int) -> Array:
            if threshold is None:
                return np.full(row_count(some), -direction * np.inf)
            step = direction * _CLEARLY * (1 + abs(threshold))
            return threshold + np.where(clears(Values(some), threshold, alpha, direction), step, -step)

        return _for_each_row(
            self.construction, rows, lambda some: (stand_in(some, self.above, 1), stand_in(some, self.below, -1))
        )
