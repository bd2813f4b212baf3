"""A planning problem: its designs, its truths, its prices and what it asks."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array
from planner.contract import Measure, Model
from planner.engines.simulation.drawing import Simulation
from planner.inputs.grid import Chunk, make_chunk, product, stated_rows
from planner.inputs.thresholds import Move
from planner.inputs.truth import Truth
from planner.planning.costs import FIXED, Costs
from planner.planning.requirements import Check
from planner.planning.space import Space

_NODES_AT_ONCE = 65_536
_PROBE_SIZES = np.array([0, 1, 100, 10_000])
# A cost that equals the budget on paper may pass it by two roundings.
BUDGET_ROUNDING = 4e-16


@dataclass(frozen=True)
class Problem:
    """Find a design in `space` and `budget` that meets the `constraints`, at the least cost or `objective`.

    Attributes:
        objective: checks whose largest shortfall is to be least.
        simulation: how to simulate, unless the outcomes are summed.
        scale: for each truth, what the objective is divided by.
        caution: by how many standard errors a simulated value must clear its bound.
        shortcuts: whether to rely on the tests and the order that the methods declare.
        closely: whether to pin down each worst value in a range, and not only which side of its bound it is on.
    """

    space: Space
    truth: Truth
    measures: tuple[Measure, ...]
    costs: Costs
    constraints: tuple[Check, ...]
    objective: tuple[Check, ...] = ()
    budget: float = math.inf
    simulation: Simulation | None = None
    scale: Array | None = field(default=None, compare=False)
    caution: float = 0.0
    shortcuts: bool = True
    closely: bool = False

    @property
    def model(self) -> Model:
        """The model."""
        return self.space.model

    @property
    def checks(self) -> tuple[Check, ...]:
        """The objective's checks, then the constraints."""
        return (*self.objective, *self.constraints)

    @property
    def truths(self) -> int:
        """How many truths the worst case is taken over."""
        return math.prod(len(axis) for axis in self.truth.axes.values())

    @property
    def nodes_per_design(self) -> int:
        """How many times one design is evaluated."""
        return self.truths * len(self.truth.weight)

    @property
    def caps(self) -> tuple[Check, ...]:
        """The bounds on a random cost."""
        return tuple(check for check in self.constraints if check.is_cap)

    @property
    def guards(self) -> tuple[Check, ...]:
        """The constraints that the planner added."""
        return tuple(check for check in self.constraints if check.guard)

    @property
    def wishes(self) -> tuple[Check, ...]:
        """The user's own constraints, other than on cost."""
        return tuple(check for check in self.constraints if not check.guard and not check.is_cap)

    @property
    def claims(self) -> tuple[Check, ...]:
        """The user's requirements that an interval show something: those on power, and on a limit."""
        return tuple(check for check in self.wishes if check.requirement.claim and not check.move)

    @property
    def summed(self) -> list[Check]:
        """The checks that need an engine, but for a guard on the side."""
        return [check for check in self.checks if check.is_summed and not check.aside]

    @property
    def simulated(self) -> bool:
        """Whether what the user asked about carries Monte Carlo error."""
        return bool(self.simulation and self.summed)

    @property
    def prices_totals(self) -> bool:
        """Whether the cost needs more than the design variables themselves."""
        by_entry = any(variable.shape == "either" for variable in self.model.design) and not self.model.entries
        return by_entry or any(self.costs.prices.get(total.name) for total in self.model.totals)

    def under(self, truth: int) -> "Problem":
        """The same problem under only one of its truths."""
        alone = replace(self.truth.on_its_grid(), axes=product(self.truth.axes, np.array([truth])))
        return replace(self, truth=alone, scale=None if self.scale is None else self.scale[[truth]])

    def seen_by(self, check: Check) -> "Problem":
        """The same problem under the truths over which a check is to hold."""
        over = check.requirement.over
        return replace(self, truth=over.beside(self.truth), scale=None) if over else self

    def adopting(self, check: Check) -> tuple["Problem", Check]:
        """The problem with a check's truths as its own, and the check without them."""
        return self.seen_by(check), replace(check, requirement=replace(check.requirement, over=None))

    def has_ranges(self, check: Check) -> bool:
        """Whether a check is to hold over ranges. A look sees only a grid of those, so it cannot show that it does."""
        return bool(self.seen_by(check).truth.ranges)

    def is_possible(self, points: Array) -> Array:
        """Whether each design can occur under some truth."""
        found = [np.isin(np.arange(len(x)), self.chunk(x).possible // self.truths) for x in self.parts(points)]
        return np.concatenate(found)

    def _cells(self, points: Array) -> dict[str, Array]:
        design, truth = np.divmod(np.arange(len(points) * self.truths), self.truths)
        return {**self.space.columns(points[design]), **product(self.truth.axes, truth)}

    def stated(self, points: Array) -> dict[str, Array]:
        """Each design under each truth and at each node, with only the values that the user stated."""
        return stated_rows(self._cells(points), len(points) * self.truths, self.truth)

    def chunk(self, points: Array, move: Move | None = None) -> Chunk:
        """Each design under each truth, or under each truth once it is moved."""
        return make_chunk(self.model, self._cells(points), len(points) * self.truths, self.truth, self.measures, move)

    def probe(self) -> Chunk:
        """A few designs from the smallest up, which show what truths are possible and what the outcome is like."""
        points = self.space.lowest + _PROBE_SIZES[:, None]
        return self.chunk(self.space.snap(points) if self.space.axes else points)

    def only(self, *checks: Check) -> "Problem":
        """The same designs and truths, with nothing asked of them but these checks."""
        return replace(self, objective=(), constraints=checks, budget=math.inf, scale=None)

    def parts(self, points: Array) -> list[Array]:
        """The designs in sets that are small enough to hold at once."""
        return np.array_split(points, max(1, min(len(points), len(points) * self.nodes_per_design // _NODES_AT_ONCE)))

    def by_truth(self, chunk: Chunk, values: Array, designs: int, *, fill: float) -> Array:
        """Values of a chunk's cells as a table of designs and truths, with `fill` where a cell is impossible."""
        table = np.full(designs * self.truths, fill, float)
        table[chunk.possible] = values
        return table.reshape(designs, self.truths)

    def cost(self, points: Array) -> Array:
        """The expected cost of each design, under the truth that makes it largest."""
        if not len(points):
            return np.zeros(0)
        if not self.prices_totals:
            return self._cost_of_variables(points)
        return np.concatenate([self._cost_with_totals(part) for part in self.parts(points)])

    def _cost_of_variables(self, points: Array) -> Array:
        """The cost where it is the same under every truth, and needs no kernel."""
        columns, cost = self.space.columns(points), np.zeros(len(points))
        for name, price in self.costs.prices.items():
            if name in columns:
                cost += price * columns[name].reshape(len(points), -1).sum(axis=1)
            elif name == FIXED:
                cost += price
        return cost

    def _cost_with_totals(self, points: Array) -> Array:
        """The cost where it needs the truth. It is infinite for a design that cannot occur."""
        chunk = self.chunk(points)
        if not len(chunk.possible):
            return np.full(len(points), np.inf)
        expected = self.costs.expected(chunk.nodes.columns)
        if chunk.nodes.unsettled(expected).any():
            raise InputError(
                "truth: the expected cost rests on a few extreme truths, and may be infinite. Give a "
                "distribution with less weight near 0."
            )
        cost = self.by_truth(chunk, chunk.nodes.average(expected), len(points), fill=-np.inf).max(axis=1)
        return np.where(cost == -np.inf, np.inf, cost)

    @cached_property
    def least_cost(self) -> float:
        """The cost of the smallest design, or 0 if that design cannot occur."""
        return float(np.nan_to_num(self.cost(self.space.lowest[None])[0], posinf=0))

    def affordable(self, cost: Array) -> Array:
        """Whether each cost is within the budget."""
        return np.asarray(cost <= self.budget * (1 + BUDGET_ROUNDING))
