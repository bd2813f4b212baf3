"""The design with the least objective that the budget and the caps allow.

the largest affordable doubling → descent → enumeration of every affordable design    where those are few enough
                                          ↘ grid refinement → branch and bound        where they are not
"""

import numpy as np

from planner.base import progress
from planner.planning.evaluation.evaluator import Evaluator, is_within_reach
from planner.planning.problem.problem import Problem
from planner.planning.problem.spending import spending_on
from planner.planning.search import descent, doubling, enumeration, proof, refinement
from planner.planning.search.incumbent import Incumbent
from planner.planning.search.strategy import Answer, Strategy, TooLargeError, WorkLimits

# A budget is refused only if a rough design is this many times too much work, as the best split may be far lighter.
_PATIENCE = 10


class BestWithinBudget(Strategy):
    """For a problem with an objective."""

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        evaluator = evaluator.of(problem)
        incumbent = Incumbent(evaluator, limits)
        space = problem.space
        doublings = doubling.doublings(problem)
        affordable = int(problem.affordable(problem.cost(doublings)).sum())
        rough = doublings[max(affordable - 1, 0)]
        if problem.caps:
            # A cap bounds each variable as if it had all the money, so the start takes only a part of each.
            rough = space.snap((space.lowest + rough)[None] / 2 / len(rough))[0]
        if not is_within_reach(evaluator, rough, patience=_PATIENCE):
            raise TooLargeError(
                f"budget: it buys a study too large to evaluate with these methods ({space.describe(rough)}). Bound "
                "the design, name quicker methods, or use the engine 'simulate'."
            )
        if len(rough) > 1 or problem.caps:
            with progress.stage("", 0, 0.2):
                rough = descent.heeding_guards(incumbent, descent.descend(evaluator, rough, limits), rough)
        if not problem.affordable(problem.cost(rough[None]))[0]:
            rough = spending_on(problem, rough[None], int(np.argmax(rough - space.lowest)), problem.budget)[0]
        if enumeration.between_costs(incumbent, rough, (-np.inf, problem.budget), limits.quick_enumeration):
            return incumbent.answer(proven=True)
        if limits.seeks_proof:
            return incumbent.answer(proof.refine_and_prove(incumbent, rough))
        refinement.refine(incumbent, rough)
        return incumbent.answer(proven=False)
