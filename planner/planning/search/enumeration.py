"""Enumeration: every design up to some cost is put to the incumbent."""

from dataclasses import replace

import numpy as np

from planner.base.values import Array
from planner.planning.evaluation.evaluator import HEAVIEST_DESIGN, work_of_a_sample
from planner.planning.problem.spending import above_least, designs_within
from planner.planning.problem.tolerances import SAME_COST
from planner.planning.search.incumbent import Incumbent, work_of_considering

# So many designs, with their bounds, take some hundreds of megabytes.
_MOST_DESIGNS = 3_000_000
# Designs are listed if they seem to be within this many allowances, and pruning that has begun may take this many.
_ALLOWANCES_TO_LIST = 3
_ALLOWANCES_TO_FINISH = 2
# The enumeration first goes this share past the rough answer's cost, which is about the height of a saw-tooth, and so
# many times as far each time that none passes.
_FIRST_OVERSHOOT = 0.03
_OVERSHOOT_GROWTH = 3
# Within the first of these the answer is taken to be near, and past the second there is none.
_NEAR_OVERSHOOT = 0.1
_LAST_OVERSHOOT = 1e12
# A small design has a variable within so many steps of its least. Those of each variable may take this work.
_FEW_STEPS = 8
_WORK_ON_SMALL_DESIGNS = 0.5
_MOST_SMALL_DESIGNS = _MOST_DESIGNS // 10


def _can_enumerate(incumbent: Incumbent) -> bool:
    # The cheapest of many simulated designs is mostly the luckiest.
    return incumbent.evaluator.can_prove and incumbent.problem.space.is_stepped


def between_costs(incumbent: Incumbent, typical: Array, costs: tuple[float, float], allowance: float) -> bool:
    """Consider every design whose cost is in a range, and say whether that was done within the allowance."""
    if not _can_enumerate(incumbent):
        return False
    evaluator = incumbent.evaluator
    floor, ceiling = costs
    work = evaluator.work(typical[None])
    if work.of_scores[0] > HEAVIEST_DESIGN:
        return False
    each = work_of_considering(evaluator, work)
    # Most designs are smaller than the typical one, so only the list itself shows their work.
    designs = designs_within(incumbent.problem, ceiling, min(_ALLOWANCES_TO_LIST * allowance / each, _MOST_DESIGNS))
    if designs is None:
        return False
    if floor > -np.inf:
        designs = designs[incumbent.problem.cost(designs) > floor * (1 + SAME_COST)]
    if not len(designs):
        return True
    if len(designs) * each > allowance:
        each = work_of_considering(evaluator, work_of_a_sample(evaluator, designs))
    if len(designs) * each > allowance:
        return False
    return incumbent.consider(designs, _ALLOWANCES_TO_FINISH * allowance).is_complete


def cheapest_first(incumbent: Incumbent, rough: Array, allowance: float) -> bool:
    """Consider all designs from the cheapest up, until one passes or none is left. Say whether that end was reached."""
    if not _can_enumerate(incumbent):
        return False
    problem = incumbent.problem
    space = problem.space
    limit = incumbent.work + allowance
    cost, dearest = problem.cost(np.stack([space.snap(rough[None] + space.steps)[0], space.highest]))
    dearest = min(dearest, problem.budget)
    done = -np.inf
    # Among the many splits of two or more variables, some lucky one nearly always passes before the smooth answer.
    overshoot = _FIRST_OVERSHOOT if len(rough) == 1 else 0.0
    while incumbent.best is None and done < dearest:
        ceiling = min(above_least(problem, cost, 1 + overshoot), dearest)
        # Just past a long enumeration that found nothing, the answer is near, and worth going over the allowance for.
        if overshoot < _NEAR_OVERSHOOT:
            limit = max(limit, incumbent.work + allowance / 2)
        if incumbent.work > limit or overshoot > _LAST_OVERSHOOT:
            return False
        if not between_costs(incumbent, rough, (done, ceiling), limit - incumbent.work):
            return False
        done = ceiling
        overshoot = max(_OVERSHOOT_GROWTH * overshoot, _FIRST_OVERSHOOT)
        # The next range's work is judged from this design, so it grows with the range.
        rough = space.snap(space.lowest + (rough[None] - space.lowest) * (1 + min(overshoot, 1) / 2))[0]
    return True


def small_designs(incumbent: Incumbent, ceiling: float) -> None:
    """Consider the designs that have very little of one variable. A smooth search misses those that pass by a fluke."""
    if not _can_enumerate(incumbent):
        return
    problem = incumbent.problem
    space = problem.space
    for place in range(len(space.axes)):
        tops = np.full(len(space.axes), np.inf)
        tops[place] = space.lowest[place] + _FEW_STEPS * space.steps[place]
        designs = designs_within(replace(problem, space=space.limited(tops)), ceiling, _MOST_SMALL_DESIGNS)
        if designs is not None:
            each = work_of_considering(incumbent.evaluator, work_of_a_sample(incumbent.evaluator, designs))
            incumbent.consider(designs[: int(_WORK_ON_SMALL_DESIGNS / each) + 1], _WORK_ON_SMALL_DESIGNS)
