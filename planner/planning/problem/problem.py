"""A planning problem: its designs, its truths, its prices and what it asks."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from planner.base.values import Array
from planner.contract import Measure, Model
from planner.inputs.grid import product
from planner.inputs.truth import Truth
from planner.planning.problem.cells import Cells
from planner.planning.problem.checks import Check
from planner.planning.problem.costs import Costs
from planner.planning.problem.space import Space
from planner.planning.problem.tolerances import BUDGET_ROUNDING


@dataclass(frozen=True)
class Problem:
    """Find a design in `space` and `budget` that meets the `constraints`, at the least cost or `objective`.

    Attributes:
        objective: checks whose largest shortfall is to be least.
        least_by_truth: for minimax regret, the least that the objective can be under each truth. The objective is
            divided by it.
    """

    space: Space
    truth: Truth
    measures: tuple[Measure, ...]
    costs: Costs
    constraints: tuple[Check, ...]
    objective: tuple[Check, ...] = ()
    budget: float = math.inf
    least_by_truth: Array | None = field(default=None, compare=False)

    @property
    def model(self) -> Model:
        """The model."""
        return self.space.model

    @cached_property
    def cells(self) -> Cells:
        """Its designs crossed with its truths."""
        return Cells(self.space, self.truth, self.measures)

    @property
    def checks(self) -> tuple[Check, ...]:
        """The objective's checks, then the constraints."""
        return (*self.objective, *self.constraints)

    @property
    def requirements(self) -> tuple[Check, ...]:
        """The user's own constraints, other than on cost."""
        return tuple(check for check in self.constraints if not check.guard and not check.is_cap)

    @property
    def claims(self) -> tuple[Check, ...]:
        """The user's requirements that an interval show something: those on power, and on a limit."""
        return tuple(check for check in self.requirements if check.requirement.claim and not check.move)

    @property
    def caps(self) -> tuple[Check, ...]:
        """The bounds on a random cost."""
        return tuple(check for check in self.constraints if check.is_cap)

    @property
    def guards(self) -> tuple[Check, ...]:
        """The constraints that the planner added."""
        return tuple(check for check in self.constraints if check.guard)

    @property
    def summed(self) -> list[Check]:
        """The checks that an engine computes in full."""
        return [check for check in self.checks if check.is_summed and not check.approximate]

    def only(self, *checks: Check) -> "Problem":
        """The same designs and truths, with nothing asked of them but these checks."""
        return replace(self, objective=(), constraints=checks, budget=math.inf, least_by_truth=None)

    def without_guards(self) -> "Problem":
        """The same problem with only the user's own constraints."""
        return replace(self, constraints=(*self.requirements, *self.caps))

    def assuming(self, **values: Array) -> "Problem":
        """The same problem with other values of some truth variables."""
        return replace(self, truth=replace(self.truth, axes={**self.truth.axes, **values}))

    def under(self, truth: int) -> "Problem":
        """The same problem under only one of its truths."""
        alone = replace(self.truth.on_its_grid(), axes=product(self.truth.axes, np.array([truth])))
        if self.least_by_truth is None:
            return replace(self, truth=alone)
        return replace(self, truth=alone, least_by_truth=self.least_by_truth[[truth]])

    def seen_by(self, check: Check) -> "Problem":
        """The same problem under the truths over which a check is to hold."""
        over = check.requirement.over
        if over is None:
            return self
        return replace(self, truth=over.beside(self.truth), least_by_truth=None)

    def adopting(self, check: Check) -> tuple["Problem", Check]:
        """The problem with a check's truths as its own, and the check without them."""
        return self.seen_by(check), replace(check, requirement=replace(check.requirement, over=None))

    def cost(self, designs: Array) -> Array:
        """The expected cost of each design, under the truth that makes it largest."""
        return self.costs.of_designs(self.cells, designs)

    @cached_property
    def least_cost(self) -> float:
        """The cost of the smallest design, or 0 if that design cannot occur."""
        return float(np.nan_to_num(self.cost(self.space.lowest[None])[0], posinf=0))

    def affordable(self, cost: Array) -> Array:
        """Whether each cost is within the budget."""
        return np.asarray(cost <= self.budget * (1 + BUDGET_ROUNDING))
