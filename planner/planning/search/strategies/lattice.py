"""A grid search over the constants of a rule, where no design says much of its neighbours."""

import numpy as np

from planner.base import progress
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.evaluation.scores import Scores, best_of
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import every_combination
from planner.planning.search.strategy import Answer, Strategy, WorkLimits

# Each lattice has about so many designs, and at least so many values of each variable.
_DESIGNS = 32
_FEWEST_VALUES = 5
# With one variable, three lattices place the best to a part in 7,000 of its range.
_LATTICES = 3


class RefinedLattice(Strategy):
    """The best of a lattice of designs, and of finer ones around that. Guards count only if they stand in the way."""

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        for posed in (problem.without_guards(), problem):
            found = evaluator.of(problem).score(_best_of_lattices(evaluator.of(posed)).designs)
            if found.passes[0]:
                return Answer(found)
        return Answer(None)


def _best_of_lattices(evaluator: Evaluator) -> Scores:
    space = evaluator.problem.space
    count = max(round(_DESIGNS ** (1 / len(space.axes))), _FEWEST_VALUES)
    low = space.lowest
    high = space.highest
    best = None
    for _ in progress.steps(range(_LATTICES)):
        values = [
            np.unique(axis.snap(np.linspace(a, b, count))) for axis, a, b in zip(space.axes, low, high, strict=True)
        ]
        designs = every_combination(values)
        # A variable that cannot be 0 starts at next to nothing, which is no study.
        best = best_of(evaluator.score(designs[[not space.is_nothing(design) for design in designs]]), best)
        spacing = (high - low) / (count - 1)
        low = best.design - spacing
        high = best.design + spacing
    assert best
    return best
