"""Numbers, names and tables of keywords, as users write them."""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from planner.base import size_limits
from planner.base.errors import InputError, quote, unknown
from planner.base.ranges import Range
from planner.base.values import Array, as_meant

ANY = Range()
BLANK = "none"
_MOST_LENGTHS_SHOWN = 6


def _from_text(text: str, percent: bool) -> float | None:
    """The number that some text states, if any."""
    # A minus sign that was pasted from a document is not a hyphen.
    text = text.strip().replace("−", "-")
    if text.endswith("%") and percent:
        # Moving the exponent, unlike dividing by 100, gives exactly the number that the decimal would have given.
        text = text.removesuffix("%").strip() + "e-2"
    try:
        return float(text)
    except ValueError:
        return None


def number(field: str, value: object, allowed: Range = ANY, *, percent: bool = False) -> float:
    """A finite number within a range, which may be text. With `percent`, or a range up to 1, it may end in %."""
    found = as_meant(value).item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value
    if isinstance(found, str):
        found = _from_text(found, percent or allowed.high <= 1)
    if isinstance(found, bool) or not isinstance(found, int | float | Decimal | Fraction):
        raise InputError(f"{field}: got {quote(value)}; expected {allowed}.")
    size: Any = abs(found)
    if size > size_limits.LARGEST_NUMBER and size != math.inf:
        raise InputError(f"{field}: got {quote(value)}; no number may be larger than {size_limits.LARGEST_NUMBER:g}.")
    if not (math.isfinite(found) and allowed.holds(float(found))):
        hint = ""
        looks_like_percentage = allowed.high == 1 and 2 <= found < 100
        if looks_like_percentage:
            hint = f" For {quote(float(found))}%, write {quote(float(found) / 100)}."
        raise InputError(f"{field}: got {quote(value)}; expected {allowed}.{hint}")
    # Adding zero turns -0.0 into 0.0.
    return float(found) + 0.0


def is_list(value: object) -> bool:
    """Whether a value is a list, a tuple, a range or an array of some kind."""
    return isinstance(value, list | tuple | range) or (not is_table(value) and len(getattr(value, "shape", ())) > 0)


def is_table(value: object) -> bool:
    """Whether a value holds keywords."""
    return isinstance(value, Mapping)


def number_list(field: str, values: Any, allowed: Range, most: int = size_limits.CELLS) -> Array:
    """A non-empty list of numbers within a range."""
    if not is_list(values) or len(values) == 0:
        raise InputError(f"{field}: got {quote(values)}; expected a list of at least one number.")
    size_limits.require_within(len(values), most, f"{field}, length", "Use fewer values.")
    # A numeric array is checked at once. Only one that fails is gone through, to name the entry at fault.
    if getattr(values, "ndim", 0) == 1 and np.asarray(values).dtype.kind in "iuf":
        array = np.asarray(as_meant(values), float)
        with np.errstate(invalid="ignore"):
            if (allowed.holds(array) & (np.abs(array) <= size_limits.LARGEST_NUMBER)).all():
                return np.asarray(array + 0.0)
    return np.array([number(f"{field}, entry {place}", value, allowed) for place, value in enumerate(values, 1)])


def is_blank(value: object) -> bool:
    """Whether an entry of a list is left out. TOML has no None, so a word serves too."""
    if isinstance(value, str):
        return value.strip().lower() in (BLANK, "-")
    return value is None or (isinstance(value, float) and math.isnan(value))


def list_with_blanks(field: str, values: Any, allowed: Range) -> Array:
    """A non-empty list of numbers within a range, with NaN for each entry that is left out."""
    if not is_list(values):
        return number_list(field, values, allowed)
    filled = number_list(field, [allowed.low if is_blank(x) else x for x in values], allowed, size_limits.ENTRIES)
    return np.where([is_blank(each) for each in values], np.nan, filled)


def number_rows(field: str, values: Any, allowed: Range) -> Array:
    """A table of numbers, from a list of rows. A plain list is a single column."""
    values = values.to_numpy() if hasattr(values, "to_numpy") else values
    if not (is_list(values) and len(values) and is_list(values[0])):
        return number_list(field, values, allowed, size_limits.ENTRIES)[:, None]
    size_limits.require_within(len(values), size_limits.ENTRIES, f"{field}, rows", "Use fewer.")
    rows = {
        f"row {place}": number_list(f"{field}, row {place}", row, allowed, size_limits.COLUMNS)
        for place, row in enumerate(values, 1)
    }
    require_one_length(f"{field}: the rows", {name: len(row) for name, row in rows.items()})
    return np.array(list(rows.values()))


def require_one_length(what: str, lengths: Mapping[str, int]) -> int:
    """The length that some lists share, or 1 if there are none."""
    if len(set(lengths.values())) > 1:
        shown = list(lengths.items())
        if len(shown) > _MOST_LENGTHS_SHOWN:
            one_of_each_length = {length: name for name, length in shown}
            shown = [(name, length) for length, name in one_of_each_length.items()]
        raise InputError(f"{what} must be of one length, but {', '.join(f'{name} has {n}' for name, n in shown)}.")
    return max(lengths.values(), default=1)


def table(field: str, value: object, keys: Iterable[str] | None = None) -> Mapping[str, Any]:
    """A table of keywords, all of them among `keys` if those are given."""
    if not isinstance(value, Mapping):
        raise InputError(f"{field}: got {quote(value)}; expected a table of names and values.")
    if keys is not None:
        keys = list(keys)
        for key in value:
            if key not in keys:
                raise unknown(field, key, keys)
    return value
