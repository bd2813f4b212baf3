"""A cost that falls as a variable grows, as that of the tests does with the size of a pool.

The search takes a larger design to cost more: that is how it lists the rivals of an answer, and bounds what a budget
buys. Where that is not so, the designs are listed without regard to their cost.
"""

import math

import numpy as np

from planner.base.values import Array
from planner.planning.effort import HEAVIEST_DESIGN, Effort
from planner.planning.problem import Problem
from planner.planning.space import Axis, every_combination

# The cost is probed this many steps up each variable, with the others at each of the second numbers of steps.
_PROBED_STEPS = np.concatenate([np.arange(16), 2 ** np.arange(4, 15)])
_STEPS_OF_THE_OTHERS = (0, 10, 1000)
# Each line through an answer is followed to this multiple of it, in steps of 1% of it.
_MULTIPLE_OF_THE_ANSWER, _POINTS_ON_A_LINE = 4, 401
# A fall of less than this share may be rounding.
_NOISE = 1e-6
_MOST_DESIGNS = 20_000


def cost_falls(problem: Problem) -> bool:
    """Whether a probe finds that more of some variable costs less. A price on a variable itself never does that."""
    if not problem.prices_totals:
        return False
    space = problem.space
    count = len(space.axes)
    along = np.eye(count)[:, None, None, :]
    steps = along * _PROBED_STEPS[:, None] + (1 - along) * np.reshape(_STEPS_OF_THE_OTHERS, (-1, 1, 1))
    points = space.snap((space.lowest + steps * np.where(space.steps > 0, space.steps, 1)).reshape(-1, count))
    return _falls(problem.cost(points).reshape(-1, len(_PROBED_STEPS)))


def cost_falls_near(problem: Problem, point: Array) -> bool:
    """Whether the cost falls along any variable through a design, as it does at a discount that a probe steps over."""
    if not problem.prices_totals:
        return False
    space = problem.space
    shares = np.linspace(0, _MULTIPLE_OF_THE_ANSWER, _POINTS_ON_A_LINE)
    for place in range(len(point)):
        line = np.tile(point, (len(shares), 1))
        line[:, place] *= shares
        if _falls(problem.under(0).cost(np.unique(space.snap(line), axis=0))):
            return True
    return False


def _falls(costs: Array) -> bool:
    before, after = costs[..., :-1], costs[..., 1:]
    return bool(np.any(np.isfinite(before) & (after < before * (1 - _NOISE))))


def _values_of(axis: Axis, most: int) -> Array:
    """Every value of a variable if it has no more than so many, and otherwise that many on a log scale."""
    if axis.step and axis.top - axis.low < most * axis.step:
        return axis.snap(np.arange(axis.low, axis.top + axis.step / 2, axis.step))
    nearest = axis.step or (axis.top - axis.low) * np.finfo(float).eps
    return np.unique(axis.snap(axis.low + np.append(0, np.geomspace(nearest, axis.top - axis.low, most - 1))))


def designs_to_try(problem: Problem) -> tuple[Array, bool]:
    """The affordable designs, or a lattice of them if they are too many; and whether they are all there."""
    axes = problem.space.axes
    sizes = [round((axis.top - axis.low) / axis.step) + 1 if axis.step else math.inf for axis in axes]
    is_whole = math.prod(sizes) <= _MOST_DESIGNS
    most = _MOST_DESIGNS if is_whole else int(_MOST_DESIGNS ** (1 / len(axes)))
    points = every_combination([_values_of(axis, most) for axis in axes])
    cost = problem.cost(points)
    points = points[np.isfinite(cost) & problem.affordable(cost)]
    is_light = Effort(problem, points).in_full() <= HEAVIEST_DESIGN if len(points) else np.zeros(0, bool)
    return points[is_light], is_whole and bool(is_light.all())
