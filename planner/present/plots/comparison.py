"""All the intervals of a measure in one figure: a row for each, with its coverage and its width."""

import numpy as np

from planner.present.captions import PERCENT, Caption, GridWords
from planner.present.plots.layout import METHOD
from planner.present.plots.style import BLUE, GREY, ORANGE, SMALL, Picture, as_axis, canvas, legend, literal, panels
from planner.present.protocol.vocabulary import number, percent
from planner.results.standings import Standing, Standings

# The axis of coverage reaches down to this many times the misses that are allowed. A value below is written out.
_MOST_MISSES_SHOWN = 4
_INCHES_FOR_A_ROW = 0.3
_INCHES_FOR_THE_REST = 1.3


def _against(one: Standing, benchmark: Standing) -> str:
    if one is benchmark or not (one.mean_width > 0 and benchmark.mean_width > 0):
        return ""
    percent = round(100 * (one.mean_width / benchmark.mean_width - 1))
    return f"{percent:+d}%".replace("-", "−") if percent else "0%"


def rows(standings: Standings, title: str, words: GridWords) -> Picture:
    """Each interval's least and mean coverage, and its mean width on an axis from 0, so that no gap is magnified."""
    each = standings.each
    level = standings.level
    figure, (left, right) = panels(title, 2, sharey=True, height=_INCHES_FOR_THE_REST + _INCHES_FOR_A_ROW * len(each))
    figure.scaled = [(left, "x")]
    places = np.arange(len(each))
    floor = (canvas().limits or [max(1 - _MOST_MISSES_SHOWN * (1 - level), 0)])[0]
    least, mean = np.array([[one.least, one.mean_coverage] for one in each]).T
    colours = [BLUE if one.holds(level) else ORANGE for one in each]
    left.hlines(places, np.maximum(least, floor), np.maximum(mean, floor), colors=colours, linewidth=1.5)
    left.plot(mean, places, "o", color="white", markeredgecolor="black", gid="mean coverage")
    for colour, name in ((BLUE, "least: keeps its level"), (ORANGE, "least: falls short")):
        own = (np.array(colours) == colour) & (least >= floor)
        left.plot(least[own], places[own], "D" if colour == BLUE else "s", color=colour, markersize=5, gid=name)
    for place in np.flatnonzero(least < floor):
        left.annotate(f"← {least[place]:.0%}", (floor, place), (2, 2), textcoords="offset points", fontsize=SMALL)
    left.axvline(level, color=GREY, linewidth=1, zorder=0, gid="nominal level")
    left.set_yticks(places, [literal(words.tick(METHOD, one.method), 36) for one in each])
    as_axis(left.xaxis, Caption("coverage", PERCENT))
    left.set(xlim=(floor, 1 + (1 - floor) / 50), ylim=(len(each) - 0.4, -0.7))

    widths = np.array([one.mean_width for one in each])
    bars = right.barh(places, np.nan_to_num(widths), color=colours, height=0.6)
    benchmark = standings.benchmark
    right.bar_label(bars, [_against(one, benchmark) for one in each], padding=3, fontsize=SMALL)
    as_axis(right.xaxis, words.caption(standings.width_name), 30)
    right.set_title(literal(f"Against {words.method(benchmark.method)}", 36), fontsize=SMALL)
    right.set_ylim(left.get_ylim())
    right.tick_params(labelleft=False, left=False)
    right.set_xlim(0, 1.2 * np.nanmax(widths) or 1)
    legend(figure, left)
    said = (f"{one.method}, {percent(one.least, 3)} and {number(one.mean_width, 3)}" for one in each)
    figure.description = f"Each interval's least coverage beside its mean width: {'; '.join(said)}."
    return figure
