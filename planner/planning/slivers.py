"""A continuous variable of which the best design has next to none, as a search that closes in on 0 leaves it."""

import math

import numpy as np

from planner.base.values import Array
from planner.planning.problem import Problem
from planner.planning.scores import Scores, assess
from planner.planning.space import BARELY
from planner.planning.spending import reach, stretch

# A sliver is under this share of what all the money would buy of it.
_SLIVER = 1e-4
# Rounding a sliver may cost this share, which is a fifth of the tolerance of `optimal`.
_MOST_LOSS = 2e-4


def _thresholds(problem: Problem, point: Array) -> Array:
    """For each continuous variable that starts at 0, the power of ten up to which it is a sliver. Others have 0."""
    space = problem.space
    can_be = (space.steps == 0) & (space.lowest <= BARELY)
    if len(point) == 1 or not can_be.any():
        return np.zeros(len(point))
    most = reach(problem, float(problem.cost(point[None])[0]))
    return np.where(can_be & (most < space.highest), 10 ** np.floor(np.log10(_SLIVER * np.maximum(most, BARELY))), 0)


def slivers(problem: Problem, point: Array) -> list[str]:
    """The variables of which a design has some, but next to none."""
    is_sliver = (point > 0) & (point <= _thresholds(problem, point))
    return [axis.variable.name for axis, found in zip(problem.space.axes, is_sliver, strict=True) if found]


def without_slivers(problem: Problem, best: Scores) -> Scores:
    """A design that is as good, with each sliver at 0, or at a round amount if it cannot be 0."""
    point = best.points[0]
    thresholds = _thresholds(problem, point)
    is_sliver = (point > 0) & (point < thresholds)
    if not is_sliver.any():
        return best
    rounded = np.where(is_sliver, np.where(problem.space.lowest > 0, thresholds, 0), point)[None]
    if problem.objective and math.isfinite(problem.budget):
        rounded = stretch(problem, rounded, int(np.argmax(np.where(is_sliver, 0, point))), problem.budget)
    found = assess(problem, rounded)
    is_as_good = found.objective[0] <= best.objective[0] + _MOST_LOSS * abs(best.objective[0])
    return found if found.ok[0] and is_as_good else best
