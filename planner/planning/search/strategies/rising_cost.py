"""What comes before and after any search that takes a larger design to cost more."""

from dataclasses import dataclass, replace

import numpy as np

from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.evaluation.scores import best_of
from planner.planning.problem.costs import Costs
from planner.planning.problem.problem import Problem
from planner.planning.search import doubling, enumeration
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.strategies.listing import Listing, cost_falls_near
from planner.planning.search.strategy import Answer, Strategy, WorkLimits
from planner.planning.search.wrong_side import WrongSide, wrong_side


@dataclass(frozen=True)
class RisingCost(Strategy):
    """Settle the cases that need no search, bound each variable by the money, and leave the rest to `inner`."""

    inner: Strategy

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        evaluator = evaluator.of(problem)
        if not problem.affordable(np.array(problem.least_cost)):
            return Answer(None, proven=True)
        space = problem.space
        if len(space.axes) == 1 and np.ptp(problem.cost(space.lowest + np.array([[1.0], [2.0]]))) == 0:
            return self._with_one_costless_variable(evaluator, limits)
        bounded = doubling.bounded_by_money(evaluator)
        hopeless = wrong_side(problem)
        if hopeless and (hopeless.is_certain or not problem.objective):
            return _on_the_wrong_side(Incumbent(evaluator.of(bounded), limits), hopeless)
        answer = self.inner.solve(bounded, evaluator, limits)
        if answer.best and cost_falls_near(problem, answer.best.design):
            other = Listing().solve(problem, evaluator, limits)
            return replace(other, best=best_of(answer.best, other.best))
        return answer

    def _with_one_costless_variable(self, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        """Where the only variable costs nothing, less of it stands for cheaper."""
        problem = evaluator.problem
        priced = Costs(problem.model, {problem.space.axes[0].variable.name: 1.0})
        answer = self.solve(replace(problem, costs=priced, budget=np.inf), evaluator, limits)
        if answer.best is None:
            return answer
        return replace(answer, best=evaluator.score(answer.best.designs))


def _on_the_wrong_side(incumbent: Incumbent, hopeless: WrongSide) -> Answer:
    """No large study can pass, but unless that is certain of all sizes, a tiny one may do so by a fluke."""
    if not hopeless.is_certain:
        smallest = incumbent.problem.space.lowest
        if enumeration.cheapest_first(incumbent, smallest, incumbent.limits.quick_enumeration) and incumbent.best:
            return incumbent.answer(proven=True)
    return Answer(None, proven=hopeless.is_certain, wrong_side=hopeless)
