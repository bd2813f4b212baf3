"""A rule as a chart: one on which a team can trace its counts, or one from which to read the second stage."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from planner.engines.sources.field_rule import FieldRule
from planner.likelihood.boundary import FOUND, Boundary
from planner.likelihood.looks import COUNTED, Table
from planner.present.captions import Caption
from planner.present.field_rule import headers
from planner.present.plots.style import BLUE, ORANGE, Picture, as_axis, legend, literal, panels, series
from planner.present.protocol.vocabulary import Vocabulary, number

_MOST_POINTS = 4000
_FEW_LOOKS = 20
_HEADROOM = 1.25


def _thinned(values: np.ndarray) -> np.ndarray:
    return np.take(values, np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).astype(int), axis=0)


def _of_endings(boundary: Boundary, words: Vocabulary) -> Picture:
    figure, (axes,) = panels("Trace the counts from the corner, and stop on leaving the shaded region")
    sizes = _thinned(np.arange(1, len(boundary.live) + 1))
    live = _thinned(boundary.live)
    axes.fill_between(sizes, *live.T, color=BLUE, alpha=0.18, step="mid", linewidth=0)
    # The longest studies are few among the endings, and must not be thinned away.
    longest = boundary.screened == boundary.screened.max()
    endings = np.column_stack([boundary.screened, boundary.found])
    shown = np.concatenate([_thinned(endings), _thinned(endings[longest])])
    axes.plot([], [], "s", color=BLUE, alpha=0.3, gid="go on")
    axes.plot(*shown.T, ".", color=ORANGE, markersize=3, gid="stop")
    for axis, name in ((axes.xaxis, "screened"), (axes.yaxis, "found")):
        as_axis(axis, Caption(words.noun(name)))
        axis.set_major_locator(MaxNLocator(7, integer=True))
    axes.set(xlim=(0, None), ylim=(-0.02 * boundary.found.max(), None))
    axes.grid(alpha=0.3)
    legend(figure, axes)
    figure.description = (
        "The region of the numbers screened and found in which the study goes on, with the points on its edge at "
        "which it "
        f"stops. It stops with from {number(boundary.screened.min(), 12)} to {number(boundary.screened.max(), 12)} "
        f"screened."
    )
    return figure


def _of_looks(table: Table, words: Vocabulary) -> Picture:
    figure, (axes,) = panels("At each look, stop if the count is on a coloured line")
    # The lines run on to all of those counted, but the part near the boundaries is what is read.
    top = _HEADROOM * np.nanmax([1, *table.low, *table.high]) + 1
    low, high = table.reasons
    is_dense = len(table.looks) > _FEW_LOOKS
    for reason, counts, ends, marker in ((high, table.high, table.looks, "^"), (low, table.low, 0 * table.looks, "v")):
        is_used = (counts >= 0) & (counts <= table.looks)
        colour = BLUE if reason == "success" else ORANGE
        if is_used.any():
            line = "-" if reason == "success" else ":"
            axes.vlines(
                table.looks[is_used], counts[is_used], ends[is_used], colour, line, alpha=0.35 if is_dense else 1
            )
            size = 3 if is_dense else 7
            axes.plot(
                table.looks[is_used], counts[is_used], marker, color=colour, markersize=size, gid=f"stop for {reason}"
            )
    for axis, name in ((axes.xaxis, COUNTED), (axes.yaxis, FOUND)):
        as_axis(axis, Caption(words.noun(name)))
        axis.set_major_locator(MaxNLocator(7, integer=True))
    axes.set(xlim=(0, None), ylim=(-0.03 * top, top))
    axes.grid(alpha=0.3)
    legend(figure, axes)
    figure.description = (
        f"The counts at which the study stops, against the number of {words.noun(COUNTED)}. High counts end it for "
        f"{high}, and low ones for {low}. The last look is at {number(table.looks[-1], 12)}."
    )
    return figure


def chart(rule: FieldRule, words: Vocabulary) -> Picture:
    """The figure of a rule that has a table."""
    if rule.looks:
        return _of_looks(rule.looks, words)
    if rule.boundary:
        return _of_endings(rule.boundary, words)
    across, *others = headers(rule, words)
    places, *columns = rule.table.to_numpy().T
    figure, (axes,) = panels("What to do after the first stage")
    said = []
    for place, (header, column) in enumerate(zip(others, columns, strict=True)):
        axes.plot(places, column, **series(place), markersize=4, gid=header)
        said.append(f"{header}: from {number(column[0], 3)} to {number(column[-1], 3)}.")
    axes.set(xlabel=literal(across), ylabel="Amount in the second stage")
    axes.grid(alpha=0.3)
    legend(figure, axes)
    figure.description = " ".join([f"A curve for each amount of the second stage, against: {across}.", *said])
    return figure
