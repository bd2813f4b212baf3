"""All the intervals of a measure in one figure: a row for each, with its coverage and its width."""

import numpy as np

from planner.present.captions import metric_name
from planner.present.plots.style import BLUE, GREY, ORANGE, Picture, legend, literal, marked, panels
from planner.present.protocol.vocabulary import capitalised, number, percent
from planner.results.standings import Standing, Standings

# The axis of coverage reaches down to this many times the misses that are allowed. A value below is written out.
_MOST_MISSES_SHOWN = 4
_INCHES_FOR_A_ROW = 0.3
_INCHES_FOR_THE_REST = 1.3
_WIDTH_IN_INCHES = 8.0


def _against(one: Standing, benchmark: Standing) -> str:
    if one is benchmark or not (one.mean_width > 0 and benchmark.mean_width > 0):
        return ""
    percent = round(100 * (one.mean_width / benchmark.mean_width - 1))
    return f"{percent:+d}%".replace("-", "−") if percent else "0%"


def rows(standings: Standings, title: str) -> Picture:
    """Each interval's least and mean coverage, and its mean width on an axis from 0, so that no gap is magnified."""
    each = standings.each
    level = standings.level
    figure, (left, right) = panels(title, 2, sharey=True, height=_INCHES_FOR_THE_REST + _INCHES_FOR_A_ROW * len(each))
    figure.set_figwidth(_WIDTH_IN_INCHES)
    places = np.arange(len(each))
    floor = max(1 - _MOST_MISSES_SHOWN * (1 - level), 0)
    least, mean = np.array([[one.least, one.mean_coverage] for one in each]).T
    colours = [BLUE if one.holds(level) else ORANGE for one in each]
    left.hlines(places, np.maximum(least, floor), np.maximum(mean, floor), colors=colours, linewidth=1.5)
    left.plot(mean, places, "o", color="white", markeredgecolor="black", gid="mean coverage")
    for colour, name in ((BLUE, "least: keeps its level"), (ORANGE, "least: falls short")):
        own = (np.array(colours) == colour) & (least >= floor)
        left.plot(least[own], places[own], "D" if colour == BLUE else "s", color=colour, markersize=5, gid=name)
    for place in np.flatnonzero(least < floor):
        left.annotate(f"← {least[place]:.2f}", (floor, place), (2, 2), textcoords="offset points", fontsize=8)
    left.axvline(level, color=GREY, linewidth=1, zorder=0, gid="nominal level")
    left.set_yticks(places, [literal(marked(one.method, standings.recommended), 34) for one in each])
    left.set(xlabel="Coverage", xlim=(floor, 1 + (1 - floor) / 50), ylim=(len(each) - 0.4, -0.7))

    widths = np.array([one.mean_width for one in each])
    bars = right.barh(places, np.nan_to_num(widths), color=colours, height=0.6)
    benchmark = standings.benchmark
    right.bar_label(bars, [_against(one, benchmark) for one in each], padding=3, fontsize=8)
    right.set_xlabel(literal(f"{capitalised(metric_name(standings.width_name))}, against {benchmark.method}", 40))
    right.set_xlim(0, 1.2 * np.nanmax(widths) or 1)
    legend(figure, left)
    said = (f"{one.method}, {percent(one.least, 3)} and {number(one.mean_width, 3)}" for one in each)
    figure.description = f"Each interval's least coverage beside its mean width: {'; '.join(said)}."
    return figure
