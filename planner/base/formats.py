"""Numbers and designs as a reader wants them, and as JSON can hold them."""

import math
import os
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from planner.base.values import as_meant

_MOST_ITEMS_SHOWN = 12
_THOUSANDS_MARKED_FROM = 10_000
# A float holds every whole number up to about 9e15, and so every hundredth up to about 9e13.
_LARGEST_IN_FULL = 1e15
_LARGEST_WITH_DECIMALS = 1e12
# A value closer to 1 than this is taken for 1 with an error of rounding.
_ROUNDING_OF_ONE = 1e-10
# An error under this share of its value, or of 1 where the value is 0, comes from rounding and the omitted mass alone.
DUST = 1e-9
# An area or a time under this is where a search stopped on its way to 0.
_NEXT_TO_NOTHING = 1e-9


def size_of_table(rows: Any) -> str:
    """What stands for a table that is too large to show."""
    return f"{len(rows):,} rows of {len(rows[0]):,}"


def show(value: Any, digits: int = 4) -> str:
    """A value as a reader wants it: a few significant digits, with a dash for undefined."""
    if isinstance(value, list | tuple):
        if len(value) > _MOST_ITEMS_SHOWN and isinstance(value[0], list | tuple):
            return size_of_table(value)
        # Commas part the items, so they cannot also mark thousands.
        first = value[:_MOST_ITEMS_SHOWN]
        shown = [item if isinstance(item, str) else show(item, digits).replace(",", "") for item in first]
        if len(value) > _MOST_ITEMS_SHOWN:
            shown.append("...")
        return f"[{', '.join(shown)}]"
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {show(item, digits)}" for name, item in value.items())
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, str | bool):
        return str(value)
    if abs(value) < _LARGEST_IN_FULL and (abs(value) >= 10**digits or value == round(value)):
        return f"{round(value):,}" if abs(value) >= _THOUSANDS_MARKED_FROM else str(round(value))
    text = f"{value:.{digits}g}"
    if text == "1" and 1 - value > _ROUNDING_OF_ONE:
        # A limit of 0.99997 must not read as 1.
        return show(value, digits + 3)
    return text


def plain(value: Any) -> Any:
    """A value as strict JSON can hold it: None for undefined, and "inf" or "-inf" for unbounded."""
    if isinstance(value, os.PathLike):
        return str(value)
    if hasattr(value, "tolist"):
        value = as_meant(value).tolist()
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "name", str(value))


def design_text(design: Mapping[str, Any] | None) -> str:
    """A design in one line."""
    return "none" if design is None else ", ".join(f"{name} = {size_text(value)}" for name, value in design.items())


def size_text(value: Any) -> str:
    """A design variable's value. One that has few digits keeps them all, as a rule's constant must."""
    if isinstance(value, float) and 0 < value < _NEXT_TO_NOTHING:
        return "almost 0"
    is_short = isinstance(value, float) and 1 <= value < 100 and round(value, 2) != value == round(value, 6)
    return f"{value:.8g}" if is_short else amount(value)


def amount(value: Any) -> str:
    """A size or a cost, to two decimals."""
    if isinstance(value, Mapping):
        return show(value["each"])
    if isinstance(value, float) and 1 <= value < _LARGEST_WITH_DECIMALS:
        return f"{value:,.2f}".removesuffix(".00")
    return show(value)


def read_needed(lower: float, upper: float, beneficial: bool) -> tuple[str, str]:
    """An interval for a number needed to treat in words, in two halves: "benefit 8 to ∞", "to harm 25"."""
    if_negative, if_positive = ("harm", "benefit") if beneficial else ("benefit", "harm")
    lower_size, upper_size = (show(abs(limit), 3).replace("inf", "∞") for limit in (lower, upper))
    if lower > 0 > upper:
        # The interval of the difference holds 0, so that of its reciprocal passes through infinity.
        ends = {if_negative: upper_size, if_positive: lower_size}
        return f"benefit {ends['benefit']} to ∞", f"to harm {ends['harm']}"
    if lower > 0:
        return f"{if_positive} {lower_size}", f"to {upper_size}"
    return f"{if_negative} {upper_size}", f"to {lower_size}"


def at_most(bound: float, least: float = 1e-12) -> str:
    """A bound to one digit. It is rounded up, and never under `least`, so that it stays true."""
    size = max(bound, least)
    unit = 10.0 ** math.floor(math.log10(size))
    return format(Decimal(show(math.ceil(round(size / unit, 9)) * unit, 1)), "f")


def without_dust(error: float, value: float) -> float:
    """The error of a value, or 0 if it is too small to mean anything."""
    return 0.0 if abs(error) < DUST * (abs(value) or 1) else error


def how_proven(error: float) -> str:
    """How near to a probability its proven bound is, for a column headed "proven"."""
    return "yes" if error < DUST else f"to {at_most(error)}"
