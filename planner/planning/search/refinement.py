"""Grid refinement around a good design, for the peaks of a saw-tooth and the last digits that a descent cannot see.

Near the optimum, the designs that pass and cost less than the incumbent lie in a thin region. Each round considers a
grid that covers it, moves to the best design, and narrows the grid. A grid's depth is the share of the cost that it
spans, and its radius is the share by which its split may differ from the centre's. One variable, the inner one, takes
up the money that the outer ones leave.

    n2 │  ╲ ·                         · a candidate
       │   ╲· ·                       ╲ the cost of the incumbent
       │    ╲ · ·
       └──────────── n1
"""

import itertools
from dataclasses import dataclass

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.planning.evaluation.evaluator import work_of_scoring
from planner.planning.evaluation.ranges import needs_proof
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.problem import Problem
from planner.planning.problem.quantities import Trend
from planner.planning.problem.spending import above_least, most_of_each, spending_on
from planner.planning.problem.tolerances import TINY
from planner.planning.search.incumbent import Incumbent, work_of_considering

# Saw-teeth are worth a few percent of the cost, and the cost is that flat for a quarter each way in the split.
_FIRST_DEPTH = 0.08
_FIRST_RADIUS = 0.25
# A grid has as many designs as this work pays for, within the limits that follow.
_WORK_OF_A_ROUND = 0.12
_MOST_IF_SMOOTH = 200
_MOST_IF_JAGGED = 30_000
# The least grid has three levels of cost for each of three splits.
_FEWEST_LEVELS = 3
_FEWEST = _FEWEST_LEVELS**2
# With a continuous variable each grid is this many times smaller than the last, down to so many designs a variable.
_SHRINKING = 3
_FEWEST_IF_CONTINUOUS = 32
# Each round divides the radius by this. The cost is quadratic in the split, so the depth is divided by its square.
_NARROWING_IF_JAGGED = 2.0
_NARROWING_IF_SMOOTH = 3.0
# While no design passes, the radius grows by this factor up to a limit, or the centre grows by up to so many times.
_WIDENING = 3
_WIDEST_RADIUS = 10
_LARGEST_GROWTH = 4
# Coverage and errors over a range do not improve steadily, so they are not followed to designs of more work than this.
_HEAVIEST_TO_PROVE = 0.25
# A variable near its least is searched as if it had one part in so many of the most that the money buys.
_PARTS_OF_A_SPAN = 10
# In the choice of the inner variable, the first is added to its share of the money, and the second weighs one that
# cannot grow. They keep the choice from being a tie at 0.
_LEAST_SHARE = 1e-3
_WEIGHT_IF_STUCK = 1e-9
# The share of the cost to which a continuous answer is settled. Each is near what its kind of figure can tell apart.
_FINEST_FORMULA = 1e-11
_FINEST_SUM = 1e-7
_FINEST_SAWTOOTH = 2e-4
_FINEST_SIMULATED = _FIRST_DEPTH / 10
# In the first few rounds, so many near misses each get so many designs around them.
_ROUNDS_WITH_NEAR_MISSES = 3
_NEAR_MISSES = 12
_AROUND_A_MISS = 16
# The finest depth takes a dozen rounds, and the rest are for moves. Once the work has run out there are a few more.
_MOST_ROUNDS = 40
_SPARE_ROUNDS = 6
# A variable with this many steps is as fine as a continuous one.
_AS_GOOD_AS_CONTINUOUS = 1000
# A move of this share of the grid has reached its rim, and may be only the first of several.
_RIM = 0.7


@dataclass(frozen=True)
class _Grid:
    """Candidates, whether they are all that there are, and how far apart they lie along the `inner` axis."""

    designs: Array
    is_complete: bool
    inner: int
    spacing: float


def _inner_axis(problem: Problem, design: Array, spans: Array) -> int:
    """The variable that takes up what the others leave: one with much of the money, and fine steps."""
    space = problem.space
    amount = design - space.lowest + space.steps
    steps_taken = np.divide(amount, space.steps, out=np.full(len(design), np.inf), where=space.steps > 0)
    fineness = np.minimum(steps_taken / _AS_GOOD_AS_CONTINUOUS, 1)
    share = amount / np.maximum(spans + space.steps, TINY)
    can_grow = np.where((design < space.highest) & space.growing, 1, _WEIGHT_IF_STUCK)
    return int(np.argmax((share + _LEAST_SHARE) * fineness * can_grow))


def _grid_around(problem: Problem, centre: Array, costs: tuple[float, float], radius: float, count: int) -> _Grid:
    """About `count` designs that cost from one amount to another, with each outer variable near the centre's."""
    space = problem.space
    variables = len(centre)
    spans = most_of_each(problem, costs[1]) - space.lowest if variables > 1 else centre
    inner = _inner_axis(problem, centre, spans)
    is_complete = space.is_stepped
    # The designs are shared out about evenly between the levels of cost and each outer variable.
    splits = float(count)
    if costs[0] != costs[1]:
        splits /= max(_FEWEST_LEVELS, count ** (1 / variables))
    each_way = max(int((splits ** (1 / max(variables - 1, 1)) - 1) / 2), 1)
    values = []
    for place, axis in enumerate(space.axes):
        amount = max(centre[place] - axis.low, spans[place] / _PARTS_OF_A_SPAN)
        width = 0.0 if place == inner else max(radius * amount, axis.step)
        values.append(np.unique(axis.snap(centre[place] + np.linspace(-width, width, 2 * each_way + 1))))
        is_complete &= width <= each_way * axis.step
    outer = np.array(list(itertools.product(*values)))

    # For each choice of the outer variables, the inner one runs between the amounts that the two costs buy.
    bought = spending_on(problem, np.tile(outer, (2, 1)), inner, np.repeat(costs, len(outer)))
    low, high = bought[:, inner].reshape(2, -1)
    step = space.steps[inner]
    widest = float(np.max(high - low))
    levels = 1 if widest == 0 else max(_FEWEST_LEVELS, count // len(outer))
    if step and widest / step < levels:
        levels = round(widest / step) + 1
    else:
        is_complete &= widest == 0
    designs = np.repeat(outer, levels, axis=0)
    designs[:, inner] = np.linspace(high, low, levels).T.ravel()
    return _Grid(np.unique(space.snap(designs), axis=0), is_complete, inner, widest / max(levels - 1, 1))


def _around_near_misses(problem: Problem, best: Scores, grid: _Grid, margins: Array) -> Array:
    """Designs around the nearest misses, as a peak of a saw-tooth can pass between two candidates that both miss."""
    misses = np.flatnonzero((margins > 0) & (problem.cost(grid.designs) < best.cost[0]))
    designs = np.repeat(grid.designs[misses[np.argsort(margins[misses])[:_NEAR_MISSES]]], _AROUND_A_MISS, axis=0)
    designs[:, grid.inner] += grid.spacing * np.resize(np.linspace(-1, 1, _AROUND_A_MISS), len(designs))
    return problem.space.snap(designs)


def _reached_rim(problem: Problem, before: Scores, after: Scores, inner: int, depth: float, radius: float) -> bool:
    """Whether the best design moved to the edge of its grid, in cost or in split."""
    if not problem.objective and after.cost[0] < above_least(problem, before.cost[0], 1 - depth * _RIM):
        return True
    moved = np.abs(after.design - before.design) / np.maximum(before.design, TINY)
    return bool(np.any(np.delete(moved, inner) > _RIM * radius))


class _Refinement:
    """The rounds of one search."""

    def __init__(self, incumbent: Incumbent, centre: Array) -> None:
        problem = incumbent.problem
        evaluator = incumbent.evaluator
        self.incumbent = incumbent
        self.problem = problem
        self.limit = incumbent.work + incumbent.limits.refinement
        asked = (*problem.objective, *problem.requirements)
        self.is_jagged = any(check.quantity.trend is not Trend.SMOOTH for check in asked)
        each = work_of_considering(evaluator, evaluator.work(centre[None]), heuristic=True)
        most = _MOST_IF_JAGGED if self.is_jagged and evaluator.can_prove else _MOST_IF_SMOOTH
        self.count = int(np.clip(_WORK_OF_A_ROUND / each, _FEWEST, most))

    @property
    def finest(self) -> float:
        """The depth at which the search ends."""
        if not self.incumbent.evaluator.can_prove:
            return _FINEST_SIMULATED
        if self.is_jagged and len(self.problem.space.axes) > 1:
            return _FINEST_SAWTOOTH
        if self.problem.summed:
            return _FINEST_SUM
        return _FINEST_FORMULA

    def consider(self, designs: Array) -> Array:
        """Put some designs to the incumbent, and return their margins."""
        return self.incumbent.consider(designs, self.limit - self.incumbent.work, heuristic=True).margins

    def grid(self, centre: Array, shares: tuple[float, float], radius: float, count: int) -> _Grid:
        """A grid whose costs are these shares of the centre's, or of the budget if all of it is to be spent."""
        problem = self.problem
        cost = float(problem.cost(centre[None])[0])
        low, high = (min(above_least(problem, cost, share), problem.budget) for share in shares)
        spends_all = problem.objective and not problem.caps and np.isfinite(problem.budget)
        if spends_all and problem.space.growing.any():
            # A smooth objective is best on the budget itself, unless a guard is in the way.
            if self.incumbent.best and not (self.is_jagged or self.incumbent.guarded):
                low = problem.budget
            high = problem.budget
        return _grid_around(problem, centre, (low, high), radius, count)

    def _can_grow(self, centre: Array, larger: Array) -> bool:
        problem = self.problem
        if np.all(larger == centre) or not problem.affordable(problem.cost(centre[None]))[0]:
            return False
        is_to_prove = any(needs_proof(problem, check) for check in problem.constraints)
        return not (is_to_prove and work_of_scoring(self.incumbent.evaluator, larger) > _HEAVIEST_TO_PROVE)

    def widen(self, centre: Array) -> tuple[_Grid, Array]:
        """Widen the grid until a design passes: to dearer designs, or if the money is given, to other splits.

        Returns:
            The last grid, and its margins.
        """
        incumbent = self.incumbent
        space = self.problem.space
        low = 1 - _FIRST_DEPTH
        high = 1 + _FIRST_DEPTH / 2
        radius = _FIRST_RADIUS
        count = self.count
        spare_rounds = _SPARE_ROUNDS
        while True:
            grid = self.grid(centre, (low, high), radius, count)
            margins = self.consider(grid.designs)
            if incumbent.work > self.limit:
                # Running out of work is no reason to call a plan infeasible, so sparse grids go on for a while.
                count = _FEWEST
                spare_rounds -= 1
                self.limit = incumbent.work + incumbent.limits.refinement / _SPARE_ROUNDS
            if incumbent.best or spare_rounds < 0:
                return grid, margins
            if self.problem.objective:
                if radius > _WIDEST_RADIUS:
                    return grid, margins
                # The fourth powers make the range of costs about four times as deep.
                low **= 4
                high **= 4
                radius *= _WIDENING
            else:
                larger = space.snap((space.lowest + (centre - space.lowest + space.steps) * high)[None])[0]
                if not self._can_grow(centre, larger):
                    return grid, margins
                centre = larger
                low = 1.0
                high = min(high**2, _LARGEST_GROWTH)

    def narrow(self, grid: _Grid, margins: Array) -> None:
        """From a grid that was considered, narrow around the incumbent until no finer grid could matter."""
        incumbent = self.incumbent
        problem = self.problem
        space = problem.space
        depth = _FIRST_DEPTH
        radius = _FIRST_RADIUS
        count = self.count
        narrowing = _NARROWING_IF_JAGGED if self.is_jagged else _NARROWING_IF_SMOOTH
        for turn in range(_MOST_ROUNDS):
            if incumbent.best is None or incumbent.work > self.limit or depth == 0:
                return
            progress.report("", np.log(depth / _FIRST_DEPTH) / np.log(self.finest / _FIRST_DEPTH))
            may_skip_peaks = self.is_jagged and not problem.objective and not space.steps[grid.inner]
            if may_skip_peaks and turn < _ROUNDS_WITH_NEAR_MISSES:
                self.consider(_around_near_misses(problem, incumbent.best, grid, margins))

            before = incumbent.best
            # A dearer design can win only if something other than the cost is to be least.
            dearest = 1 + depth if problem.objective else 1.0
            grid = self.grid(before.design, (1 - depth, dearest), radius, count)
            margins = self.consider(grid.designs)
            after = incumbent.best
            if _reached_rim(problem, before, after, grid.inner, depth, radius):
                continue
            if (grid.is_complete and np.array_equal(after.design, before.design)) or depth < self.finest:
                return
            if grid.is_complete:
                continue

            depth /= narrowing**2
            radius /= narrowing
            if len(space.axes) == 1:
                # With one variable, the next grid need only span two spacings of this one.
                spacing = grid.spacing / max(after.design[0] - space.lowest[0], TINY)
                depth = min(depth, 2 * spacing)
            if not space.is_stepped:
                count = max(count // _SHRINKING, min(count, _FEWEST_IF_CONTINUOUS * len(space.axes)))


def refine(incumbent: Incumbent, centre: Array) -> None:
    """Consider the designs around a rough answer, ever more finely."""
    search = _Refinement(incumbent, centre)
    search.narrow(*search.widen(centre))
