"""Which of a variable's values get a tick: the roundest whose labels fit."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from planner.base.values import Array

_DIGITS = 12
_ROUNDING = 1e-9
# Round ticks must reach over this share of the axis.
_LEAST_SPAN = 0.45
# More values than this read as a continuous scale, which may be ticked between them.
_MOST_DISTINCT = 25
# On a logarithmic axis, these digits are ticked in each decade, or in every so many decades.
_IN_DECADES = (((1, 2, 5), 1), ((1, 3), 1), ((1,), 1), ((1,), 2), ((1,), 4))


def _round_scales(low: float, high: float, *, is_logarithmic: bool) -> Iterator[Array]:
    """Sets of round numbers between two ends, from many to few."""
    if is_logarithmic:
        powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        scales = [np.outer(10.0 ** powers[::stride], digits).ravel() for digits, stride in _IN_DECADES]
    else:
        steps = np.outer(10.0 ** (math.floor(math.log10(high - low)) + np.array([-1, 0])), (1, 2, 5)).ravel()
        scales = [step * np.arange(math.floor(low / step), math.ceil(high / step) + 1) for step in steps]
    for scale in scales:
        rounded = np.array([float(f"{each:.{_DIGITS}g}") for each in scale])
        yield rounded[(rounded >= low - _ROUNDING * abs(low)) & (rounded <= high + _ROUNDING * abs(high))]


def chosen(values: Array, need: Callable[[float], float], *, is_logarithmic: bool) -> Array:
    """Ticks for several sorted values, given the share of the axis that the label of any value needs."""
    scaled = np.log if is_logarithmic else np.asarray

    def shares(ticks: Array) -> Array:
        return np.asarray((scaled(ticks) - scaled(values[0])) / np.ptp(scaled(values)))

    def fits(ticks: Array) -> bool:
        needs = np.array([need(each) for each in ticks])
        return bool(np.all(np.diff(shares(ticks)) >= np.maximum(needs[1:], needs[:-1])))

    if fits(values):
        return values
    scales = _round_scales(values[0], values[-1], is_logarithmic=is_logarithmic)
    fitting = [each for each in scales if len(each) > 1 and np.ptp(shares(each)) >= _LEAST_SPAN and fits(each)]
    is_dense = len(values) > _MOST_DISTINCT
    for ticks in fitting:
        if is_dense and len(ticks) == 2:
            break
        if np.isclose(ticks[:, None], values, rtol=_ROUNDING, atol=0).any(axis=1).all():
            return ticks
    if fitting and is_dense:
        return fitting[0]
    kept = values[:1]
    for value in values[1:-1]:
        if fits(np.array([kept[-1], value, values[-1]])):
            kept = np.append(kept, value)
    return np.append(kept, values[-1])
