"""The last touches to a design that passes, where a search leaves a variable at a value that means nothing."""

import math
from dataclasses import replace

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.numerics.bracketing import narrow_one
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import BARELY
from planner.planning.problem.spending import most_of_each, spending_on
from planner.planning.search import enumeration
from planner.planning.search.branch_and_bound import TOLERANCE
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.strategy import WorkLimits

# A sliver of a continuous variable is under this share of what all the money would buy of it.
_SLIVER = 1e-4
# Rounding a sliver may cost this share of the objective.
_MOST_LOSS = TOLERANCE / 5
# An objective within this share of another is as good.
_AS_GOOD = 1e-9
# With two ways to stop, the designs up to this multiple of each variable of the best one are tried.
_AROUND_TWO_STOPS = 3


def _is_as_good(found: Scores, best: Scores, share: float) -> bool:
    return bool(found.passes[0] and found.objective[0] <= best.objective[0] + share * abs(best.objective[0]))


def _sliver_thresholds(problem: Problem, design: Array) -> Array:
    """For each continuous variable that starts at 0, the power of ten up to which it is a sliver. Others have 0."""
    space = problem.space
    can_be = (space.steps == 0) & (space.lowest <= BARELY) & ~space.fractions
    if len(design) == 1 or space.is_by_entry or not can_be.any():
        return np.zeros(len(design))
    most = most_of_each(problem, float(problem.cost(design[None])[0]))
    return np.where(can_be & (most < space.highest), 10 ** np.floor(np.log10(_SLIVER * np.maximum(most, BARELY))), 0)


def slivers(problem: Problem, design: Array) -> list[str]:
    """The variables of which a design has some, but next to none."""
    is_sliver = (design > 0) & (design <= _sliver_thresholds(problem, design))
    return [axis.variable.name for axis, found in zip(problem.space.axes, is_sliver, strict=True) if found]


def without_slivers(evaluator: Evaluator, best: Scores) -> Scores:
    """A design that is as good, with each sliver at 0, or at a round amount if it cannot be 0."""
    problem = evaluator.problem
    thresholds = _sliver_thresholds(problem, best.design)
    is_sliver = (best.design > 0) & (best.design < thresholds)
    if not is_sliver.any():
        return best
    rounded = np.where(is_sliver, np.where(problem.space.lowest > 0, thresholds, 0), best.designs)
    if problem.objective and math.isfinite(problem.budget):
        rounded = spending_on(problem, rounded, int(np.argmax(np.where(is_sliver, 0, best.design))), problem.budget)
    found = evaluator.score(rounded)
    return found if _is_as_good(found, best, _MOST_LOSS) else best


def _with_least_of(evaluator: Evaluator, best: Scores, place: int) -> Scores:
    """A design that is as good, with one whole variable as small as it can be, by bisection on the log scale."""
    axis = evaluator.problem.space.axes[place]
    present = float(best.design[place])
    scored = {present: best}

    def trial(failing: float, passing: float) -> float | None:
        if passing - failing <= axis.step:
            return None
        middle = np.sqrt(max(failing, axis.step) * passing)
        if len(scored) == 1:
            # Most often there is no slack, which one step down shows.
            middle = passing - axis.step
        return float(np.clip(axis.snap(np.array(middle)), failing + axis.step, passing - axis.step))

    def is_as_good(value: float) -> bool:
        designs = best.designs.copy()
        designs[0, place] = value
        scored[value] = evaluator.score(designs)
        return _is_as_good(scored[value], best, _AS_GOOD)

    return scored[narrow_one(is_as_good, axis.low - axis.step, present, trial)[1]]


def _without_slack(evaluator: Evaluator, best: Scores) -> Scores:
    """A stopping count that is never reached could have any value, and a search may have left it at a huge one."""
    for place in np.flatnonzero(evaluator.problem.space.steps).tolist():
        best = _with_least_of(evaluator, best, place)
    return best


def with_two_ways_to_stop(evaluator: Evaluator, best: Scores, limits: WorkLimits) -> Scores:
    """A design without slack, or a better one around it.

    The cost levels off along either variable alone, so the cheaper designs have no end, and those of one cost lie on a
    bend that a search along that cost can miss.
    """
    problem = evaluator.problem
    best = _without_slack(evaluator, best)
    around = replace(problem, space=problem.space.limited(_AROUND_TWO_STOPS * best.design))
    incumbent = Incumbent(evaluator.of(around), limits)
    incumbent.best = best
    ceiling = problem.budget if problem.objective else float(best.cost[0])
    with progress.listening(None):
        enumeration.between_costs(incumbent, best.design, (-np.inf, ceiling), limits.proof)
    if incumbent.best is best:
        return best
    return _without_slack(evaluator, incumbent.best)
