"""Numbers as people write them, with decimal commas and thousands separators."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.contract import Range
from planner.tables.sheets.cells import Labelled, Stored

_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,. '\u00a0\u202f’])\d{3}(\1\d{3})*")
_GROUPED_DECIMAL = re.compile(r"([1-9]\d{0,2}([,. '\u00a0\u202f’])\d{3}(?:\2\d{3})*)(?!\2)([.,])(\d+)")
_DECIMAL = re.compile(r"\d*([.,])\d+(e[+-]?\d+)?\s*%?", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[+−-]?\s*[\d.,' \u00a0\u202f’]*\d[.,]?(e[+-]?\d+)?\s*%?", re.IGNORECASE)
_SIGNS = "+−-"
_OTHER_MARK = {".": ",", ",": "."}
# A count that a spreadsheet computed may miss its whole number by this share.
_NOISE = 1e-12


def is_like_a_number(cell: str) -> bool:
    """Whether a cell is a number in some way of writing one."""
    return bool(_LIKE_A_NUMBER.fullmatch(cell))


def doubtful_mark(cell: str) -> str:
    """The comma or full stop of a cell such as 1,250, which could mark thousands or a decimal; or else nothing."""
    grouped = None if isinstance(cell, Stored) else _THOUSANDS.fullmatch(cell.lstrip(_SIGNS))
    return grouped[1] if grouped and not grouped[2] and grouped[1] in _OTHER_MARK else ""


def _decimal_mark_shown(cell: str) -> str:
    """The decimal mark that a cell shows its writer to use, if it does."""
    text = cell.lstrip(_SIGNS)
    if isinstance(cell, Stored) or doubtful_mark(cell):
        return ""
    both, grouped, decimal = (pattern.fullmatch(text) for pattern in (_GROUPED_DECIMAL, _THOUSANDS, _DECIMAL))
    if both:
        return both[3]
    if grouped:
        return _OTHER_MARK.get(grouped[1], "")
    return decimal[1] if decimal else ""


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark that some cells agree on, or nothing if they show none or both."""
    shown = {_decimal_mark_shown(cell) for cell in cells} - {""}
    return shown.pop() if len(shown) == 1 else ""


@dataclass(frozen=True)
class Notation:
    """How one column's numbers are read.

    Attributes:
        decimal: the mark that is a decimal one in a doubtful cell. If there is none, such a cell is refused.
    """

    allowed: Range
    decimal: str

    @classmethod
    def of(cls, cells: Iterable[str], allowed: Range, in_the_file: str, separator: str) -> "Notation":
        """The notation of a column's distinct cells, given the decimal mark of other columns and what parts them."""
        cells = list(cells)
        doubtful = [cell for cell in cells if doubtful_mark(cell)]
        marks = {doubtful_mark(cell) for cell in doubtful}
        shown = decimal_mark(cells)
        if len(marks) != 1:
            return cls(allowed, shown)
        (mark,) = marks
        # A fixed number of decimals would have padded the whole numbers too, and a free number would have no last 0.
        is_padded_alone = any(cell.endswith("0") for cell in doubtful) and any(cell.isdigit() for cell in cells)
        if allowed.whole and any(not cell.endswith("000") for cell in doubtful):
            # Counts are whole. But where commas part the columns and all have three decimals, they may be weighted.
            may_be_weighted = mark == "." and separator == "," and len(doubtful) == len(cells) > 1
            return cls(allowed, "" if may_be_weighted and shown != "," else _OTHER_MARK[mark])
        if shown:
            return cls(allowed, shown)
        if mark == "." and not allowed.whole and separator != ";":
            return cls(allowed, ".")
        return cls(allowed, _OTHER_MARK[mark] if is_padded_alone else in_the_file)

    def number(self, field: str, cell: str) -> float:
        """A cell's number."""
        if isinstance(cell, Stored | Labelled) and not (isinstance(cell, Labelled) and is_like_a_number(cell)):
            value = cell.value if isinstance(cell, Stored) else cell.code
            is_noisy = (
                self.allowed.whole and abs(value) < 1 / _NOISE and abs(value - round(value)) <= _NOISE * abs(value)
            )
            return checks.number(field, round(value) if is_noisy else value, self.allowed)
        text = cell.lstrip(_SIGNS)
        sign = cell[: len(cell) - len(text)]
        mark = doubtful_mark(cell)
        both = _GROUPED_DECIMAL.fullmatch(text)
        if mark and not self.decimal:
            raise InputError(f"{field}: {quote(cell)} could be thousands or a decimal. Write it without the separator.")
        if _THOUSANDS.fullmatch(text) and not (mark and mark == self.decimal):
            text = re.sub(r"\D", "", text)
        elif both:
            text = re.sub(r"\D", "", both[1]) + "." + both[4]
        elif _DECIMAL.fullmatch(text):
            text = text.replace(",", ".")
        if self.allowed.whole and re.fullmatch(r"\d+\.(0{11,}|9{11,})\d*", text):
            # This is a spreadsheet's noise, written out.
            text = str(round(float(text)))
        return checks.number(field, sign + text, self.allowed)
