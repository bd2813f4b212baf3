"""What all figures share."""

import io
import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.base.errors import InputError, quote
from planner.present.captions import PERCENT, POINTS, Caption
from planner.present.protocol.vocabulary import number

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes and markers repeat the difference in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (8, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (2, 3)))
_MARKERS = "osD^vPX"
BLUE, ORANGE = _COLOURS[:2]
GREY = "#666666"
LIGHT_GREY = "#bbbbbb"
MOST_SERIES = len(_COLOURS)
# A figure is drawn at the size at which a journal prints it, so these are the points of its type on the page.
SMALL = 8
_MEDIUM = 9
_LARGE = 10

_DOTS_PER_INCH = 150
# These are in inches, and three panels fill a page of two columns. The margins hold the labels, title and legend.
_LONE_PANEL_WIDTH = 6.0
_PAGE_WIDTH = 7.1
_MARGIN_UP = 0.8
_LINE_OF_A_TITLE = 0.17
_TITLE_CHARACTERS_PER_INCH = 12
_LEGEND_CHARACTERS_PER_INCH = 14
_CHARACTERS_OF_A_HANDLE = 8
_SHORTEST_LINE = 16
_UPRIGHT_LABEL_WIDTH = 32
# A tick is rounded to this many decimals, so that one at 0 with an error of rounding reads as 0.
TICK_DECIMALS = 14


class Picture(Figure):
    """A matplotlib figure that a notebook shows without further set-up.

    Attributes:
        description: what it shows, in sentences, for a reader who cannot see it.
        is_telling: whether it shows more than one mark, and so more than a sentence would.
        scaled: each of its panels with the axis to which a user's limits apply.
    """

    description = ""
    is_telling = True
    scaled: Sequence[tuple[Any, str]] = ()

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        """As matplotlib's, but with TrueType fonts, as many journals refuse its usual Type 3."""
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **keywords)

    def as_pdf(self) -> bytes:
        """The figure as the content of a PDF file."""
        content = io.BytesIO()
        self.savefig(content, format="pdf", dpi=2 * _DOTS_PER_INCH, metadata={"CreationDate": None})
        return content.getvalue()

    def as_png(self) -> bytes:
        """The figure as the content of a PNG file."""
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=_DOTS_PER_INCH)
        return content.getvalue()

    def _repr_png_(self) -> bytes:
        return self.as_png()


Drawings = dict[str, Callable[[], Picture]]


class Canvas(NamedTuple):
    """The user's own axes to draw on, if any, and the user's limits for the scale."""

    axes: Sequence[Any] = ()
    limits: tuple[float, float] | None = None


_canvas: ContextVar[Canvas | None] = ContextVar("canvas", default=None)


def canvas() -> Canvas:
    """That of the figure which is being drawn."""
    return _canvas.get() or Canvas()


@contextmanager
def drawing_on(ax: Any, limits: tuple[float, float] | None) -> Iterator[None]:
    """Until the block ends, draw on one or several axes of the user's, if there are any."""
    axes = [] if ax is None else np.ravel(np.array(ax, object)).tolist()
    if ax is not None and not (axes and all(isinstance(each, Axes) for each in axes)):
        raise InputError(f"ax: got {quote(ax)}; expected the axes of a matplotlib figure, or a list of them.")
    token = _canvas.set(Canvas(axes, limits))
    try:
        yield
    finally:
        _canvas.reset(token)


def literal(text: object, width: int = 80) -> str:
    """Text that matplotlib shows as it is, wrapped."""
    return textwrap.fill(str(text), width, break_on_hyphens=False).replace("$", r"\$")


def characters_across(axes: Any) -> int:
    """About how many characters of a title fit over some axes of the user's."""
    return max(int(_TITLE_CHARACTERS_PER_INCH * axes.bbox.width / axes.figure.dpi), _SHORTEST_LINE)


def as_axis(axis: Any, caption: Caption, width: int = _UPRIGHT_LABEL_WIDTH, digits: int = 6) -> None:
    """Give an axis the name and the unit of what it measures."""
    factor = 100 if caption.unit else 1
    sign = PERCENT if caption.unit == PERCENT else ""
    axis.set_major_formatter(lambda value, _: number(round(factor * value, TICK_DECIMALS), digits) + sign)
    axis.set_label_text(literal(caption.label + (f" ({POINTS})" if caption.unit == POINTS else ""), width))
    if not canvas().axes:
        axis.label.set_fontsize(_MEDIUM)
        axis.set_tick_params(labelsize=SMALL)


def series(place: int) -> dict[str, Any]:
    """The look of one of several lines."""
    return {
        "color": _COLOURS[place % len(_COLOURS)],
        "linestyle": _DASHES[place % len(_DASHES)],
        "marker": _MARKERS[place % len(_MARKERS)],
    }


def _borrowed(title: str, count: int) -> list[Any]:
    """The user's axes. Their type and their frames stay as the user's own style has them."""
    axes = list(canvas().axes)
    if len(axes) != count:
        raise InputError(
            f"ax: this figure has {count} {'panel' if count == 1 else 'panels'}, so it needs as many axes, and not "
            f"{len(axes)}."
        )
    if count == 1:
        axes[0].set_title(literal(title, characters_across(axes[0])), fontsize=_MEDIUM)
    return axes


def panels(
    title: str,
    count: int = 1,
    across: int = 3,
    height: float = 3.4,
    scaled: Literal["x", "y"] | None = "y",
    **shared: Any,
) -> tuple[Picture, list[Any]]:
    """A titled figure, and its axes. A user's limits apply to the axis that is `scaled`."""
    # A square looks better than a row of three with one left over.
    columns = 2 if count == 4 and across >= 2 else min(count, across)
    rows = math.ceil(count / columns)
    width = _LONE_PANEL_WIDTH if columns == 1 else _PAGE_WIDTH
    heading = literal(title, int(_TITLE_CHARACTERS_PER_INCH * width))
    margin = _MARGIN_UP + _LINE_OF_A_TITLE * heading.count("\n")
    figure = Picture(figsize=(width, height * rows + margin), layout="constrained")
    if canvas().axes:
        axes = _borrowed(title, count)
    else:
        figure.suptitle(heading, fontsize=_LARGE)
        axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
        for each in axes[count:]:
            each.remove()
        for each in axes[:count]:
            each.spines[["top", "right"]].set_visible(False)
            each.tick_params(labelbottom=True, labelsize=SMALL)
            each.xaxis.label.set_fontsize(_MEDIUM)
            each.yaxis.label.set_fontsize(_MEDIUM)
    figure.scaled = [(each, scaled) for each in axes[:count] if scaled]
    return figure, axes[:count]


def legend(figure: Picture, axes: Any) -> None:
    """One legend for the labelled lines of some axes, if they have any. A line's label is its `gid`."""
    lines = [line for line in axes.get_lines() if line.get_gid()]
    labels = [literal(line.get_gid(), 40) for line in lines]
    own = canvas().axes
    page = own[0].figure if own else figure
    if lines and own and not (set(page.axes) == set(own) and page.get_constrained_layout()):
        # Only such a layout makes room for a legend beneath, and there it would speak for the user's other axes too.
        axes.legend(lines, labels, fontsize=SMALL)
    elif lines:
        longest = max(len(part) for label in labels for part in label.splitlines()) + _CHARACTERS_OF_A_HANDLE
        rows = math.ceil(len(lines) / max(int(_LEGEND_CHARACTERS_PER_INCH * page.bbox.width / page.dpi / longest), 1))
        columns = math.ceil(len(lines) / rows)
        page.legend(lines, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=SMALL)
