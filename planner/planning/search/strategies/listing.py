"""Strategies that assume nothing of the cost, and the probes that show when one is needed.

The other strategies take a larger design to cost more: that is how they list the cheaper designs, and bound what a
budget buys. But a cost can fall as a variable grows, as that of the tests does with the size of a pool.
"""

import math

import numpy as np

from planner.base.values import Array
from planner.planning.evaluation.evaluator import HEAVIEST_DESIGN, Evaluator
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import FIXED_DESIGN, Axis, every_combination
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.strategy import Answer, Strategy, WorkLimits

# The cost is probed this many steps up each variable, with the others at each of the second numbers of steps.
_PROBED_STEPS = np.concatenate([np.arange(16), 2 ** np.arange(4, 15)])
_STEPS_OF_THE_OTHERS = (0, 10, 1000)
# Each line through an answer is followed to four times it, in steps of 1% of it.
_MULTIPLES_OF_THE_ANSWER = np.linspace(0, 4, 401)
# A fall of less than this share may be rounding.
_NOISE = 1e-6
# So many designs of one count can be pruned within the work of a proof.
_MOST_DESIGNS = 20_000


class FixedDesign(Strategy):
    """For a problem that leaves nothing to choose."""

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        return Answer(evaluator.of(problem).score(FIXED_DESIGN).if_passing(), proven=True)


class Listing(Strategy):
    """Try every affordable design, or a lattice of them if they are too many."""

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        evaluator = evaluator.of(problem)
        axes = problem.space.axes
        is_whole = math.prod(map(_values_in, axes)) <= _MOST_DESIGNS
        most = _MOST_DESIGNS if is_whole else int(_MOST_DESIGNS ** (1 / len(axes)))
        designs = every_combination([_some_values_of(axis, most) for axis in axes])
        cost = problem.cost(designs)
        designs = designs[np.isfinite(cost) & problem.affordable(cost)]
        if len(designs):
            is_light = evaluator.work(designs).of_scores <= HEAVIEST_DESIGN
            is_whole &= bool(is_light.all())
            designs = designs[is_light]
        incumbent = Incumbent(evaluator, limits)
        is_done = not len(designs) or incumbent.consider(designs, limits.proof).is_complete
        return incumbent.answer(proven=is_whole and is_done and evaluator.can_prove)


def _values_in(axis: Axis) -> float:
    if not axis.step:
        return math.inf
    return round((axis.top - axis.low) / axis.step) + 1


def _some_values_of(axis: Axis, most: int) -> Array:
    """Every value of a variable if it has no more than so many, and otherwise that many on a log scale."""
    if _values_in(axis) <= most:
        return axis.snap(np.arange(axis.low, axis.top + axis.step / 2, axis.step))
    nearest = axis.step or (axis.top - axis.low) * np.finfo(float).eps
    return np.unique(axis.snap(axis.low + np.append(0, np.geomspace(nearest, axis.top - axis.low, most - 1))))


def _falls(costs: Array) -> bool:
    before = costs[..., :-1]
    return bool(np.any(np.isfinite(before) & (costs[..., 1:] < before * (1 - _NOISE))))


def cost_falls(problem: Problem) -> bool:
    """Whether a probe finds that more of some variable costs less. A price on a variable itself never does that."""
    if not problem.costs.reads_totals:
        return False
    space = problem.space
    count = len(space.axes)
    along = np.eye(count)[:, None, None, :]
    steps = along * _PROBED_STEPS[:, None] + (1 - along) * np.reshape(_STEPS_OF_THE_OTHERS, (-1, 1, 1))
    designs = space.snap((space.lowest + steps * np.where(space.steps > 0, space.steps, 1)).reshape(-1, count))
    return _falls(problem.cost(designs).reshape(-1, len(_PROBED_STEPS)))


def cost_falls_near(problem: Problem, design: Array) -> bool:
    """Whether the cost falls along any variable through a design, as it does at a discount that a probe steps over."""
    if not problem.costs.reads_totals:
        return False
    for place in range(len(design)):
        line = np.tile(design, (len(_MULTIPLES_OF_THE_ANSWER), 1))
        line[:, place] *= _MULTIPLES_OF_THE_ANSWER
        if _falls(problem.under(0).cost(np.unique(problem.space.snap(line), axis=0))):
            return True
    return False
