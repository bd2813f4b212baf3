"""Why a plan is what it is: its precision against size, its surface with the budget line, its power and frontier."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from planner.base.formats import amount
from planner.base.values import Array
from planner.planning.diagnostics.operating import CENTRAL, Drift
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.checks import Check
from planner.planning.problem.space import Axis
from planner.present.captions import Caption, bare, caption_of, unit_in
from planner.present.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    TICK_DECIMALS,
    Picture,
    as_axis,
    canvas,
    legend,
    panels,
    series,
)
from planner.present.protocol.vocabulary import chance, listed

_STAR = {"marker": "*", "markersize": 15, "linestyle": "", "color": ORANGE, "markeredgecolor": "white", "zorder": 5}
_MARKERS_BELOW = 60
_COLOUR_BANDS = 12
_LABEL_WIDTH = 55
_HEIGHT = 2.9
# A width or an error soars at the smallest designs, so the colours stop at this quantile of it.
_TOP_QUANTILE = 0.85


def _target(axes: Any, check: Check) -> str:
    """Draw what is required, and say it in a sentence."""
    if check.quantity.target is None:
        return ""
    target = caption_of(check).target(check.quantity.target)
    axes.axhline(check.quantity.target, color=GREY, linewidth=1, gid=f"required: {target}")
    return f" A line marks the required {target}."


def _course(caption: Caption, places: Sequence[str], values: Array) -> str:
    """How a curve runs from its first point to its last, in a sentence."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return f"The {caption.name} is undefined throughout."
    first, last = (f"{caption.text(values[end])} at {places[end]}" for end in (known[0], known[-1]))
    return f"The {caption.name} goes from {first} to {last}."


def against_size(
    axis: Axis, noun: str, check: Check, caption: Caption, scores: Scores, chosen: Scores, marks: Mapping[str, float]
) -> Picture:
    """The leading requirement at each size, with the chosen one and others of note."""
    sizes = scores.designs[:, 0]
    values = scores.values[:, 0]
    figure, (axes,) = panels(f"{caption.label} against {noun}", height=_HEIGHT)
    axes.plot(sizes, values, color=BLUE, linewidth=1.2, marker="." if len(scores) < _MARKERS_BELOW else "")
    required = _target(axes, check)
    # The colours of the first two series are taken by the curve and the star.
    for place, (label, size) in enumerate(marks.items(), start=2):
        axes.axvline(size, **series(place) | {"marker": ""}, linewidth=1, gid=f"{label}: {amount(size)}")
    size = float(chosen.designs[0, 0])
    value = chosen.values[0, 0]
    axes.plot(size, value, **_STAR, gid=f"this plan: {amount(size)}")
    as_axis(axes.yaxis, caption)
    as_axis(axes.xaxis, Caption(noun), _LABEL_WIDTH)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=axis.variable.range.whole))
    legend(figure, axes)
    course = _course(caption, [f"{amount(each)} {noun}" for each in sizes.tolist()], values)
    figure.description = f"A curve. {course} With this plan's {amount(size)} it is {caption.text(value)}.{required}"
    figure.is_telling = len(sizes) > 1
    return figure


def surface(
    nouns: Sequence[str],
    check: Check,
    caption: Caption,
    sides: Sequence[Array],
    scores: Scores,
    chosen: Scores,
    budget: float,
) -> Picture:
    """The leading quantity over two variables, with the designs that cost the budget."""
    figure, (axes,) = panels(f"{caption.label} for each split of the effort", height=_HEIGHT + 0.3, scaled=None)
    values, cost = (x.reshape(len(sides[1]), -1) for x in (scores.values[:, 0], scores.cost))
    values = np.ma.masked_invalid(values)
    if check.quantity.at_least:
        top = 1.0
        colour_map = "viridis"
        beyond = "neither"
    else:
        top = _TOP_QUANTILE
        colour_map = "viridis_r"
        beyond = "max"
    ends = np.quantile(values.compressed(), [0, top]) if values.count() else [0, 1]
    levels = MaxNLocator(_COLOUR_BANDS).tick_values(*(canvas().limits or ends))
    filled = axes.contourf(*sides, values, levels, cmap=colour_map, extend="both" if canvas().limits else beyond)
    as_axis(axes.figure.colorbar(filled, ax=axes).ax.yaxis, caption)
    # A white edge keeps the line of the budget visible on dark colours.
    for colour, width in (("white", 4), ("black", 1.8)):
        axes.contour(*sides, np.ma.masked_invalid(cost), [budget], colors=colour, linewidths=width)
    # A contour is not a line of the axes, so an empty one stands for it in the legend.
    axes.plot([], [], color="black", gid=f"designs that cost {amount(budget)}")
    axes.plot(*chosen.designs[0], **_STAR, clip_on=False, gid="this plan")
    as_axis(axes.xaxis, Caption(nouns[0]), _LABEL_WIDTH)
    as_axis(axes.yaxis, Caption(nouns[1]))
    legend(figure, axes)
    plan = listed(f"{amount(size)} {noun}" for size, noun in zip(chosen.designs[0].tolist(), nouns, strict=True))
    figure.description = (
        f"A map of the {caption.name} over the {nouns[0]} and the {nouns[1]}, with a line through the designs that "
        f"cost {amount(budget)}. A star marks this plan, {plan}, where it is {caption.text(chosen.values[0, 0])}."
    )
    return figure


def power_curve(
    check: Check, design: str, measure: str, level: Callable[[float], str], curve: tuple[Array, Array, Array]
) -> Picture:
    """A design's power against the true value of the measure, which `level` puts in words."""
    claim = check.requirement.claim
    caption = caption_of(check)
    values, power, assumed = curve
    assert claim
    figure, (axes,) = panels(f"Power with {design}", height=_HEIGHT)
    axes.plot(values, power, color=BLUE, linewidth=1.5)
    required = _target(axes, check)
    for threshold in claim.thresholds:
        axes.axvline(threshold, color=GREY, linestyle="--", linewidth=1, gid=f"threshold: {level(threshold)}")
    least = float(assumed.min())
    most = float(assumed.max())
    ends = " to ".join(dict.fromkeys(level(round(end, TICK_DECIMALS)) for end in (least, most)))
    axes.axvline(least, color=ORANGE, linestyle=":", gid=f"assumed: {ends}")
    if least < most:
        axes.axvspan(least, most, color=ORANGE, alpha=0.15, linewidth=0)
    as_axis(axes.xaxis, Caption(f"true {bare(measure)}", unit_in(level(1.0))), _LABEL_WIDTH)
    as_axis(axes.yaxis, caption)
    axes.set(ylim=(0, 1.02))
    legend(figure, axes)
    course = _course(caption, [level(value) for value in values.tolist()], power)
    figure.description = (
        f"A curve of power against the true value of {measure}. {course} Its highest is "
        f"{caption.text(np.nanmax(power))}, and the value that is assumed is {ends}.{required}"
    )
    return figure


def drift(found: Drift, across: Caption, level: Callable[[float], str]) -> Picture:
    """Power and type I error as the truth drifts from the prior. `level` puts a value of what drifts in words."""
    figure, (axes,) = panels("If the truth drifts from the prior", height=_HEIGHT)
    axes.plot(found.values, found.power, color=BLUE, linewidth=1.5, gid="power")
    axes.plot(found.values, found.type_one_error, color=ORANGE, linestyle="--", linewidth=1.5, gid="type I error")
    as_axis(axes.xaxis, across, _LABEL_WIDTH)
    as_axis(axes.yaxis, Caption("chance of success", "%"))
    held = ""
    if found.central is not None:
        low, high = np.clip(np.sort(found.central), found.values[0], found.values[-1])
        axes.axvspan(low, high, color=GREY, alpha=0.15, linewidth=0)
        axes.plot([], [], "s", color=GREY, alpha=0.3, gid=f"{CENTRAL:.0%} of the prior")
        held = f" The prior has {CENTRAL:.0%} of its weight from {' to '.join(map(level, np.sort(found.central)))}."
    axes.set(ylim=(0, 1.02))
    axes.grid(alpha=0.3)
    legend(figure, axes)
    worst = int(np.nanargmax(found.type_one_error))
    figure.description = (
        f"Curves of power and of the type I error against the {across.name}.{held} The type I error is largest at "
        f"{level(found.values[worst])}, where it is {chance(found.type_one_error[worst])}."
    )
    return figure


def frontier(check: Check, rows: Sequence[Mapping[str, Any]], cost: float, value: float) -> Picture:
    """The best that each budget buys."""
    caption = caption_of(check)
    figure, (axes,) = panels(f"{caption.label} against cost, with the best design for each cost", height=_HEIGHT)
    costs, values = (np.array([row[name] for row in rows], float) for name in ("cost", "value"))
    axes.plot(costs, values, "o-", color=BLUE, gid="best for the cost")
    required = _target(axes, check)
    axes.plot(cost, value, **_STAR, gid="this plan")
    as_axis(axes.xaxis, Caption("expected cost"))
    as_axis(axes.yaxis, caption)
    legend(figure, axes)
    course = _course(caption, [f"a cost of {amount(each)}" for each in costs.tolist()], values)
    figure.description = f"A curve. {course} This plan costs {amount(cost)}, for {caption.text(value)}.{required}"
    figure.is_telling = len(np.unique(costs[np.isfinite(values)])) > 1
    return figure
