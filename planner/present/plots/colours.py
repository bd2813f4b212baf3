"""The colours of a map. On each scale a lower value is darker, so that it can be read in grey."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, FuncNorm, LinearSegmentedColormap, ListedColormap, LogNorm, Normalize

from planner.base.values import Array

# A scale is logarithmic when its largest value is over this many times its smallest.
_LOG_SPAN = 30
# Coverage has a colour at 0, at about a half, at each of these multiples of the misses allowed, and at 1. Too
# little is orange to black, the level itself grey, and too much pale blue: hues that the colour-blind can tell apart.
_MISSES = (4.0, 2.0, 1.3, 1.0, 0.6)
_OF_COVERAGE = ("#000000", "#4d1020", "#9c2c14", "#d9640f", "#eda55c", "#cfcfcf", "#b4e2fa", "#defaff")
_SHADES = 256
# A tick is left out if it is nearer than this share of the bar to an end.
_CLEAR_OF_THE_ENDS = 0.07


class Scale(NamedTuple):
    """A colour map, its norm, and any ticks of its own."""

    cmap: Colormap
    norm: Normalize
    ticks: Sequence[float] | None = None


def _knots(level: float) -> Array:
    """The coverages that have the colours. At a low level the misses are packed into the upper half of the range."""
    alpha = 1 - level
    below = level - (np.array(_MISSES[:3]) - 1) * min(alpha, level / 8)
    return np.array([0, min(0.5, 0.55 * level), *below, level, 1 - _MISSES[-1] * alpha, 1])


def of_coverage(level: float, low: float, high: float) -> Scale:
    """The part of the scale of coverage between two values. A coverage has the same colour in every figure."""
    knots = _knots(level)
    places = np.linspace(0, 1, len(knots))

    def forward(values: Any) -> Any:
        # Past its ends the line must go on, or matplotlib could not tell what lies beyond the limits.
        return np.interp(values, [-1, *knots, 2], [-1, *places, 2])

    def inverse(shares: Any) -> Any:
        return np.interp(shares, [-1, *places, 2], [-1, *knots, 2])

    whole = LinearSegmentedColormap.from_list("coverage", _OF_COVERAGE, _SHADES)
    norm = FuncNorm((forward, inverse), low, high)
    inner = [each for each in np.round(knots, 10) if _CLEAR_OF_THE_ENDS < norm(each) < 1 - _CLEAR_OF_THE_ENDS]
    return Scale(ListedColormap(whole(np.linspace(forward(low), forward(high), _SHADES))), norm, [low, *inner, high])


def of_any_metric(low: float, high: float) -> Scale:
    """A scale between two values."""
    is_wide = 0 < _LOG_SPAN * low < high
    return Scale(colormaps["viridis"], LogNorm(low, high) if is_wide else Normalize(low, high))
