"""The cheapest design that meets the constraints.

doubling → descent → enumeration of every cheaper design       where those are few enough
                   ↘ grid refinement → branch and bound        where they are not
                   ↘ line search with common random numbers    where the figures are simulated
"""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.numerics.bracketing import narrow_one
from planner.planning.evaluation.accuracy import FINEST
from planner.planning.evaluation.evaluator import HEAVIEST_DESIGN, Evaluator, is_within_reach
from planner.planning.evaluation.scores import Scores, best_of
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import COARSE
from planner.planning.search import branch_and_bound, descent, doubling, enumeration, line_search, proof
from planner.planning.search.doubling import Start
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.strategies.rising_cost import RisingCost
from planner.planning.search.strategy import Answer, Strategy, WorkLimits

# How many steps from its rough value a coarse variable is tried at.
_COARSE_TRIALS = np.array([-1, 0, 1, 2, 3, 5, 8])
# A lone size that is not proven is lowered by up to so many steps, each of which may take a full sum.
_MOST_STEPS_DOWN = 4


class _FromDoubling(Strategy):
    """A search that starts from the first of some doubling designs that seems to pass."""

    @abstractmethod
    def _near(self, incumbent: Incumbent, start: Start, design: Array) -> Answer:
        """The cheapest design, given the rough one of the start."""

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        incumbent = Incumbent(evaluator.of(problem), limits)
        with progress.stage("", 0, 0.1):
            start = doubling.find_start(incumbent.evaluator)
        if start.design is None:
            return _without_a_start(incumbent, start)
        if start.cut_short and not is_within_reach(incumbent.evaluator, start.design):
            return Answer(None, start=start, too_large=start.design)
        answer = self._near(incumbent, start, start.design)
        is_unbounded = all(np.isinf(axis.high) for axis in problem.space.axes if axis.variable.more_is_better)
        if start.cut_short and is_unbounded and not (answer.best or answer.guarded or answer.too_large is not None):
            # So large a study allows few trials, and that none of them passed shows nothing.
            return replace(answer, too_large=start.design)
        return answer


def _without_a_start(incumbent: Incumbent, start: Start) -> Answer:
    """Where no size seems to pass, try every design if they are bounded, and else the smallest ones."""
    space = incumbent.problem.space
    with progress.stage("", 0.1, 1):
        proven = space.is_bounded and proof.prove(incumbent, space.snap(space.highest[None] / 2)[0])
        if not proven and not incumbent.best:
            proven = enumeration.cheapest_first(incumbent, space.lowest, incumbent.limits.quick_enumeration)
    return incumbent.answer(proven, start)


def _descended(incumbent: Incumbent, start: Start, design: Array) -> Array:
    if start.guarded and len(design) == 1:
        # The descent leaves guards aside, so it would take a lone variable back to where a guard stopped it.
        return design
    return descent.descend(incumbent.evaluator, design, incumbent.limits)


class Cheapest(_FromDoubling):
    """For figures that are free of noise, so that the answer can be proven."""

    def _near(self, incumbent: Incumbent, start: Start, design: Array) -> Answer:
        limits = incumbent.limits
        has_one_variable = len(design) == 1
        if np.all(design == incumbent.problem.space.lowest):
            # Nothing is cheaper than the smallest design.
            incumbent.consider(design[None], limits.proof)
            if incumbent.best:
                return incumbent.answer(True, start)
        if has_one_variable:
            with progress.stage("", 0.1, 1):
                if enumeration.cheapest_first(incumbent, design, limits.proof):
                    return incumbent.answer(True, start)

        with progress.stage("", 0.1, 0.2):
            rough = _descended(incumbent, start, design)
        if not is_within_reach(incumbent.evaluator, rough):
            return Answer(None, start=start, too_large=rough)
        if not has_one_variable:
            allowance = limits.proof
            if branch_and_bound.bounding_checks(incumbent.evaluator):
                # That can give the proof, so only a quick enumeration is worth trying first.
                allowance = limits.quick_enumeration
            with progress.stage("", 0.2, 1):
                if enumeration.cheapest_first(incumbent, rough, allowance):
                    return incumbent.answer(True, start)

        proven = proof.refine_and_prove(incumbent, descent.heeding_guards(incumbent, rough, design))
        if has_one_variable and not proven:
            _step_down(incumbent)
        return incumbent.answer(proven, start)


def _step_down(incumbent: Incumbent) -> None:
    """Try the sizes just under the best, which a search of heavy designs may have had no work left for."""
    space = incumbent.problem.space
    if not space.is_stepped:
        return
    for _ in range(_MOST_STEPS_DOWN):
        best = incumbent.best
        if best:
            incumbent.consider(space.snap(best.designs - space.steps), HEAVIEST_DESIGN)
        if incumbent.best is best:
            return
    # Every step passed, so the grids were too coarse to have come near the edge.
    assert incumbent.best
    incumbent.consider(_edge_below(incumbent.evaluator, incumbent.best.design)[None], HEAVIEST_DESIGN)


def _edge_below(evaluator: Evaluator, design: Array) -> Array:
    """A size that seems to pass where the next smaller does not, by bisection on the closest truncated sums."""
    space = evaluator.problem.space

    def seems_to_pass(steps: float) -> bool:
        size = space.lowest + steps * space.steps
        checks = evaluator.problem.requirements
        return all(evaluator.bounds(check, size[None], FINEST).worst().estimate[0] <= 0 for check in checks)

    def halfway(failing: float, passing: float) -> float | None:
        return (failing + passing) // 2 if passing - failing > 1 else None

    (top,) = np.round((design - space.lowest) / space.steps)
    return np.asarray(space.lowest + narrow_one(seems_to_pass, -1, top, halfway)[1] * space.steps)


class CheapestBySimulation(_FromDoubling):
    """The cheapest design with about the split that the descent finds. A simulation proves nothing."""

    def _near(self, incumbent: Incumbent, start: Start, design: Array) -> Answer:
        evaluator = incumbent.evaluator
        with progress.stage("", 0.1, 0.4):
            rough = _descended(incumbent, start, design)
        if not is_within_reach(evaluator, rough):
            return Answer(None, start=start, too_large=rough)
        rough = descent.heeding_guards(incumbent, rough, design)
        with progress.stage("", 0.4, 1):
            found, was_stopped = line_search.cheapest_along(evaluator, rough)
            best = found.if_passing() if found else None
            is_guarded = was_stopped or bool(incumbent.guarded)
            if is_guarded:
                best = self._with_a_coarse_variable_fixed(incumbent, rough, best)
        return Answer(best, guarded=is_guarded or start.guarded, start=start)

    def _with_a_coarse_variable_fixed(self, incumbent: Incumbent, rough: Array, best: Scores | None) -> Scores | None:
        """The best so far, or a cheaper design with a coarse variable fixed, where a guard kept that variable up.

        Growing the whole design is then a poor way to pass: two clusters may fail a guard at any size, where three
        small ones pass it.
        """
        problem = incumbent.problem
        space = problem.space
        is_raised = (rough < COARSE * space.steps) & (space.lowest < (best.design if best else space.highest))
        if len(rough) == 1 or not is_raised.any():
            return best
        place = int(np.argmax(is_raised))
        for value in np.unique(space.axes[place].snap(rough[place] + space.steps[place] * _COARSE_TRIALS))[::-1]:
            budget = float(best.cost[0]) if best else problem.budget
            fixed = replace(problem, space=space.fixing(place, value), budget=budget)
            with progress.listening(None):
                found = RisingCost(self).solve(fixed, incumbent.evaluator, incumbent.limits).best
            if found:
                scores = incumbent.evaluator.score(np.insert(found.designs, place, value, axis=1))
                if scores.passes[0]:
                    best = best_of(scores, best)
        return best
