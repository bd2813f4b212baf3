"""Intervals side by side, and the prior with the posterior."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planner.base.formats import show
from planner.base.values import Array
from planner.bayes.shapes import Shape
from planner.contract import Measure
from planner.present.captions import Caption
from planner.present.plots.style import BLUE, GREY, ORANGE, Picture, as_axis, canvas, legend, literal, panels, series
from planner.present.protocol.vocabulary import number

# A ratio goes on a log scale when its largest value is over this many times its smallest.
_LOG_SCALE_SPAN = 10
# A tick this close to zero is zero with an error of rounding.
_ZERO_TICK = 1e-12


def _draw_interval(axes: Any, place: int, values: Array, colour: str, edges: tuple[float, float]) -> None:
    """One method's estimate and limits. An infinite limit is an arrow at the edge of the panel."""
    estimate, lower, upper = values
    left, right = edges
    axes.plot(np.clip([lower, upper], left, right), [place, place], color=colour, linewidth=2)
    axes.plot(estimate, place, "o", color=colour)
    for limit, end, arrow in ((lower, left, "<"), (upper, right, ">")):
        if np.isinf(limit):
            axes.plot(end, place, arrow, color=colour, clip_on=False)
    if not np.isfinite(values).any() and np.isnan(lower):
        remark = " undefined" if np.isnan(estimate) else " infinite estimate, no limits"
        axes.text(left, place, remark, va="center", color=GREY)


def _draw_intervals(axes: Any, measure: Measure, caption: Caption, rows: Sequence[Mapping[str, Any]]) -> None:
    values = np.array([[row[name] for name in ("estimate", "lower", "upper")] for row in rows])
    as_axis(axes.xaxis, caption, 45)
    if measure.reciprocal:
        # On the scale of the difference, an interval through infinity is one line. Its limits change places.
        with np.errstate(divide="ignore"):
            values = (1 / values)[:, [0, 2, 1]]
        axes.xaxis.set_major_formatter(lambda x, _: "∞" if abs(x) < _ZERO_TICK else show(1 / x, 3))
    finite = values[np.isfinite(values)]
    if measure.ratio and len(finite) and finite.min() > 0 and finite.max() > _LOG_SCALE_SPAN * finite.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(lambda x, _: show(x))
    # An invisible line through the finite values makes matplotlib choose the edges.
    axes.plot(finite, np.zeros(len(finite)), alpha=0)
    left, right = canvas().limits or axes.get_xlim()
    for place, row in enumerate(rows):
        colour = ORANGE if row["method"].startswith("bayes") else BLUE
        _draw_interval(axes, place, values[place], colour, (left, right))
    axes.set(xlim=(left, right), ylim=(len(rows) - 0.4, -0.6))
    axes.set_yticks(range(len(rows)), [literal(row["title"], 34) for row in rows])
    axes.grid(axis="x", alpha=0.3)


def _in_words(row: Mapping[str, Any]) -> str:
    if "reading" in row:
        return f"{row['title']}, {' '.join(row['reading'])}"
    shown = ("estimate",) if np.isnan(row["lower"]) else ("lower", "upper")
    return f"{row['title']}, {' to '.join('undefined' if np.isnan(row[x]) else number(row[x]) for x in shown)}"


def intervals(rows: Sequence[Mapping[str, Any]], measures: Mapping[Measure, Caption], level: float) -> Picture:
    """Each method's estimate and limits under its `title`, with a panel for each measure under its name in words."""
    not_tests = [row for row in rows if np.isnan(row["p_value"]) or not np.isnan(row["lower"])]
    own = [[row for row in not_tests if row["measure"] == measure.name] for measure in measures]
    shown = [(measure, some) for measure, some in zip(measures, own, strict=True) if some]
    height = 0.7 + 0.36 * max((len(some) for _, some in shown), default=1)
    figure, axes = panels(
        f"Estimates and {100 * level:.12g}% intervals", max(len(shown), 1), across=1, height=height, scaled="x"
    )
    for each, (measure, some) in zip(axes, shown, strict=False):
        _draw_intervals(each, measure, measures[measure], some)
    said = [f"For the {measures[measure].name}: {'; '.join(map(_in_words, some))}." for measure, some in shown]
    figure.description = " ".join(["Each method's estimate as a dot, and its interval as a line.", *said])
    figure.is_telling = any(len(some) > 1 for _, some in shown)
    return figure


def posterior(shapes: Sequence[Shape], names: Mapping[Measure, Caption]) -> Picture:
    """Prior and posterior densities, with a panel for each measure."""
    measures = list(dict.fromkeys(shape.measure for shape in shapes))
    figure, axes = panels("Prior and posterior", len(measures), height=3, scaled="x")
    for each, measure in zip(axes, measures, strict=True):
        for place, shape in enumerate(shape for shape in shapes if shape.measure is measure):
            look = series(place) | {"marker": ""}
            each.plot(shape.values, shape.density, **look | {"linestyle": "-"}, gid=f"posterior {shape.label}")
            each.fill_between(shape.values, shape.density, color=look["color"], alpha=0.12)
            if shape.prior is not None:
                each.plot(*shape.prior, **look | {"linestyle": "--"}, gid=f"prior {shape.label}")
            else:
                remark = "no prior drawn: improper, or for a vector"
                each.text(1, 1, remark, transform=each.transAxes, ha="right", color=GREY, fontsize=8)
        as_axis(each.xaxis, names[measure])
        each.set(ylabel="Density", ylim=(0, None))
    legend(figure, max(axes, key=lambda each: len(each.get_lines())))
    peaks = [
        f"For the {names[shape.measure].name}{f' {shape.label}' if shape.label else ''}, the posterior is highest at "
        f"{number(shape.values[np.nanargmax(shape.density)], 2)}."
        for shape in shapes
    ]
    figure.description = " ".join(["The densities of the prior, dashed, and of the posterior.", *peaks])
    return figure
