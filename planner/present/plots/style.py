"""What all figures share."""

import io
import math
import textwrap
from collections.abc import Callable, Collection
from typing import Any

from matplotlib.figure import Figure

from planner.present.captions import PERCENT, POINTS, Caption
from planner.present.protocol.vocabulary import number

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes and markers repeat the difference in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX"
BLUE, ORANGE, GREY = _COLOURS[0], _COLOURS[1], "#666666"

_DOTS_PER_INCH = 150
# These are in inches. The margins hold the axes' labels, the title and the legend.
_LONE_PANEL_WIDTH = 6.0
_PANEL_WIDTH = 2.7
_MARGIN_ACROSS = 1.4
_MARGIN_UP = 0.8
_TITLE_CHARACTERS_PER_INCH = 10.5
_UPRIGHT_LABEL_WIDTH = 32
# A tick is rounded to this many decimals, so that one at 0 with an error of rounding reads as 0.
TICK_DECIMALS = 14


class Picture(Figure):
    """A matplotlib figure that a notebook shows without further set-up.

    Attributes:
        description: what it shows, in sentences, for a reader who cannot see it.
        is_telling: whether it shows more than one mark, and so more than a sentence would.
    """

    description = ""
    is_telling = True

    def as_png(self) -> bytes:
        """The figure as the content of a PNG file."""
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=_DOTS_PER_INCH)
        return content.getvalue()

    def _repr_png_(self) -> bytes:
        return self.as_png()


Drawings = dict[str, Callable[[], Picture]]


def literal(text: object, width: int = 80) -> str:
    """Text that matplotlib shows as it is, wrapped."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def as_axis(axis: Any, caption: Caption, width: int = _UPRIGHT_LABEL_WIDTH) -> None:
    """Give an axis the name and the unit of what it measures."""
    factor = 100 if caption.unit else 1
    sign = PERCENT if caption.unit == PERCENT else ""
    axis.set_major_formatter(lambda value, _: number(round(factor * value, TICK_DECIMALS), 6) + sign)
    axis.set_label_text(literal(caption.label + (f" ({POINTS})" if caption.unit == POINTS else ""), width))


def marked(method: str, recommended: Collection[str]) -> str:
    """A method's name, which says so if it is recommended."""
    return f"{method} (recommended)" if method in recommended else method


def series(place: int) -> dict[str, Any]:
    """The look of one of several lines."""
    return {
        "color": _COLOURS[place % len(_COLOURS)],
        "linestyle": _DASHES[place % len(_DASHES)],
        "marker": _MARKERS[place % len(_MARKERS)],
    }


def panels(
    title: str, count: int = 1, across: int = 3, height: float = 3.4, **shared: Any
) -> tuple[Picture, list[Any]]:
    """A titled figure, and its axes."""
    columns = min(count, across)
    if count == 4 and across >= 2:
        # A square looks better than a row of three with one left over.
        columns = 2
    rows = math.ceil(count / columns)
    width = _LONE_PANEL_WIDTH if columns == 1 else _PANEL_WIDTH * columns + _MARGIN_ACROSS
    figure = Picture(figsize=(width, height * rows + _MARGIN_UP), layout="constrained")
    figure.suptitle(literal(title, int(_TITLE_CHARACTERS_PER_INCH * width)), fontsize=11)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for each in axes[count:]:
        each.remove()
    for each in axes[:count]:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelbottom=True, labelsize=9)
    return figure, axes[:count]


def legend(figure: Picture, axes: Any, recommended: Collection[str] = ()) -> None:
    """One legend under a figure, for the labelled lines of some axes. A line's label is its `gid`."""
    lines = [line for line in axes.get_lines() if line.get_gid()]
    figure.legend(
        lines,
        [literal(marked(line.get_gid(), recommended), 32) for line in lines],
        loc="outside lower center",
        ncols=2 if len(lines) == 4 else min(len(lines), 3),
        frameon=False,
        fontsize=9,
    )
