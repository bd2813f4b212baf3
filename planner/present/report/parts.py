"""What a report is made of. The HTML page, the Word file and the web page each lay the same parts out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from planner.base.formats import show
from planner.present.blocks import Block

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
RECOMMENDED = "(recommended)"
RULE_HEADING = "The rule for the field"


@dataclass(frozen=True)
class Illustration:
    """A figure as PNG, with its kind and its alternative text. One of a single mark is saved, but not shown."""

    kind: str
    png: bytes
    description: str
    is_telling: bool = True


@dataclass(frozen=True)
class Opening:
    """What a reader needs first from one result. That of a plan fills one printed page.

    Attributes:
        basis: what the answer rests on, as a list under `basis_heading`.
        details: tables and remarks, under `details_heading`.
        paragraphs: the text for a protocol, and its references.
        rule, rule_figure: for a study that stops or adapts, what the field team follows. It has a page to itself.
        rule_in_a_terminal: its shorter form, which the appendix need not repeat.
    """

    answer: Sequence[str]
    title: str = ""
    warnings: Sequence[str] = ()
    basis_heading: str = ""
    basis: Sequence[str] = ()
    figure: Illustration | None = None
    details_heading: str = ""
    details: Sequence[Block] = ()
    paragraphs: Sequence[str] = ()
    rule: Sequence[Block] = ()
    rule_in_a_terminal: Sequence[Block] = ()
    rule_figure: Illustration | None = None


@dataclass(frozen=True)
class Diagnostics:
    """The rest of one result, for the appendix."""

    title: str
    figures: Sequence[Illustration]
    blocks: Sequence[Block]
    unshown: Sequence[Illustration] = ()


@dataclass(frozen=True)
class Document:
    """A whole report.

    Attributes:
        side_by_side: a table of the plans, if there are several.
        made_by: the device and the versions, in a sentence. `source` is the scenario that repeats it.
    """

    title: str
    openings: Sequence[Opening]
    side_by_side: Sequence[Block]
    appendix: Sequence[Diagnostics]
    made_by: str
    source: str


def cell_text(value: Any) -> str:
    """A value in a table, with a true minus sign and a power of ten in place of the e that programs write."""
    if not isinstance(value, float):
        return show(value)
    digits, _, exponent = show(value).replace("inf", "∞").partition("e")
    text = f"{digits} × 10{str(int(exponent)).translate(_RAISED)}" if exponent else digits
    return text if text == "-" else text.replace("-", "−")


def is_recommended(row: Sequence[Any]) -> bool:
    """Whether a row of a table is that of a recommended method."""
    return isinstance(row[0], str) and row[0].endswith(RECOMMENDED)
