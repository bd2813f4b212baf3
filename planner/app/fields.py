"""One input of a form, and the way from what is typed there to a scenario's value and back."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Literal

from planner.base.checks import ANY, BLANK, is_blank
from planner.base.errors import InputError
from planner.base.formats import plain
from planner.base.toml import as_toml
from planner.contract import Range
from planner.inputs.axes import ROUNDED_SHARES
from planner.inputs.notation import read_value
from planner.present.captions import PERCENT, POINTS

Path = tuple[str, ...]
Kind = Literal["number", "guess", "size", "steps", "data", "notation", "text", "source", "one", "several", "check"]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_RANGE = re.compile(r"(\S+?)(?:\s+to\s+|\s*[–:]\s*|(?<=[\d%])\s*-\s*)(\S+?)(?:(?:\s+by\s+|:)(\S+))?")
_NOTATION = re.compile(r"[\[{]|[a-z-]+ ?\(", re.IGNORECASE)
_LONGEST_RANGE = 100


@dataclass(frozen=True)
class Field:
    """One input, and the place of its value in a scenario's section.

    Attributes:
        kind: a `number`; a `guess`, which may also be a range, a list or a distribution; a `size`, whose range is a
            pair of bounds; `steps`, whose range needs a step; `data`; the command line's `notation`; a line of `text`,
            or a scenario's `source`; a choice of `one` or of `several` of the `choices`; or a box to `check`.
        path: where its value goes. A choice that only shapes the form has none. `negated` gets minus the value.
        unit: what stands beside it. In percent or percentage points, what is typed is a hundred times the value.
        shape, are_shares: that of its variable, and whether its entries must add up to 1.
        has_blanks: whether an entry of its list may be the word "none".
        is_high: whether a value under 1% can only be a slip, as for a power or a confidence level.
        reshapes: whether the other fields depend on it.
        if_empty: its value when nothing is typed, if it then has one.
    """

    name: str
    label: str
    kind: Kind = "number"
    path: Path = ()
    negated: Path = ()
    group: str = ""
    help: str = ""
    unit: str = ""
    allowed: Range = ANY
    shape: str = "scalar"
    are_shares: bool = False
    has_blanks: bool = False
    default: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)
    is_needed: bool = False
    is_more: bool = False
    is_high: bool = False
    reshapes: bool = False
    if_empty: Any = None

    @property
    def factor(self) -> int:
        """What is typed, over the value."""
        return 100 if self.unit in (PERCENT, POINTS) else 1

    def entry(self, values: Mapping[str, Any]) -> Any:
        """What it holds in a form: text, a list of choices, or whether it is ticked."""
        found = values.get(self.name)
        if self.kind == "check":
            return found is True
        if self.kind == "several":
            return [each for each in self.choices if isinstance(found, list) and each in found]
        if not isinstance(found, str) or (self.kind == "one" and found not in self.choices):
            return self.default
        # Half of a character can come from a browser, and no file can hold it.
        return found.encode(errors="replace").decode()


class FieldError(InputError):
    """Bad input in known fields, with a message for each by its name."""

    def __init__(self, messages: Mapping[str, str]) -> None:
        super().__init__(next(iter(messages.values())))
        self.messages = dict(messages)


def _digits(value: Decimal) -> str:
    return format(value.normalize(), "f")


class _Reader:
    """The reading of one field, with remarks on whatever could have been meant otherwise."""

    def __init__(self, of: Field) -> None:
        self.field = of
        self.remarks: list[str] = []

    def number(self, text: str) -> int | float:
        of = self.field
        typed = text.strip().removeprefix("±").strip()
        has_sign = of.factor > 1 and typed.endswith("%")
        typed = typed.removesuffix("%").strip() if has_sign else typed
        if _THOUSANDS.fullmatch(typed):
            self.remarks.append(f"{typed} is read as {typed.replace(',', '')}.")
            typed = typed.replace(",", "")
        if not _NUMBER.fullmatch(typed):
            advice = " Use a point for decimals." if re.fullmatch(r"-?\d+,\d+", typed) else ""
            raise InputError(f"“{text.strip()[:_LONGEST_RANGE]}” is not a number.{advice}")
        shown = Decimal(typed)
        value = float(shown / of.factor)
        if not (math.isfinite(value) and of.allowed.holds(value)):
            scaled = replace(of.allowed, low=of.allowed.low * of.factor, high=of.allowed.high * of.factor)
            raise InputError(f"Enter {scaled}.")
        if of.factor > 1 and not has_sign and 0 < abs(shown) < 1:
            meant = _digits(shown * 100)
            if of.is_high:
                raise InputError(f"This is in percent. For {meant}%, enter {meant}.")
            unit = of.unit if of.unit == PERCENT else f" {of.unit}"
            self.remarks.append(f"This is read as {_digits(shown)}{unit}. For {meant}{unit}, enter {meant}.")
        return int(value) if value.is_integer() else value

    def numbers(self, text: str) -> list[Any]:
        is_list = self.field.shape in ("vector", "table")
        # A space alone can mark thousands, so it parts numbers only where there must be several.
        parts = re.split(r"\s*;\s*|,\s+|\s+" if is_list else r"\s*;\s*|,\s+", text.strip(" ,;"))
        found: list[str] = []
        for part in parts:
            if is_list and _THOUSANDS.fullmatch(part):
                raise InputError(f"“{part}” could be one number or several. Put a space after each comma of a list.")
            has_no_decimal_comma = part.count(",") > 1 or self.field.allowed.whole
            found += part.split(",") if has_no_decimal_comma and not _THOUSANDS.fullmatch(part) else [part]
        return [BLANK if self.field.has_blanks and is_blank(each) else self.number(each) for each in found]

    def _range(self, ends: Sequence[str]) -> dict[str, Any]:
        """A range from its ends, and its step if it has one."""
        of = self.field
        if of.shape in ("vector", "table"):
            raise InputError("This takes a list of numbers, and not a range.")
        # A percent sign after one end serves both.
        sign = "%" if of.factor > 1 and any("%" in end for end in ends) else ""
        low, high, *step = (self.number(end if "%" in end else end + sign) for end in ends)
        if low > high:
            raise InputError("Put the lesser end first.")
        if of.kind == "size":
            return {"min": low, "max": high} | ({"step": step[0]} if step else {})
        if of.kind == "steps" and not step:
            raise InputError(f"Give the step too, as in “{ends[0]} to {ends[1]} by 5”, or list the values with commas.")
        return {"from": low, "to": high, "step": step[0]} if step else {"between": [low, high]}

    def value(self, text: str) -> Any:
        of = self.field
        if of.kind == "number":
            return self.number(text)
        if of.kind == "notation" or _NOTATION.match(text):
            if of.factor > 1:
                self.remarks.append("In this notation the numbers are fractions, and not percentages.")
            return plain(read_value(of.label, text))
        text = re.sub(r"\s+%", "%", text)
        ends = _RANGE.fullmatch(text) if of.kind != "data" and len(text) < _LONGEST_RANGE else None
        if ends:
            return self._range(list(filter(None, ends.groups())))
        found: Any = self.numbers(text.replace(";", " ") if of.shape == "table" else text)
        if of.shape == "table" and ";" in text:
            found = [_Reader(of).numbers(row) for row in text.split(";") if row.strip()]
        if len(found) == 1 and of.shape in ("scalar", "either"):
            return found[0]
        if of.kind == "size" and of.shape == "scalar":
            raise InputError("Give one number, or bounds such as 20 to 200.")
        if of.are_shares and of.shape == "vector" and abs(sum(found) - 1) > ROUNDED_SHARES:
            raise InputError(f"These add up to {of.factor * sum(found):.6g}, and must add up to {of.factor}.")
        return found if of.kind == "data" or of.shape == "scalar" else {"each": found}


def read(of: Field, entry: Any) -> tuple[Any, str]:
    """The value in a field, which is None if it is empty, and any remark on how it was read."""
    if isinstance(entry, str):
        entry = entry.strip()
    if not entry or of.kind in ("text", "source", "one", "several", "check"):
        return entry or of.if_empty, ""
    reader = _Reader(of)
    return reader.value(entry.replace("−", "-")), " ".join(dict.fromkeys(reader.remarks))


def typed(of: Field, value: Any) -> Any:
    """A scenario's value as it would be typed into a field."""
    if value is None and of.has_blanks:
        return BLANK
    if value == of.if_empty:
        return ""
    if of.kind in ("text", "one", "several", "check"):
        return str(value) if of.kind in ("text", "one") else value
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = _digits(Decimal(repr(value)) * of.factor)
        # The sign shows that so small a percentage is meant.
        return f"{text}%" if of.factor > 1 and 0 < abs(value) < 0.01 else text
    if isinstance(value, dict) and list(value) == ["each"] and of.shape != "scalar":
        value = value["each"]
    elif isinstance(value, list) and of.shape != "scalar" and of.kind != "data":
        return as_toml(value)
    if isinstance(value, list) and not any(isinstance(item, dict) for item in value):
        has_rows = any(isinstance(item, list) for item in value)
        return ("; " if has_rows else ", ").join(typed(replace(of, kind="data"), item) for item in value)
    if not isinstance(value, dict):
        return value if isinstance(value, str) else as_toml(value)
    keys = list(value)
    if keys == ["between"] and isinstance(value["between"], list):
        return " to ".join(typed(of, end) for end in value["between"])
    if keys in (["from", "to", "step"], ["min", "max", "step"], ["min", "max"]) and of.kind != "notation":
        low, high, *step = (typed(of, each) for each in value.values())
        return f"{low} to {high}" + (f" by {step[0]}" if step else "")
    if len(keys) == 1 and isinstance(value[keys[0]], list) and re.fullmatch("[a-z-]+", keys[0]):
        return f"{keys[0]}({as_toml(value[keys[0]])[1:-1]})"
    return as_toml(value)
