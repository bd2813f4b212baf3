"""A design with sampling fractions, each of which says what share of a class is taken further.

the size with every fraction at its most → descent → the fractions rounded → a search of one variable

Rounding up in each class makes the cost and the precision jagged in every fraction, so nothing is proven.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.planning.evaluation import surrogate
from planner.planning.evaluation.evaluator import Evaluator, is_within_reach
from planner.planning.evaluation.scores import best_of
from planner.planning.problem.costs import FIXED
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import Axis
from planner.planning.search import descent, doubling, line_search
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.scaling import scale_for, scaled
from planner.planning.search.strategy import Answer, Strategy, WorkLimits
from planner.planning.search.wrong_side import wrong_side

# The cost is flat near the best fractions, so two digits lose about 0.02%. One that is searched to a bound has three.
_DIGITS = 2
_DIGITS_IF_SEARCHED = 3
# A bisection ends within this part of a step.
_PART_OF_A_STEP = 0.25
# A descent may start this far from its bound, in the log of the size.
_ROUGHLY = 0.1
_VARIANCES = ("mse", "variance")
# The number screened is tried at these multiples.
_STRETCHES = 2.0 ** np.arange(-1, 5)
# A variable is fine if its step is under this share of it.
_FINE = 0.02


def _unit(value: float, digits: int) -> float:
    """The last of so many significant digits."""
    return 10.0 ** (math.floor(math.log10(value)) + 1 - digits)


def _rounded(axis: Axis, value: float) -> float:
    return value if axis.step else float(axis.snap(np.array(float(f"{value:.{_DIGITS}g}"))))


def _only(problem: Problem, design: Array, free: Array) -> Problem:
    """The problem with all but some variables as a design has them."""
    space = problem.space
    for place in np.flatnonzero(~free)[::-1].tolist():
        space = space.fixing(place, design[place])
    return replace(problem, space=space)


def _in_full(design: Array, free: Array, parts: Array) -> Array:
    """Some designs of `_only`, with the other variables put back."""
    designs = np.tile(design, (*parts.shape[:-1], 1))
    designs[..., free] = parts
    return designs


@dataclass(frozen=True)
class Fractions(Strategy):
    """For the least cost and for an objective alike. `inner` gives the strategy for the variables that are left."""

    inner: Callable[[Evaluator], Strategy]

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        evaluator = evaluator.of(problem)
        space = problem.space
        if not problem.affordable(np.array(problem.least_cost)):
            return Answer(None, proven=True)
        smooth = evaluator.of(_with_caps_as_a_budget(problem))
        start = None if wrong_side(problem) else _start(smooth)
        if start is None:
            # Verifying more is the best hope, so the search of the sizes says what stands in the way.
            return self._over(evaluator, space.highest, ~space.fractions, limits, is_near=False)
        with progress.stage("", 0, 0.5):
            rough = descent.heeding_guards(Incumbent(smooth, limits), _descended(smooth, start, limits), start)
        design = rough.copy()
        for place in np.flatnonzero(space.fractions):
            design[place] = _rounded(space.axes[place], rough[place])
        with progress.stage("", 0.5, 1):
            answers = []
            for free in _ways_to_finish(problem, design):
                answers.append(self._over(evaluator, design, free, limits, is_near=True))
                # A size in large steps leaves money over, which a fraction can take up.
                if answers[-1].best and np.all(space.steps[free] < _FINE * design[free]):
                    break
        found = [each.best for each in answers if each.best]
        best = reduce(best_of, found) if found else None
        return replace(answers[0], best=best, proven=False)

    def _over(self, evaluator: Evaluator, design: Array, free: Array, limits: WorkLimits, *, is_near: bool) -> Answer:
        """The best design that differs from one only in some variables, which may be known to be near their best."""
        problem = _only(evaluator.problem, design, free)
        axes = list(problem.space.axes)
        for place in np.flatnonzero(problem.space.fractions):
            step = axes[place].step or _unit(design[free][place], _DIGITS_IF_SEARCHED)
            low = axes[place].low if axes[place].step else math.ceil(axes[place].low / step) * step
            # In steps it is an ordinary variable.
            axes[place] = replace(
                axes[place], variable=replace(axes[place].variable, is_fraction=False), low=low, step=step
            )
        problem = replace(problem, space=replace(problem.space, axes=tuple(axes)))
        own = evaluator.of(problem)
        found = _nearby(own, design[free]) if is_near else Answer(None)
        if found.best is None:
            found = self.inner(own).solve(problem, evaluator, limits)

        def in_full(parts: Array | None) -> Array | None:
            return None if parts is None else _in_full(design, free, parts)

        start = found.start
        return replace(
            found,
            best=found.best and evaluator.score(_in_full(design, free, found.best.designs)),
            start=start and replace(start, design=in_full(start.design), tried=_in_full(design, free, start.tried)),
            too_large=in_full(found.too_large),
            proven=found.proven and not found.best,
        )


def _with_caps_as_a_budget(problem: Problem) -> Problem:
    """The problem for a descent. The cost varies so little that its chance of being within a cap has no slope."""
    budget = min([problem.budget, *(cap.requirement.threshold for cap in problem.caps)])
    return replace(problem, constraints=tuple(each for each in problem.constraints if not each.is_cap), budget=budget)


def _along_the_valley(evaluator: Evaluator, design: Array) -> Array:
    """The best of the designs that verify as many out of more or fewer screened. That way is too flat for a descent.

    The cost is proportional to the size, and a variance to one over it, so their product ranks the designs.
    """
    problem = evaluator.problem
    space = problem.space
    designs = design * _STRETCHES[:, None] ** np.where(space.fractions, -1, 1)
    designs = space.snap(designs[np.all((designs >= space.lowest) & (designs <= space.highest), axis=1)])
    variances = surrogate.distances(evaluator, (*problem.objective, *problem.requirements), designs).max(axis=0)
    spent = problem.cost(designs) - problem.costs.for_kernels.get(FIXED, 0.0)
    return np.asarray(designs[np.argmin(np.log(spent) + variances)])


def _descended(evaluator: Evaluator, start: Array, limits: WorkLimits) -> Array:
    """About the best design, with guards left aside."""
    problem = evaluator.problem
    design = descent.descend(evaluator, start, limits)
    asked = (*problem.objective, *problem.requirements)
    if problem.space.fractions.all() or any(
        each.is_summed or each.quantity.metric.name not in _VARIANCES for each in asked
    ):
        return design
    better = _along_the_valley(evaluator, design)
    return design if np.all(better == design) else descent.descend(evaluator, better, limits)


def _nearby(evaluator: Evaluator, rough: Array) -> Answer:
    """A rough design grown or shrunk onto its bound, if it then passes. Sums are left to a search that can prune."""
    problem = evaluator.problem
    if not (problem.objective or evaluator.can_prove):
        best, was_stopped = line_search.cheapest_along(evaluator, rough)
        return Answer(best and best.if_passing(), guarded=was_stopped)
    if problem.summed and not problem.objective:
        return Answer(None)
    scale = scale_for(evaluator, rough, _PART_OF_A_STEP / max(rough.max(), 10**_DIGITS_IF_SEARCHED))
    return Answer(evaluator.score(scaled(problem, rough, scale)).if_passing())


def _start(evaluator: Evaluator) -> Array | None:
    """With every fraction at its most, about the design that meets the requirements or spends the money, if any."""
    problem = evaluator.problem
    space = problem.space
    sizes = ~space.fractions
    if not sizes.any():
        return space.highest
    own = evaluator.of(_only(problem, space.highest, sizes))
    if problem.objective:
        (found,) = scaled(own.problem, space.lowest[sizes], scale_for(own, space.lowest[sizes], _ROUGHLY))
    else:
        found = doubling.find_start(own).design
    if found is None or not is_within_reach(own, found):
        return None
    return _in_full(space.highest, sizes, found)


def _ways_to_finish(problem: Problem, design: Array) -> list[Array]:
    """What to search last, by preference: the sizes unless they are at a bound, and the dearest fraction."""
    space = problem.space
    places = np.arange(len(design))
    sizes = [~space.fractions] if not space.fractions.all() else []
    halved = np.where(np.eye(len(design), dtype=bool), design / 2, design)
    with_room = space.fractions & (design < space.highest)
    among = with_room if with_room.any() else space.fractions
    dearest = places == places[among][np.argmin(problem.cost(halved[among]))]
    is_at_a_bound = np.all(((design >= space.highest) | (design <= space.lowest))[~space.fractions])
    return [dearest, *sizes] if is_at_a_bound else [*sizes, dearest]
