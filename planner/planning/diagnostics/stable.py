"""The size from which a saw-tooth no longer dips below the requirements."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute.columns import slices
from planner.numerics.bracketing import narrow_one
from planner.planning.evaluation.accuracy import EVENLY_SPACED
from planner.planning.evaluation.evaluator import ONE_CALL, Evaluator, work_of_a_sample
from planner.planning.evaluation.ranges import is_searched
from planner.planning.problem.checks import Check
from planner.planning.problem.tolerances import NEIGHBOURING_STEPS, ROUNDING
from planner.planning.search.incumbent import is_worthwhile, work_by_accuracy

# Sizes are only sampled once this much work would not try them all, and the search gives up after twice as much.
_ALLOWANCE = 3.0
_BETWEEN_REPORTS = _ALLOWANCE / 10
# A sample takes one part in so many of the allowance that is left, and has between so many sizes.
_SAMPLES_IN_AN_ALLOWANCE = 4
_FEWEST_TRIED = 6
_MOST_TRIED = 1e5
# The work of a size is divided by, so it is never taken to be 0.
_LEAST_WORK = 1e-6
# The search gives up at this multiple of the first size, plus this many steps.
_FARTHEST_MULTIPLE = 16
_FARTHEST_STEPS = 200
# The guards on these are tried on evenly spaced outcomes first, if all the outcomes would take this much work.
_DEGENERATE = ("undefined", "unbounded")
_WORTH_THINNING = 10 * ONE_CALL


@dataclass(frozen=True)
class Stable:
    """Sizes from `first` to `last`, its double or the largest possible, which all meet the requirements but on cost.

    Attributes:
        complete: whether every one of them was tried, and not only a sample.
        too_dear: the first of them that breaks the budget or a cap on cost, if any does.
    """

    first: float
    last: float
    complete: bool
    too_dear: float | None


def _is_assured(check: Check) -> bool:
    """Whether it is the guard on the coverage of a method that covers at its level by construction."""
    method = check.procedure.method
    return check.guard and check.requirement.name == "coverage" and bool(method and method.guaranteed)


def _bounds_can_pass(evaluator: Evaluator, check: Check) -> bool:
    """Whether bounds can show that a design meets a check. Simulated ones cannot, nor those on a range's grid."""
    return evaluator.can_prove and not is_searched(evaluator.problem, check)


def _never_degenerate(evaluator: Evaluator, check: Check, designs: Array, work: float) -> Array:
    """Whether evenly spaced outcomes all have a proper result, where a guard would take this much work for a design.

    A width that varies smoothly with a count, and is finite at those, is finite between them. A reciprocal's is not.
    """
    applies = check.guard and check.requirement.name in _DEGENERATE and not check.approximate
    if not applies or check.procedure.measure.reciprocal or work * len(designs) < _WORTH_THINNING:
        return np.zeros(len(designs), bool)
    found = evaluator.bounds(check, designs, EVENLY_SPACED).worst()
    return np.asarray(found.upper <= check.quantity.shortfall(np.array(evaluator.resolution)))


def _passing(evaluator: Evaluator, designs: Array) -> Array:
    """Whether each design meets the constraints. Only those that no bound decides are scored in full."""
    problem = evaluator.problem
    passes = problem.affordable(problem.cost(designs))
    is_undecided = np.zeros(len(designs), bool)
    sample = work_of_a_sample(evaluator, designs)
    for check in (check for check in problem.constraints if not _is_assured(check)):
        rows = np.flatnonzero(passes)
        work = work_by_accuracy(evaluator, sample, check) if _bounds_can_pass(evaluator, check) else {}
        if work:
            rows = rows[~_never_degenerate(evaluator, check, designs[rows], max(work.values()))]
        if len(work) > 1:
            # The loosest of several sees too little to show a pass.
            del work[next(iter(work))]
        for accuracy in work:
            if len(rows) and is_worthwhile(check, accuracy, work, len(rows)):
                found = evaluator.bounds(check, designs[rows], accuracy).worst()
                passes[rows[found.lower > ROUNDING]] = False
                rows = rows[(found.lower <= ROUNDING) & (found.upper > ROUNDING)]
        is_undecided[rows] = True
    rows = np.flatnonzero(is_undecided & passes)
    if len(rows):
        passes[rows] = evaluator.score(designs[rows]).passes
    return passes


def _work_of_passing(evaluator: Evaluator, designs: Array) -> float:
    """About the work of `_passing` for each size. The last accuracy but one is taken to settle most of them."""
    checks = evaluator.problem.constraints
    work = evaluator.work(designs)
    if not all(_bounds_can_pass(evaluator, check) for check in checks):
        return float(work.of_scores.mean())
    by_check = [list(work_by_accuracy(evaluator, work, check).values()) for check in checks]
    return sum(each[max(len(each) - 2, 0)] for each in by_check) or _LEAST_WORK


def _first_too_dear(evaluator: Evaluator, first: float, last: float) -> float | None:
    """Costs rise with the size, so bisection finds where they become too much."""
    problem = evaluator.problem
    (axis,) = problem.space.axes
    money = evaluator.of(replace(problem, constraints=problem.caps))

    def is_too_dear(size: float) -> bool:
        return not money.score(np.array([[size]])).passes[0]

    def middle(low: float, high: float) -> float | None:
        are_neighbours = high - low <= NEIGHBOURING_STEPS * axis.step
        return None if are_neighbours else float(axis.snap(np.array((low + high) / 2)))

    if not (problem.caps or math.isfinite(problem.budget)) or not is_too_dear(last):
        return None
    return narrow_one(is_too_dear, first - axis.step, last, middle)[1]


def _steps_to_sample(steps: int, affordable: float) -> Array:
    """Some numbers of steps from 0 to `steps`. Failures crowd just past the first size, so they are densest there."""
    count = int(np.clip(affordable / _SAMPLES_IN_AN_ALLOWANCE, _FEWEST_TRIED, _MOST_TRIED))
    return np.geomspace(1, steps + 1, count) - 1


def stable_sizes(evaluator: Evaluator, first: float) -> Stable | None:
    """The first size from which every size up to its double passes, or None if the saw-tooth goes on."""
    problem = evaluator.problem
    (axis,) = problem.space.axes
    axis = replace(axis, high=axis.ceiling)
    priced = replace(problem, space=replace(problem.space, axes=(axis,)))
    unpriced = evaluator.of(priced.only(*problem.requirements, *problem.guards))
    farthest = min(_FARTHEST_MULTIPLE * first + _FARTHEST_STEPS * axis.step, axis.top)
    size = first
    allowance = _ALLOWANCE
    passed: set[float] = set()
    while size <= farthest and allowance > -_ALLOWANCE:
        last = float(axis.snap(np.array(2 * size), down=True))
        steps = round((last - size) / axis.step)
        each = _work_of_passing(unpriced, np.array([[size], [last]]))
        complete = each * (steps - len(passed)) <= allowance
        places = np.arange(steps + 1.0) if complete else _steps_to_sample(steps, allowance / each)
        # The largest sizes come first, as a failure there spares trying any below it.
        sizes = np.setdiff1d(axis.snap(size + axis.step * places), [first, *passed])[::-1]
        failure = None
        for part in slices(np.full(len(sizes), each), _BETWEEN_REPORTS):
            progress.report("", 1 - max(allowance, 0) / _ALLOWANCE)
            designs = sizes[part, None]
            failed = ~_passing(unpriced, designs) & priced.cells.is_possible(designs)
            allowance -= each * len(designs)
            passed |= set(designs[~failed, 0].tolist())
            if failed.any():
                failure = float(designs[failed].max())
                break
        if failure is None:
            return Stable(size, last, complete, _first_too_dear(evaluator.of(priced), size, last))
        size = float(axis.snap(np.array(failure + axis.step))) if failure < axis.top else math.inf
        passed = {value for value in passed if value >= size}
    return None
