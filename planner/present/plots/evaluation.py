"""One metric over a grid of any shape: dots for one cell, and else lines or maps in panels that share one scale."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.ticker import NullLocator

from planner.base.errors import InputError, quote
from planner.base.values import Array
from planner.present.captions import Caption, GridWords
from planner.present.plots import colours, ticks
from planner.present.plots.layout import METHOD, Layout, Roles, roles_of
from planner.present.plots.style import (
    BLUE,
    GREY,
    LIGHT_GREY,
    MOST_SERIES,
    SMALL,
    TICK_DECIMALS,
    Picture,
    as_axis,
    canvas,
    characters_across,
    legend,
    literal,
    panels,
    series,
)
from planner.present.protocol.vocabulary import listed

_MOST_MARKERS = 25
# A scale is logarithmic when its largest value is over this many times its smallest.
_LOG_SPAN_OF_AXIS = 30
_LOG_SPAN_OF_LINES = 100
# About so many characters fit across a lone panel, and across one of several; and so many ticks up the side of any.
_CHARACTERS_ACROSS = (64, 26)
_TICKS_UP = 8
_SHORTEST_LABEL = 18
_UPRIGHT_LABEL = 28
_TITLE_OF_A_PANEL = 30
# On axes of the user's own, whose type is often larger.
_CHARACTERS_PER_INCH = 8
# The colours of coverage reach at least this share of the misses that are allowed below its level.
_LEAST_REACH = 0.3
# A map of more cells than this goes into a vector file as an image, which keeps the file small.
_MOST_VECTOR_CELLS = 5000
_ROUNDING = 1e-9
# The axis of a probability may go as far as this, to leave room above its lines.
_MOST_HEADROOM = 1.5
# These are better the higher they are, so their worst case is the least.
_HIGHER_IS_BETTER = ("coverage", "power")


@dataclass(frozen=True)
class GridFigure:
    """What draws one metric of one measure.

    Attributes:
        data: its values, by method and by every variable. A range is a grid of values.
        worst: the same with each range at its worst value, which may lie between those.
        nominal: the value that it should have, if there is one.
        hidden: what became of any variables that the figure has no room for.
    """

    data: xr.DataArray
    worst: xr.DataArray
    title: str
    words: GridWords
    caption: Caption
    nominal: float | None
    as_a_map: bool = False
    hidden: str = ""
    layout: Layout = field(default_factory=Layout)

    def __call__(self) -> Picture:
        sizes = {str(name): size for name, size in self.data.sizes.items()}
        roles = roles_of(self.layout, sizes, as_a_map=self.as_a_map, has_one_panel=len(canvas().axes) == 1)
        limits = canvas().limits
        if limits and self.caption.is_probability and (limits[0] >= 1 or limits[1] > _MOST_HEADROOM):
            raise InputError(f"limits: got {quote(limits)}. Give them as proportions, so (0.8, 1) for 80% to 100%.")
        shown = self._as_shown(roles)
        if roles.x == METHOD and not (roles.y or roles.colour or roles.panels):
            figure = _dots(shown)
        else:
            figure = (_maps if roles.y else _lines)(shown, roles)
        figure.description = self._described("A map" if roles.y else "A dot" if roles.x == METHOD else "A line")
        return figure

    def _as_shown(self, roles: Roles) -> "GridFigure":
        """The same, sorted, and with only the axes that have a role."""
        data = self.data
        title = self.title
        hidden = ""
        if roles.hidden:
            is_least = data.name in _HIGHER_IS_BETTER
            data = data.min(roles.hidden) if is_least else abs(data).max(roles.hidden)
            over = listed(self.words.phrase(name) for name in roles.hidden)
            hidden = f"the {'least' if is_least else 'largest'} over the values of {over}"
            title += f"; {hidden}"
        kept = {roles.x, roles.y, roles.colour, *roles.panels}
        data = data.squeeze([name for name in data.dims if name not in kept], drop=True)
        data = data.sortby([name for name in data.dims if data[name].dtype.kind in "iuf"])
        return replace(self, data=data, title=title, hidden=hidden)

    def _described(self, kind: str) -> str:
        """A figure in words: its kind, its title, its axes, and the least and the most of each method."""
        said = []
        for values, worst in zip(*(each.transpose(METHOD, ...) for each in (self.data, self.worst)), strict=True):
            ends = (min(values.min(), worst.min()), max(values.max(), worst.max()))
            spoken = dict.fromkeys(self.caption.text(float(end)) for end in ends)
            said.append(f"{values[METHOD].item()}, {' to '.join(spoken)}")
        varied = [self.words.phrase(str(x)) for x, size in self.data.sizes.items() if x != METHOD and size > 1]
        over = f" It varies with {listed(varied)}." if varied else ""
        return f"{kind} for each method. {self.title}.{over} The values are: {'; '.join(said)}."

    def parts(self, roles: Roles) -> list[tuple[str, dict[str, Any]]]:
        """Each panel's title, and its place in the grid."""
        found = []
        for values in itertools.product(*(self.data[name].values.tolist() for name in roles.panels)):
            place = dict(zip(roles.panels, values, strict=True))
            lines = [self.words.stated(name, value) for name, value in reversed(place.items())]
            if self.data.name == "coverage":
                least = np.fmin(self.data.sel(place).min(), self._worst_at(place).min())
                lines.append(f"least: {self.caption.text(float(least))}")
            if self.hidden and canvas().axes:
                # The user's own figure lacks the title that says this.
                lines.append(self.hidden)
            width = characters_across(canvas().axes[0]) if canvas().axes else _TITLE_OF_A_PANEL
            found.append(("\n".join(literal(line, width) for line in lines), place))
        return found

    def _worst_at(self, place: Mapping[str, Any]) -> xr.DataArray:
        is_in_a_range = any(value not in self.worst[name].values.tolist() for name, value in place.items())
        return (self.data if is_in_a_range else self.worst).sel(place)


def _along(axis: Any, shown: GridFigure, name: str, *, is_alone: bool, as_cells: bool) -> Array:
    """Where a variable's values go on an axis, which gets its ticks and its label. A few cells are all of one size."""
    values = shown.data[name].values
    is_across = axis.axis_name == "x"
    room = _CHARACTERS_ACROSS[not is_alone]
    if canvas().axes:
        room = int(_CHARACTERS_PER_INCH * axis.axes.bbox.width / axis.figure.dpi)
    label = shown.words.label(name)

    def text(value: float) -> str:
        return shown.words.tick(name, round(float(value), TICK_DECIMALS))

    def need(value: float) -> float:
        return (len(text(value)) + 1) / room if is_across else 1 / _TICKS_UP

    places = np.arange(len(values))
    if values.dtype.kind not in "iuf":
        texts = [literal(shown.words.tick(name, value), 30) for value in values.tolist()]
        axis.set_ticks(places, texts, rotation=90 * is_across)
    elif len(values) == 1 or (as_cells and len(values) <= _TICKS_UP):
        stride = max(math.ceil(max(map(need, values)) * len(values) - _ROUNDING), 1)
        axis.set_ticks(places[::stride], [text(value) for value in values[::stride]])
    else:
        places = values
        # Even steps would put the median near half of the largest value.
        is_logarithmic = 0 < _LOG_SPAN_OF_AXIS * values[0] < values[-1] and np.median(values) < values[-1] / 4
        if is_logarithmic:
            getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
            axis.set_minor_locator(NullLocator())
            label += ", log scale"
        axis.set_ticks(ticks.chosen(values, need, is_logarithmic=is_logarithmic))
        axis.set_major_formatter(lambda value, _: text(value))
    axis.set_label_text(literal(label, max(room + 4, _SHORTEST_LABEL) if is_across else _UPRIGHT_LABEL))
    return places


def _only_outer_labels(axes: list[Any]) -> None:
    """A row of panels shares the label at its left. Those that the user gave may stand anywhere."""
    for each in () if canvas().axes else axes:
        if not each.get_subplotspec().is_first_col():
            each.set_ylabel("")


def _dots(shown: GridFigure) -> Picture:
    """Each method's value in a single cell."""
    methods = shown.data[METHOD].values.tolist()
    figure, (axes,) = panels(shown.title, height=0.9 + 0.32 * len(methods), scaled="x")
    axes.plot(shown.data.values, range(len(methods)), "o", color=BLUE)
    axes.set_yticks(range(len(methods)), [literal(shown.words.tick(METHOD, method), 40) for method in methods])
    axes.set_ylim(len(methods) - 0.4, -0.6)
    as_axis(axes.xaxis, shown.caption, 55)
    axes.grid(alpha=0.3)
    if shown.nominal is not None:
        axes.axvline(shown.nominal, color=GREY, linewidth=1, gid="nominal level")
        legend(figure, axes)
    figure.is_telling = len(methods) > 1
    return figure


def _look(place: int, count: int, points: int) -> dict[str, Any]:
    look = series(place) | {
        "linewidth": 1.2,
        "markersize": 3,
        "marker": series(place)["marker"] * (points <= _MOST_MARKERS),
    }
    return look | ({"color": colormaps["viridis"](0.9 * place / count)} if count > MOST_SERIES else {})


def _lines(shown: GridFigure, roles: Roles) -> Picture:
    data = shown.data
    parts = shown.parts(roles)
    figure, axes = _panels(shown, roles, len(parts))
    for each, (title, place) in zip(axes, parts, strict=True):
        x = _along(each.xaxis, shown, roles.x, is_alone=len(parts) == 1, as_cells=False)
        is_joined = {} if data[roles.x].dtype.kind in "iuf" else {"linestyle": ""}
        part = data.sel(place).transpose(..., roles.x)
        if roles.colour:
            for turn, values in enumerate(part):
                name = shown.words.stated(roles.colour, values[roles.colour].item())
                each.plot(x, values, **_look(turn, len(part), len(x)) | is_joined, gid=name)
        else:
            each.plot(x, part, **_look(0, 1, len(x)) | is_joined)
        if METHOD in place and not roles.colour and data.sizes[METHOD] > 1:
            others = data.sel({name: value for name, value in place.items() if name != METHOD})
            others = others.drop_sel({METHOD: place[METHOD]}).transpose(roles.x, METHOD)
            behind = each.plot(x, others, color=LIGHT_GREY, linewidth=0.6, zorder=1)
            behind[0].set_gid("the other methods")
        if shown.nominal is not None:
            each.axhline(shown.nominal, color="black", linewidth=0.7, zorder=1.5, gid="nominal level")
        each.set_title(title, fontsize=SMALL)
        if shown.nominal is None and data.min() > 0 and data.max() > _LOG_SPAN_OF_LINES * data.min():
            each.set_yscale("log")
        as_axis(each.yaxis, shown.caption, 26)
    # Panels that the user gave do not share an axis.
    ends = [end for each in axes for end in each.get_ylim()]
    for each in axes:
        each.set_ylim(min(ends), max(ends))
    _only_outer_labels(axes)
    legend(figure, axes[0])
    return figure


def _panels(shown: GridFigure, roles: Roles, count: int) -> tuple[Picture, list[Any]]:
    """With two things in the panels, the last has a column for each of its values if those fit."""
    last = shown.data.sizes[roles.panels[-1]] if len(roles.panels) > 1 else 0
    across = last if last in (2, 3) else 3
    height = 3.0 if count == 1 else 2.1
    return panels(shown.title, count, across, height, scaled=None if roles.y else "y", sharey=True)


def _scale(shown: GridFigure) -> colours.Scale:
    low = float(shown.data.min())
    if shown.data.name != "coverage":
        return colours.of_any_metric(*(canvas().limits or (low, float(shown.data.max()))))
    assert shown.nominal
    low = min(low, shown.nominal - _LEAST_REACH * (1 - shown.nominal))
    return colours.of_coverage(shown.nominal, *(canvas().limits or (low, 1.0)))


def _maps(shown: GridFigure, roles: Roles) -> Picture:
    assert roles.y
    data = shown.data
    parts = shown.parts(roles)
    scale = _scale(shown)
    figure, axes = _panels(shown, roles, len(parts))
    for each, (title, place) in zip(axes, parts, strict=True):
        x, y = (
            _along(axis, shown, name, is_alone=len(parts) == 1, as_cells=True)
            for axis, name in ((each.xaxis, roles.x), (each.yaxis, roles.y))
        )
        values = data.sel(place).transpose(roles.y, roles.x).values
        edges = (_edges(x, each.get_xscale()), _edges(y, each.get_yscale()))
        is_an_image = values.size > _MOST_VECTOR_CELLS
        # Each cell is outlined in its own colour, or a vector file would show seams between them.
        outline = {} if is_an_image else {"edgecolors": "face", "linewidth": 0.2}
        mesh = each.pcolormesh(*edges, values, cmap=scale.cmap, norm=scale.norm, rasterized=is_an_image, **outline)
        if np.isnan(values).any():
            each.patch.set(hatch="////", edgecolor=LIGHT_GREY)
        each.set_title(title, fontsize=SMALL)
    _only_outer_labels(axes)
    is_cut = (scale.norm(float(data.min())) < -_ROUNDING, scale.norm(float(data.max())) > 1 + _ROUNDING)
    extend = {(True, True): "both", (True, False): "min", (False, True): "max"}.get(is_cut, "neither")
    rows = math.ceil(len(axes) / 3)
    bar = axes[0].figure.colorbar(mesh, ax=axes, extend=extend, ticks=scale.ticks, shrink=min(1, 1.5 / rows))
    name = shown.caption.name + (" (hatched: no value)" if data.isnull().any() else "")
    as_axis(bar.ax.yaxis, replace(shown.caption, name=name), digits=3)
    bar.ax.minorticks_off()
    if shown.nominal is not None:
        bar.ax.axhline(shown.nominal, color="black")
    return figure


def _edges(centres: Array, scale: str) -> Array:
    """The borders of a map's cells, halfway between their centres on the axis's scale."""
    if len(centres) == 1:
        return np.asarray(centres + np.array([-0.5, 0.5]))
    values = np.log(centres) if scale == "log" else centres
    middles = (values[1:] + values[:-1]) / 2
    edges = np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])
    return np.asarray(np.exp(edges) if scale == "log" else edges)
