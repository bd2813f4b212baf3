"""What all results share: a record of their making, and the ways to show them."""

import html
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from planner.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd

    from planner.plots.style import Drawings, Picture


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


def show(value: Any, digits: int = 4) -> str:
    """A value as a reader wants it: a few significant digits, with a dash for undefined."""
    if isinstance(value, list | tuple):
        shown = [item if isinstance(item, str) else show(item, digits).replace(",", "") for item in value[:12]]
        return f"[{', '.join(shown)}{', ...' if len(value) > 12 else ''}]"
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {show(item, digits)}" for name, item in value.items())
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, str | bool):
        return str(value)
    if math.isfinite(value) and (abs(value) >= 10**digits or value == round(value)) and abs(value) < 1e15:
        return f"{round(value):,}" if abs(value) >= 10_000 else str(round(value))
    text = f"{value:.{digits}g}"
    # A limit of 0.99997 must not read as 1.
    return show(value, digits + 3) if text == "1" and 1e-10 < 1 - value < 1 else text


def plain(value: Any) -> Any:
    """A value as strict JSON can hold it: None for undefined, and "inf" or "-inf" for unbounded."""
    if isinstance(value, os.PathLike):
        return str(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else getattr(value, "name", str(value))


def as_text(blocks: Iterable[Block]) -> str:
    """Paragraphs and tables as plain text. Nothing in them is read as markup, and no number is cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    console = Console(color_system=None, force_jupyter=False, highlight=False)
    columns, parts = min(max(console.width, 60), 120), []
    for block in blocks:
        console.width = columns
        if isinstance(block, Heading):
            parts.append(f"{block.text}\n{'=-'[block.level - 1] * min(len(block.text), columns)}")
            continue
        with console.capture() as captured:
            console.print(Text(block if isinstance(block, str) else block.title))
            if isinstance(block, Table):
                table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), safe_box=True)
                cells = [[show(value) for value in row] for row in block.rows]
                needed = 0
                for place, header in enumerate(block.headers):
                    words = all(isinstance(row[place], str) for row in block.rows)
                    longest = max(len(text) for text in [header, *(row[place] for row in cells)])
                    wraps = words and longest > 34
                    table.add_column(Text(header), justify="left" if words else "right", no_wrap=not wraps)
                    needed += 2 + (26 if wraps else longest)
                for row in cells:
                    table.add_row(*map(Text, row))
                console.width = max(columns, needed)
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


class Result:
    """The result of a verb.

    Attributes:
        record: the `inputs`, `versions`, `device` and `seed` that made it.
        notes: remarks on the whole result.
    """

    def __init__(self, record: Mapping[str, Any], notes: Sequence[str]) -> None:
        self.record = dict(record)
        self.notes = list(dict.fromkeys(notes))

    def to_dataframe(self) -> "pd.DataFrame":
        """The result as rows."""
        raise NotImplementedError

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def plot(self, kind: str | None = None) -> "Picture":
        """A matplotlib figure: by default the most telling one. docs/reports.md lists the kinds."""
        drawings = self._drawings()
        if not drawings:
            raise InputError("plot: this result has nothing to draw.")
        if kind is not None and kind not in drawings:
            raise unknown("plot", kind, drawings)
        return drawings[kind or next(iter(drawings))]()

    def _drawings(self) -> "Drawings":
        raise NotImplementedError

    def _usual_drawings(self) -> "Drawings":
        """Those that go into a report."""
        return self._drawings()

    def _frames(self) -> Iterator["pd.DataFrame"]:
        """The rows, in parts of a bounded size."""
        yield self.to_dataframe()

    def _json(self) -> Any:
        return plain(self.to_dataframe().to_dict("records"))

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())
