"""An evaluator in plain NumPy, so that the logic of the search is tested without compiling anything."""

import math
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np

from planner.contract import PROBABILITY, Range, Variable
from planner.inputs.registry import all_models
from planner.inputs.truth import Truth
from planner.likelihood.procedures import Procedure
from planner.planning.evaluation.evaluator import Bounds, Evaluator
from planner.planning.evaluation.scores import Figures, Scores
from planner.planning.problem.checks import Check
from planner.planning.problem.costs import Costs
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import Requirement
from planner.planning.problem.space import Axis, Space


def check(formula, *requirement, guard=False, **more):
    """A requirement whose value is a formula of the design's variables, in their order."""
    measure = SimpleNamespace(reciprocal=False, range=PROBABILITY)
    return Check(Requirement(*requirement, **more), Procedure("formula", measure, formula, (), {}, (), 1), guard)


def problem(prices, *constraints, objective=None, budget=math.inf, most=math.inf, step=1.0):
    """A problem with a variable for each price, from 1 upwards."""
    design = tuple(Variable(f"x{place}", "", Range(0, whole=step == 1)) for place in range(len(prices)))
    model = replace(all_models()["binomial"], design=design, totals=())
    space = Space(model, {}, tuple(Axis(variable, 1.0, most, step) for variable in design))
    costs = Costs(model, {variable.name: price for variable, price in zip(design, prices, strict=True)})
    return Problem(space, Truth({}), (), costs, constraints, (objective,) if objective else (), budget)


@dataclass(frozen=True)
class ByFormula(Evaluator):
    """Each check's formula, with bounds that are as far apart as a truncated sum's would be.

    Attributes:
        work_of_one: that of scoring a design. Bounds take a hundredth of it.
        noise: the standard error of every value, which is then drawn from the seed.
        scored: every design that has been scored in full.
    """

    posed: Problem
    work_of_one: float = 1e-4
    noise: float = 0.0
    seed: int = 0
    scored: list = field(default_factory=list)

    resolution = 1e-6

    @property
    def problem(self):
        return self.posed

    @property
    def can_prove(self):
        return not self.noise

    def of(self, problem):
        return replace(self, posed=problem)

    def resampled(self, times=1, seed_offset=0):
        return replace(self, noise=self.noise / math.sqrt(times), seed=self.seed + seed_offset)

    def _values(self, check, designs):
        columns = self.problem.space.columns(designs)
        values = check.procedure.function(*(columns[variable.name] for variable in self.problem.model.design))
        return values + self.noise * np.random.default_rng(self.seed).normal()

    def score(self, designs, *, closely=False):
        self.scored.extend(designs.tolist())
        figures, error = [], np.full(len(designs), self.noise)
        for each in self.problem.checks:
            values = self._values(each, designs)
            figures.append(Figures(values, error, each.quantity.shortfall(values), 3 * error))
        places = np.full((len(designs), len(figures)), None)
        return Scores.of(self.problem, designs, figures, np.ones(len(designs), bool), places)

    def bounds(self, check, designs, accuracy):
        values = self._values(check, designs)[:, None]
        unseen = math.erfc(accuracy.truncation(check).standard_deviations / math.sqrt(2))
        ends = [check.quantity.shortfall(values * (1 - unseen) + extreme) for extreme in (0, unseen)]
        if not check.quantity.metric.probability:
            ends[1] = np.full_like(values, np.inf)
        return Bounds(check.quantity.shortfall(values), np.minimum(*ends), np.maximum(*ends))

    def normal_approximation(self, check, designs):
        return check.quantity.shortfall(self._values(check, designs))

    def work(self, designs):
        each = np.full(len(designs), self.work_of_one)
        return SimpleNamespace(of_scores=each, of_bounds=lambda *_: each / 100)
