"""The user's own layout of a figure, and how the axes of a grid are shared out among its parts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from planner.base import checks
from planner.base.errors import InputError, quote, unknown

METHOD = "method"
# Unasked, a variable with up to this many values gets a line for each, and one with more gets a map.
_USUAL_COLOURS = 5
_MOST_COLOURS = 12
_USUAL_PANELS = 12
_MOST_PANELS = 48


@dataclass(frozen=True)
class Layout:
    """The keywords of `Result.plot` that name a variable, or the method."""

    x: str | None = None
    y: str | None = None
    colour: str | None = None
    panels: str | Sequence[str] | None = None

    @property
    def named(self) -> list[tuple[str, Any]]:
        """Each keyword that was given, with each name that it was given."""
        panels = [self.panels] if self.panels is None or not checks.is_list(self.panels) else list(self.panels)
        pairs = [("x", self.x), ("y", self.y), ("colour", self.colour), *(("panels", name) for name in panels)]
        return [(keyword, name) for keyword, name in pairs if name is not None]


@dataclass(frozen=True)
class Roles:
    """What each axis of a grid is in a figure. With `y` it is a map. Over those `hidden`, the worst is shown."""

    x: str
    y: str | None
    colour: str | None
    panels: Sequence[str]
    hidden: Sequence[str]


def read_limits(limits: object) -> tuple[float, float] | None:
    """The ends of a figure's scale."""
    if limits is None:
        return None
    ends = checks.number_list("limits", limits, checks.ANY).tolist() if checks.is_list(limits) else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"limits: got {quote(limits)}; expected the least and the greatest value, such as (0.9, 1).")
    return float(ends[0]), float(ends[1])


def _require_sound(layout: Layout, sizes: Mapping[str, int]) -> None:
    seen: dict[str, str] = {}
    for keyword, name in layout.named:
        if not isinstance(name, str) or name not in sizes:
            raise unknown(keyword, name, sizes)
        if name in seen:
            raise InputError(f"{keyword}: {name} is already named in {seen[name]}.")
        seen[name] = keyword
    if layout.y and layout.colour:
        raise InputError("colour: with y the figure is a map, whose colours show the metric. Use panels instead.")
    if layout.colour and sizes[layout.colour] > _MOST_COLOURS:
        count = sizes[layout.colour]
        raise InputError(f"colour: {layout.colour} has {count} values, too many to tell apart. Name it in y instead.")


def roles_of(layout: Layout, sizes: Mapping[str, int], *, as_a_map: bool, has_one_panel: bool) -> Roles:
    """A role for each axis, given their lengths. By default each method has a panel, and the longest runs across."""
    _require_sound(layout, sizes)
    named = [name for _, name in layout.named]
    free = [name for name in reversed(list(sizes)) if name != METHOD and name not in named and sizes[name] > 1]
    free.sort(key=lambda name: -sizes[name])
    is_method_free = METHOD not in named
    x = layout.x or (free.pop(0) if free else METHOD)
    if x == METHOD and not (is_method_free or layout.x):
        raise InputError("x: nothing that varies is left to run across the figure. Name a variable in x.")
    is_method_free &= x != METHOD
    y = layout.y
    colour = layout.colour
    if is_method_free and sizes[METHOD] > 1 and has_one_panel and not (y or colour or as_a_map):
        colour = METHOD
        is_method_free = False
    if free and not (y or colour):
        second = free.pop(0)
        y, colour = (second, None) if as_a_map or sizes[second] > _USUAL_COLOURS else (None, second)
    panels = [name for keyword, name in layout.named if keyword == "panels"] + [METHOD] * is_method_free
    hidden = []
    for name in reversed(free):
        fits = sizes[name] * math.prod(sizes[each] for each in panels) <= _USUAL_PANELS and not has_one_panel
        if fits:
            panels.insert(0, name)
        else:
            hidden.append(name)
    count = math.prod(sizes[name] for name in panels)
    if count > _MOST_PANELS and layout.panels:
        raise InputError(f"panels: that would make {count} panels, and a figure can hold {_MOST_PANELS}.")
    return Roles(x, y, colour, panels, hidden)
