"""One metric over a grid of any shape: dots for one cell, lines for a few axes, and heat maps for more."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm

from planner.base.formats import show
from planner.base.values import Array
from planner.present.captions import metric_name
from planner.present.plots.style import BLUE, GREY, Picture, legend, literal, marked, panels, series
from planner.present.protocol.vocabulary import capitalised, listed, number

_MOST_PANELS = 6
_MOST_MARKERS = 25
# A scale is logarithmic when its largest value is over this many times its smallest.
_LOG_SPAN_OF_AXIS = 30
_LOG_SPAN_OF_COLOURS = 30
_LOG_SPAN_OF_LINES = 100
# The colours of coverage reach at least the first distance to each side of its level, and at most the second below.
_LEAST_COLOUR_REACH = 0.01
_MOST_COLOUR_REACH = 0.15


class Captions(NamedTuple):
    """A figure's title, each variable's label by its name, and the methods to mark as recommended."""

    title: str
    labels: Mapping[str, str]
    recommended: Collection[str]


def varied(data: xr.DataArray) -> list[str]:
    """The axes with several values, longest first; of equals, the last."""
    names = [str(name) for name in reversed(data.dims) if name != "method" and data.sizes[name] > 1]
    return sorted(names, key=lambda name: -data.sizes[name])


def fits_lines(data: xr.DataArray) -> bool:
    """Whether the other axes make few enough panels for lines along the longest."""
    return math.prod(data.sizes[name] for name in varied(data)[1:]) <= _MOST_PANELS


def _positions(axis: Any, values: Array) -> Array:
    """Where an axis's sorted values go: on a log scale if they grow geometrically, and in a row if they are text."""
    if values.dtype.kind not in "iuf":
        axis.set_ticks(range(len(values)), [literal(value, 14) for value in values])
        return np.arange(len(values))
    is_wide = values[0] > 0 and values[-1] > _LOG_SPAN_OF_AXIS * values[0]
    # Even steps would put the median near half of the largest value.
    is_crowded_low = np.median(values) < values[-1] / 4
    if is_wide and is_crowded_low:
        getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    return values


def _ordered(data: xr.DataArray) -> xr.DataArray:
    """The data without their axes of one value, and sorted along the others."""
    single = [name for name in data.dims if name != "method" and data.sizes[name] == 1]
    return data.squeeze(single, drop=True).sortby(varied(data))


def _label(data: xr.DataArray) -> str:
    return capitalised(metric_name(str(data.name)))


def _described(kind: str, data: xr.DataArray, captions: Captions) -> str:
    """A figure in words: its kind, its title, its axes, and the least and the most of each method."""
    said = []
    for values in data.transpose("method", ...):
        ends = dict.fromkeys(number(float(end), 3) for end in (values.min(), values.max()))
        said.append(f"{values['method'].item()}, {' to '.join(ends)}")
    over = f" It varies with {listed(captions.labels[name] for name in varied(data))}." if varied(data) else ""
    return f"{kind} for each method. {captions.title}.{over} The values are: {'; '.join(said)}."


def _name_axes(axes: Any, across: str, up: str, panel_count: int) -> None:
    """Label one panel. The upright axis is shared by a row of them."""
    axes.set_xlabel(literal(across, 55 if panel_count == 1 else 30))
    axes.set_ylabel(literal(up, 30) if axes.get_subplotspec().is_first_col() else "")


def dots(data: xr.DataArray, captions: Captions, nominal: float | None) -> Picture:
    """Each method's value in a single cell."""
    methods = data["method"].values
    figure, (axes,) = panels(captions.title, height=0.9 + 0.3 * len(methods))
    axes.plot(data.values.ravel(), range(len(methods)), "o", color=BLUE)
    axes.set_yticks(range(len(methods)), [literal(marked(method, captions.recommended), 34) for method in methods])
    axes.set(xlabel=_label(data), ylim=(len(methods) - 0.4, -0.6))
    axes.grid(alpha=0.3)
    if nominal is not None:
        axes.axvline(nominal, color=GREY, linewidth=1, gid="nominal level")
        legend(figure, axes)
    figure.description = _described("A dot", data, captions)
    figure.is_telling = len(methods) > 1
    return figure


def lines(data: xr.DataArray, captions: Captions, nominal: float | None) -> Picture:
    """A line for each method along the longest axis, and a panel for each value of the others."""
    data = _ordered(data)
    along, *others = varied(data)
    others.reverse()
    cells = list(itertools.product(*(range(data.sizes[name]) for name in others)))
    figure, axes = panels(captions.title, len(cells), sharey=True, height=3.0 if len(cells) < 4 else 2.4)
    for each, cell in zip(axes, cells, strict=True):
        part = data.isel(dict(zip(others, cell, strict=True)))
        x = _positions(each.xaxis, data[along].values)
        for place, method in enumerate(data["method"].values):
            look = series(place) | ({"marker": ""} if len(x) > _MOST_MARKERS else {"markersize": 4})
            each.plot(x, part.isel({"method": place}).values, **look, linewidth=1.3, gid=str(method))
        if nominal is not None:
            each.axhline(nominal, color=GREY, linewidth=1, zorder=0, gid="nominal level")
        each.set_title(literal(show({name: part[name].item() for name in others}), 36), fontsize=9)
        _name_axes(each, captions.labels[along], _label(data), len(cells))
    if nominal is None and data.min() > 0 and data.max() > _LOG_SPAN_OF_LINES * data.min():
        axes[0].set_yscale("log")
    legend(figure, axes[0], captions.recommended)
    figure.description = _described("A line", data, captions)
    return figure


def _colours(values: Array, centre: float | None) -> dict[str, Any]:
    """A colour map and its scale: two hues that part at a centre, if there is one."""
    low = np.nanmin(values)
    high = np.nanmax(values)
    if centre is not None:
        low = max(min(low, centre - _LEAST_COLOUR_REACH), centre - _MOST_COLOUR_REACH)
        high = max(high, centre + _LEAST_COLOUR_REACH)
        return {"cmap": "PuOr", "norm": TwoSlopeNorm(centre, low, high)}
    is_wide = 0 < _LOG_SPAN_OF_COLOURS * low < high
    return {"cmap": "viridis", "norm": LogNorm(low, high) if is_wide else Normalize(low, high)}


def heat_map(data: xr.DataArray, captions: Captions, nominal: float | None) -> Picture:
    """A map for each method over the two longest axes, of the worst case over any others."""
    data = _ordered(data)
    across, up, *others = varied(data)
    title = captions.title
    description = _described("A map", data, captions)
    if others and data.name == "coverage":
        data = data.min(others)
        title += f"; the least over {', '.join(others)}"
    elif others:
        data = abs(data).max(others)
        title += f"; the largest over {', '.join(others)}"
    colours = _colours(data.values, nominal if data.name == "coverage" else None)
    figure, axes = panels(title, data.sizes["method"], sharey=True)
    for place, each in enumerate(axes):
        x = _positions(each.xaxis, data[across].values)
        y = _positions(each.yaxis, data[up].values)
        values = data.isel({"method": place}).transpose(up, across).values
        mesh = each.pcolormesh(
            _edges(x, each.get_xscale()), _edges(y, each.get_yscale()), values, rasterized=True, **colours
        )
        _name_axes(each, captions.labels[across], captions.labels[up], len(axes))
        each.set_facecolor("#bbbbbb")
        each.set_title(literal(marked(data["method"].values[place], captions.recommended), 30), fontsize=10)
    clipped = np.nanmin(data.values) < colours["norm"].vmin
    label = _label(data)
    if data.isnull().any():
        label += " (grey: no value)"
    bar = figure.colorbar(mesh, ax=axes, label=label, extend="min" if clipped else "neither")
    if nominal is not None:
        bar.ax.axhline(nominal, color="black")
    figure.description = description
    return figure


def _edges(centres: Array, scale: str) -> Array:
    """The borders of a map's cells, halfway between their centres on the axis's scale."""
    values = np.log(centres) if scale == "log" else centres
    middles = (values[1:] + values[:-1]) / 2
    edges = np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])
    return np.asarray(np.exp(edges) if scale == "log" else edges)
