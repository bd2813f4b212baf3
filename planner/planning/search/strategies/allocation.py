"""A design whose lists are chosen entry by entry, which are far too many variables to list or to bound.

the split for some money → its scale, by the plan's own figures → the split for that scale → ... → rounding

The split is that of least large-sample variance, so the answer is never proven to be the best.
"""

import math

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.planning.evaluation.evaluator import Evaluator, is_within_reach
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.costs import FIXED
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import every_combination
from planner.planning.search import line_search
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.scaling import FARTHEST, scale_for, scaled
from planner.planning.search.splitting import best_split
from planner.planning.search.strategy import Answer, Strategy, WorkLimits
from planner.planning.search.wrong_side import wrong_side

# The search starts with about this much more of each entry than the least.
_FIRST_AMOUNT = 20.0
# The split is found again until its scale needs to change by less than this, in the log.
_SETTLED = 0.02
_MOST_ROUNDS = 5
# A rounded design is set against the designs around it, if a box of them has no more than this many.
_MOST_NEIGHBOURS = 20_000


def _rough_design(evaluator: Evaluator) -> Array:
    problem = evaluator.problem
    space = problem.space
    fixed = problem.costs.for_kernels.get(FIXED, 0.0)
    design = space.snap(space.lowest[None] + _FIRST_AMOUNT)[0]
    money = problem.budget if problem.objective and math.isfinite(problem.budget) else problem.cost(design[None])[0]
    for _ in progress.steps(range(_MOST_ROUNDS)):
        split = best_split(problem, design, money - fixed)
        scale = scale_for(evaluator, split)
        design = scaled(problem, split, scale)[0]
        if abs(scale) < _SETTLED or abs(scale) == FARTHEST:
            break
        money = fixed + (money - fixed) * math.exp(scale)
    return np.asarray(design)


def _around(problem: Problem, design: Array) -> Array:
    """The design and those in the largest box around it that can be listed, if it is in steps."""
    space = problem.space
    reach = int((_MOST_NEIGHBOURS ** (1 / len(design)) - 1) / 2)
    if not (space.is_stepped and reach):
        return design[None]
    moves = np.arange(-reach, reach + 1)
    return np.unique(space.snap(every_combination(list(design[:, None] + space.steps[:, None] * moves))), axis=0)


class Allocation(Strategy):
    """For the least cost and for an objective alike."""

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        evaluator = evaluator.of(problem)
        if not problem.affordable(np.array(problem.least_cost)):
            return Answer(None, proven=True)
        hopeless = wrong_side(problem)
        if hopeless and (hopeless.is_certain or not problem.objective):
            return Answer(None, proven=hopeless.is_certain, wrong_side=hopeless)
        with progress.stage("", 0, 0.6):
            design = _rough_design(evaluator)
        if not is_within_reach(evaluator, design):
            return Answer(None, too_large=design)
        incumbent = Incumbent(evaluator, limits)
        with progress.stage("", 0.6, 1):
            if evaluator.can_prove:
                incumbent.consider(_around(problem, design), limits.refinement)
            if incumbent.best:
                return incumbent.answer(proven=False)
            found: Scores | None
            if problem.objective:
                found = evaluator.score(design[None])
                was_stopped = not found.met[0, [check.guard for check in problem.checks]].all()
            else:
                found, was_stopped = line_search.cheapest_along(evaluator, design)
        return Answer(found.if_passing() if found else None, guarded=was_stopped)
