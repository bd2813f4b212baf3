"""A study's rule as a table that a field team can follow without the planner."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from planner.base.values import Array
from planner.contract import Stopping
from planner.likelihood.boundary import Boundary, TooLongError, boundary_of
from planner.likelihood.looks import Table


@dataclass(frozen=True)
class FieldRule:
    """The rule of one design.

    Attributes:
        instruction: the model's own, with its blanks still to be filled.
        table: for a stopping rule, a row for each stretch of its endings, from `found_min` to `found_max` and from
            `screened_min` to `screened_max`. It is empty if the rule is too long to list. For a second stage it is the
            model's own table.
        is_mirrored: whether cases and noncases count alike, so that `found` is the fewer of the two.
        looks: a rule of looks. The table then has a row for each.
    """

    design: Mapping[str, Any]
    instruction: str
    table: pd.DataFrame
    boundary: Boundary | None = None
    is_mirrored: bool = False
    looks: Table | None = None


def _is_mirrored(boundary: Boundary) -> bool:
    def as_set(found: Array) -> Array:
        return np.sort(boundary.screened * (boundary.screened.max() + 1) + found)

    return bool(np.array_equal(as_set(boundary.found), as_set(boundary.screened - boundary.found)))


def _stretches(screened: Array, found: Array) -> pd.DataFrame:
    """Some endings, with successive looks as one stretch, and successive counts with one stretch as one row."""
    order = np.lexsort((screened, found))
    screened = screened[order].astype(int)
    found = found[order].astype(int)
    between_looks = np.gcd.reduce(screened)
    starts = np.flatnonzero((np.diff(found, prepend=-1) != 0) | (np.diff(screened, prepend=0) != between_looks))
    each = zip(found[starts], screened[starts], screened[np.append(starts[1:], len(found)) - 1], strict=True)
    rows = []
    for (first, last, _), run in groupby(enumerate(each), lambda row: (row[1][1], row[1][2], row[1][0] - row[0])):
        counts = [count for _, (count, _, _) in run]
        rows.append((counts[0], counts[-1], first, last))
    return pd.DataFrame(rows, columns=["found_min", "found_max", "screened_min", "screened_max"])


def of_stopping(rule: Stopping, design: Mapping[str, Any]) -> FieldRule:
    """The table of a stopping rule at one design."""
    try:
        boundary = boundary_of(rule, design)
    except TooLongError:
        return FieldRule(design, rule.instruction, pd.DataFrame())
    # A fixed size is its own mirror image too, but reads better as it is.
    is_mirrored = _is_mirrored(boundary) and np.ptp(boundary.screened) > 0
    listed = 2 * boundary.found <= boundary.screened if is_mirrored else slice(None)
    table = _stretches(boundary.screened[listed], boundary.found[listed])
    return FieldRule(design, rule.instruction, table, boundary, bool(is_mirrored))
