"""Paragraphs, tables and headings, and their forms as plain text and as HTML."""

import html
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from planner.base.formats import show

if TYPE_CHECKING:
    from rich.table import Table as RichTable


@dataclass(frozen=True)
class Table:
    """A table of values for reading."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Heading:
    """The title of a page (level 1) or of a part of it (level 2)."""

    text: str
    level: int


Block = str | Table | Heading

# Text from a file must not be able to steer the terminal.
_CONTROLS = dict.fromkeys([*range(9), *range(11, 32), *range(127, 160)], "\ufffd")
_UNDERLINES = {1: "=", 2: "-"}

# These widths are in characters. A long column of words wraps, and then counts for the lesser width.
_NARROWEST_PAGE = 60
_WIDEST_PAGE = 120
_LONGEST_UNWRAPPED = 34
_WRAPPED_WIDTH = 26
_COLUMN_GAP = 2


def _for_terminal(table: Table) -> tuple["RichTable", int]:
    """A table for Rich to print, and the width that it needs if no number is to be cut short."""
    from rich import box
    from rich.table import Table as RichTable
    from rich.text import Text

    laid_out = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), safe_box=True)
    cells = [[show(value) for value in row] for row in table.rows]
    width = 0
    for place, header in enumerate(table.headers):
        is_words = all(isinstance(row[place], str) for row in table.rows)
        longest = max(len(text) for text in [header, *(row[place] for row in cells)])
        wraps = is_words and longest > _LONGEST_UNWRAPPED
        laid_out.add_column(Text(header), justify="left" if is_words else "right", no_wrap=not wraps)
        width += _COLUMN_GAP + (_WRAPPED_WIDTH if wraps else longest)
    for row in cells:
        laid_out.add_row(*map(Text, row))
    return laid_out, width


def as_text(blocks: Iterable[Block]) -> str:
    """Paragraphs and tables as plain text. Nothing in them is read as markup, and no number is cut short."""
    from rich.console import Console
    from rich.text import Text

    console = Console(color_system=None, force_jupyter=False, highlight=False)
    page_width = min(max(console.width, _NARROWEST_PAGE), _WIDEST_PAGE)
    # Rich writes to its file even while it captures, which fails on a full disk. Its encoding decides the rules.
    console.file = io.TextIOWrapper(io.BytesIO(), console.encoding)
    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            underline = _UNDERLINES[block.level] * min(len(block.text), page_width)
            parts.append(f"{block.text}\n{underline}")
            continue
        console.width = page_width
        with console.capture() as captured:
            console.print(Text(block if isinstance(block, str) else block.title))
            if isinstance(block, Table):
                table, table_width = _for_terminal(block)
                console.width = max(page_width, table_width)
                console.print(table)
        parts.append("\n".join(line.rstrip() for line in captured.get().strip("\n").splitlines()))
    return "\n\n".join(parts).translate(_CONTROLS)


def as_html(blocks: Iterable[Block]) -> str:
    """Paragraphs and tables as HTML, with all text escaped."""
    parts = []
    for block in blocks:
        if isinstance(block, str):
            parts.append(f"<p>{html.escape(block)}</p>")
            continue
        if isinstance(block, Heading):
            parts.append(f"<h{block.level}>{html.escape(block.text)}</h{block.level}>")
            continue
        head = "".join(f"<th>{html.escape(header)}</th>" for header in block.headers)
        rows = ("".join(f"<td>{html.escape(show(value))}</td>" for value in row) for row in block.rows)
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        caption = f"<caption>{html.escape(block.title)}</caption>"
        parts.append(f"<table>{caption}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")
    return "\n".join(parts)
