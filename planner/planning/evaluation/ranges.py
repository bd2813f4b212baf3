"""A plan's checks over ranges: from their values on the grid of truths to their worst values anywhere."""

import math
from collections.abc import Mapping

import numpy as np

from planner.base.values import Array
from planner.compute.columns import take
from planner.engines.terms import Job
from planner.inputs.grid import product
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.quantities import Trend
from planner.ranges.goals import Goal, Worst, worst_of
from planner.ranges.worst import Ranging, by_cell_and_point, grid_points

# In the unit of `evaluator.ONE_CALL`, and by whether one variable ranges or more.
_WORK_OF_A_PROOF = (5e-3, 5e-2)
# A guaranteed coverage may be this far under its level by rounding.
_ROUNDING = 1e-9


def _level_assured(check: Check) -> float | None:
    """The level, if the check asks no more of coverage than its method has by construction."""
    method = check.procedure.method
    target = check.quantity.target
    if not (check.quantity.is_least_coverage and method and method.guaranteed and target is not None):
        return None
    level: float = 1 - check.procedure.settings["alpha"]
    return level if target <= level + _ROUNDING else None


def is_searched(problem: Problem, check: Check, *, closely: bool = False) -> bool:
    """Whether the exact evaluator follows a check from its grid into its ranges, with `closely` as in `score`."""
    if check.approximate or not check.is_summed or not problem.seen_by(check).truth.ranges:
        return False
    if check.guard and not check.move:
        # These guards only keep a degenerate method from winning. A dip in coverage gets a warning instead.
        return False
    if check in problem.objective:
        # A regret is measured against the best design for each truth of the grid, which no other truth has.
        return problem.least_by_truth is None
    return closely or _level_assured(check) is None


def _must_be_proven(check: Check) -> bool:
    """Whether it is the user's own bound on coverage or an error rate. No search can be trusted to find their peaks."""
    return check.quantity.trend is Trend.WAVERS and not check.guard and _level_assured(check) is None


def needs_proof(problem: Problem, check: Check) -> bool:
    """Whether a design that is too large for a proof fails a check."""
    return _must_be_proven(check) and is_searched(problem, check)


def work_of_a_proof(problem: Problem, check: Check) -> float:
    """About the work that the ranges add to scoring a check at one design."""
    if not is_searched(problem, check):
        return 0.0
    truth = problem.seen_by(check).truth
    cells = math.prod(len(axis) for name, axis in truth.axes.items() if name not in truth.ranges)
    return cells * _WORK_OF_A_PROOF[min(len(truth.ranges), len(_WORK_OF_A_PROOF)) - 1]


def sign_of(check: Check) -> int:
    """The sign of a check's goal."""
    if check.requirement.absolute:
        return 0
    return -1 if check.quantity.at_least else 1


def on_the_grid(problem: Problem, check: Check, value: Array, error: Array) -> Worst:
    """The worst on the grid of the ranges, from tables by design and truth. A cell is a design and another truth."""
    truth = problem.truth
    names = ["", *truth.axes]
    shape = [len(value), *map(len, truth.axes.values())]
    value, error = (by_cell_and_point(truth, names, table.reshape(shape)) for table in (value, error))
    return worst_of(sign_of(check), value, error, grid_points(truth))


def worst_in_ranges(
    problem: Problem, designs: Array, starts: Mapping[Check, Worst], jobs: Mapping[Check, Job], *, closely: bool
) -> dict[Check, Worst]:
    """The worst values of some checks that share a move and their truths, given those `on_the_grid`."""
    truth = problem.truth
    others = {name: axis for name, axis in truth.axes.items() if name not in truth.ranges}
    each = math.prod(map(len, others.values()))
    design, other = np.divmod(np.arange(len(designs) * each), each)
    cells = take(problem.space.columns(designs), design) | product(others, other)
    goals = {}
    for check in starts:
        target = check.quantity.target if _level_assured(check) is None and check not in problem.objective else None
        goals[check] = Goal(
            jobs[check], check.quantity.metric, sign_of(check), target, target is not None and not closely
        )
    ranging = Ranging(problem.model, problem.measures, cells, truth, next(iter(starts)).move)
    found = ranging.worst({goals[check]: start for check, start in starts.items()})
    return {check: _with_guarantee(check, _if_too_large(check, found[goal])) for check, goal in goals.items()}


def _if_too_large(check: Check, worst: Worst) -> Worst:
    """Where a study is too large for a proof, the worst that was found stands, or else the bound that always holds."""
    is_too_large = np.isinf(worst.error)
    if not _must_be_proven(check):
        return worst._replace(error=np.where(is_too_large, np.nan, worst.error))
    farthest = worst.value if check.quantity.at_least else 1 - worst.value
    return worst._replace(error=np.where(is_too_large, farthest, worst.error), proven=worst.proven | is_too_large)


def _with_guarantee(check: Check, worst: Worst) -> Worst:
    """A bound can only come near a coverage that touches its level, so there the method's own guarantee is used."""
    level = _level_assured(check)
    if level is None:
        return worst
    value = np.where(np.abs(worst.value - level) < _ROUNDING, np.maximum(worst.value, level), worst.value)
    return worst._replace(value=value, error=np.minimum(worst.error, np.maximum(value - level, 0)))
