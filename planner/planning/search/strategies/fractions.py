"""A design with sampling fractions, each of which says what share of a class is taken further.

the size with every fraction at its most → descent → the fractions rounded → a search of one variable

Rounding up in each class makes the cost and the precision jagged in every fraction, so nothing is proven.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.planning.evaluation.evaluator import Evaluator, is_within_reach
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
        start = None if wrong_side(problem) else _start(evaluator)
        if start is None:
            # Verifying more is the best hope, so the search of the sizes says what stands in the way.
            return self._over(evaluator, space.highest, ~space.fractions, limits, is_near=False)
        with progress.stage("", 0, 0.5):
            rough = descent.descend(evaluator, start, limits)
            rough = descent.heeding_guards(Incumbent(evaluator, limits), rough, start)
        design = rough.copy()
        for place in np.flatnonzero(space.fractions):
            design[place] = _rounded(space.axes[place], rough[place])
        with progress.stage("", 0.5, 1):
            answer = Answer(None)
            for free in _ways_to_finish(problem, design):
                answer = self._over(evaluator, design, free, limits, is_near=True)
                if answer.best:
                    break
        return replace(answer, proven=False)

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
