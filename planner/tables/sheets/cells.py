"""One cell of a table. Every cell is text, and a few kinds carry more."""

import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

_MISSING = re.compile(r"|<?n[./]?a\.?>?|na[nt]|null|missing|[.?]+|[-–—]+|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
# A spreadsheet keeps this many significant digits. Any further ones are the noise of its arithmetic.
_DIGITS = 15
# East Asian keyboards have wide forms of the ASCII letters, digits and signs.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
# Three zeros are left out, as they may be thousands.
_WHOLE = re.compile(r"-?\d+(?:[.,](?:0|00|0000+)|(?:[.,]\d+)?e\+\d\d?)")


class Stored(str):
    """A cell that its file holds as a number, so that no separator in its text is in doubt."""

    value: float


class Labelled(str):
    """A cell with a value label, or one of some ordered categories. Its `code` puts it in order.

    Where several codes have one label, that is `shared`, and the cell's text has the code after it.
    """

    code: float
    shared: str


class Merged(str):
    """A cell that is merged with the one above it. It repeats a label, but must not repeat a count."""


class Uncomputed(str):
    """A formula whose value its workbook does not hold."""


def labelled(text: str, code: float, shared: str = "") -> Labelled:
    """A label with its code."""
    cell = Labelled(text)
    cell.code = code
    cell.shared = shared
    return cell


def cell_of(value: Any) -> str:
    """A value as a cell, without the spaces and invisible marks around it."""
    if isinstance(value, str):
        if isinstance(value, Labelled | Merged | Uncomputed):
            return value
        if not value.isascii():
            value = unicodedata.normalize("NFC", value).translate(_FULL_WIDTH).strip("\ufeff\u200b")
        return str(value.strip())
    if isinstance(value, Real) and not isinstance(value, bool):
        if math.isnan(value):
            return ""
        cell = Stored(f"{float(value):.{_DIGITS}g}" if isinstance(value, float) else value)
        cell.value = float(value)
        return cell
    return "" if value is None else str(value)


def plain(text: str) -> str:
    """A header or a label in the form in which two are compared."""
    return re.sub(r"[\s_-]+", "_", text.strip().lower())


def spelling(label: str) -> str:
    """What is left of a label once case, spacing, a last full stop and the decimals of a number are set aside."""
    text = " ".join(label.lower().replace("−", "-").split())
    return f"{float(text.replace(',', '.')):.{_DIGITS}g}" if _WHOLE.fullmatch(text) else text.removesuffix(".") or text


def is_among(cell: str, labels: Iterable[str]) -> bool:
    """Whether a cell is one of the labels that a user has named."""
    own = {spelling(cell), spelling(cell.shared or cell) if isinstance(cell, Labelled) else None}
    return any(spelling(label) in own for label in labels)


def is_usually_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the usual marks for no value."""
    return bool(_MISSING.fullmatch(cell))
