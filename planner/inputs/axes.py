"""One variable's values in a grid: a number, a list, a range, or a vector."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from planner.base import checks, size_limits
from planner.base.errors import InputError, quote, unknown
from planner.base.values import Array
from planner.contract import POSITIVE, Range, Variable

_RANGE_KEYS = ("from", "to", "points", "step", "scale")
# Shares may miss a sum of 1 by this much, as three of 0.33 do. The second term keeps exactly that case inside.
ROUNDED_SHARES = 0.01 + 1e-12
# A sum this close to 1 is 1 with an error of rounding, and its shares are left as they were typed.
_ROUNDING_OF_SUM = 1e-14
# In binary, 0.3 / 0.1 is just under 3. This part of a step keeps the last value of such a range.
_ROUNDING_OF_STEPS = 1e-9
# A range's values keep this many digits after their first, which is two fewer than a float holds.
_DIGITS_KEPT = 13
_LARGEST_EXPONENT = 300


def _is_vector(value: object) -> bool:
    return isinstance(value, Mapping) and "each" in value


def read_axis(field: str, variable: Variable, value: Any) -> Array:
    """The values along an axis, each once. A vector is a row."""
    vectors = [value] if _is_vector(value) else value
    if isinstance(vectors, list | tuple) and vectors and all(map(_is_vector, vectors)):
        return _vectors(field, variable, vectors)
    if variable.shape in ("vector", "table"):
        raise InputError(
            f'{field}: got {quote(value)}; expected one {variable.shape}, written {{"each": [...]}}, or each(...) on '
            "the command line and the page."
        )
    if isinstance(value, Mapping):
        values = checks.number_list(field, _range(field, variable.range, value), variable.range)
    elif checks.is_list(value):
        values = checks.number_list(field, value, variable.range)
    else:
        return np.array([checks.number(field, value, variable.range)])
    _, first_places = np.unique(values, return_index=True)
    return np.asarray(values[np.sort(first_places)])


def _vectors(field: str, variable: Variable, values: Any) -> Array:
    if variable.shape == "scalar":
        raise InputError(f"{field}: got a vector; expected {variable.range}, or a list of them for a grid.")
    each = [checks.table(field, value, ["each"])["each"] for value in values]
    read = checks.number_rows if variable.shape == "table" else partial(checks.number_list, most=size_limits.ENTRIES)
    if variable.has_blanks:
        read = checks.list_with_blanks
    rows = [read(f"{field}.each", row, variable.range) for row in each]
    if len({row.shape for row in rows}) > 1:
        raise InputError(f"{field}: the vectors along one axis must be of one length.")
    if variable.shares:
        rows = [_as_shares(field, row) for row in rows]
    distinct = {row.tobytes(): row for row in rows}
    return np.array(list(distinct.values()))


def _as_shares(field: str, values: Array) -> Array:
    """Shares that add up to 1. Rounded ones, such as three of 0.33, are scaled to do so."""
    total = float(values.sum())
    if abs(total - 1) > ROUNDED_SHARES:
        raise InputError(f"{field}: got {quote(values)}, which add up to {total:.6g}; expected a sum of 1.")
    return values if abs(total - 1) < _ROUNDING_OF_SUM else values / total


def _range(field: str, allowed: Range, given: Mapping[str, Any]) -> Array:
    """The values of a range, written with from, to, and either points or step."""
    checks.table(field, given, (*_RANGE_KEYS, "each"))
    if not {"from", "to"} <= given.keys() or ("points" in given) == ("step" in given):
        raise InputError(f"{field}: got {quote(given)}; a range needs from, to, and either points or step.")
    first, last = (checks.number(f"{field}.{end}", given[end], allowed) for end in ("from", "to"))
    scale = given.get("scale", "linear")
    if scale not in ("linear", "log"):
        raise unknown(f"{field}.scale", scale, ("linear", "log"))
    if first > last:
        raise InputError(f"{field}: from is {quote(first)} and to is {quote(last)}; from must not be the larger.")
    if scale == "log" and (first <= 0 or "step" in given):
        raise InputError(f"{field}: a range on the log scale needs points, and ends above 0.")
    if "step" in given:
        step = checks.number(f"{field}.step", given["step"], Range(1, whole=True) if allowed.whole else POSITIVE)
        points = np.floor((last - first) / step + _ROUNDING_OF_STEPS) + 1
        size_limits.require_within(points, size_limits.CELLS, f"{field}, values", "Use a larger step.")
        values = np.minimum(first + step * np.arange(points), last)
    else:
        points = checks.number(f"{field}.points", given["points"], Range(1 if first == last else 2, whole=True))
        size_limits.require_within(points, size_limits.CELLS, f"{field}.points", "Use fewer.")
        spaced = np.geomspace if scale == "log" else np.linspace
        values = spaced(first, last, int(points))
    if allowed.whole:
        return np.asarray(np.round(values))
    return _as_typed(values, first, last, scale)


def _as_typed(values: Array, first: float, last: float, scale: str) -> Array:
    """A range's values, rounded so that the third of 0.1, 0.2, ... equals 0.3 and a user can select it."""
    size = values if scale == "log" else max(abs(first), abs(last), math.ulp(0))
    unit = 10.0 ** np.clip(_DIGITS_KEPT - np.floor(np.log10(size)), 0, _LARGEST_EXPONENT)
    rounded = np.clip(np.round(values * unit) / unit, first, last)
    return np.asarray(np.concatenate([[first], rounded[1:]]))
