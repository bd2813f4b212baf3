"""The search around a good design, for the peaks of a saw-tooth and the last digits that a smooth descent cannot see.

Near the optimum, the designs that pass and cost less than the best so far lie in a thin region. Each round sifts a grid
that covers it, moves to the best design, and narrows the grid. A grid's depth is the share of the cost that it spans,
and its radius is the share by which its split may differ from the centre's. One variable, the inner one, takes up the
money that the outer ones leave.

    n2 │  ╲ ·                         · a candidate
       │   ╲· ·                       ╲ the cost of the best design so far
       │    ╲ · ·
       └──────────── n1
"""

import itertools
from dataclasses import dataclass

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.planning.effort import Effort
from planner.planning.problem import Problem
from planner.planning.ranging import needs_proof
from planner.planning.requirements import Trend
from planner.planning.scores import Scores, assess
from planner.planning.sieve import Sieve, work_to_sift
from planner.planning.spending import above_least, reach, stretch
from planner.planning.tolerances import TINY

# The work that one search may take.
ALLOWANCE = 3.0
# Saw-teeth are worth a few percent of the cost, and the cost is that flat for a quarter each way in the split.
_FIRST_DEPTH, _FIRST_RADIUS = 0.08, 0.25
# A grid has as many designs as this work pays for, within the limits that follow.
_WORK_OF_A_ROUND = 0.12
_MOST_IF_SMOOTH, _MOST_IF_JAGGED, _FEWEST = 200, 30_000, 9
# A grid has at least this many levels of cost.
_FEWEST_LEVELS = 3
# With a continuous variable each grid is this many times smaller than the last, down to so many designs a variable.
_SHRINKING, _FEWEST_IF_CONTINUOUS = 3, 32
# Each round divides the radius by this. The cost is quadratic in the split, so the depth is divided by its square.
_NARROWING_IF_JAGGED, _NARROWING_IF_SMOOTH = 2.0, 3.0
# While no design passes, the radius grows by this factor up to a limit, or the centre grows by up to so many times.
_WIDENING, _WIDEST_RADIUS, _LARGEST_GROWTH = 3, 10, 4
# Coverage and errors over a range do not improve steadily, so they are not followed to designs of more work than this.
_HEAVIEST_TO_PROVE = 0.25
# A variable near its least is searched as if it had one part in so many of the most that the money buys.
_PARTS_OF_A_SPAN = 10
# In the choice of the inner variable, the first is added to its share of the money, and the second weighs one that
# cannot grow. They keep the choice from being a tie at 0.
_LEAST_SHARE, _WEIGHT_IF_STUCK = 1e-3, 1e-9
# The share of the cost to which a continuous answer is settled.
_FINEST_FORMULA, _FINEST_SUM, _FINEST_SAWTOOTH = 1e-11, 1e-7, 2e-4
_FINEST_SIMULATED = _FIRST_DEPTH / 10
# In the first few rounds, so many near misses each get so many designs around them.
_ROUNDS_WITH_NEAR_MISSES, _NEAR_MISSES, _AROUND_A_MISS = 3, 12, 16
_MOST_ROUNDS, _SPARE_ROUNDS = 40, 6
# A variable with this many steps is as fine as a continuous one.
_AS_GOOD_AS_CONTINUOUS = 1000
# A move of this share of the grid has reached its rim, and may be only the first of several.
_RIM = 0.7
# An objective within this share of another is as good.
_AS_GOOD = 1e-9


@dataclass(frozen=True)
class _Grid:
    """Candidates, whether they are all that there are, and how far apart they lie along the `inner` axis."""

    points: Array
    is_complete: bool
    inner: int
    spacing: float


def _inner_axis(problem: Problem, point: Array, spans: Array) -> int:
    """The variable that takes up what the others leave: one with much of the money, and fine steps."""
    space = problem.space
    amount = point - space.lowest
    steps_taken = np.divide(amount + space.steps, space.steps, out=np.full(len(point), np.inf), where=space.steps > 0)
    fineness = np.minimum(steps_taken / _AS_GOOD_AS_CONTINUOUS, 1)
    share = (amount + space.steps) / np.maximum(spans + space.steps, TINY)
    can_grow = np.where((point < space.highest) & space.growing, 1, _WEIGHT_IF_STUCK)
    return int(np.argmax((share + _LEAST_SHARE) * fineness * can_grow))


def _grid_around(problem: Problem, centre: Array, costs: tuple[float, float], radius: float, count: int) -> _Grid:
    """About `count` designs that cost from one amount to another, with each outer variable near the centre's."""
    space, size = problem.space, len(centre)
    spans = reach(problem, costs[1]) - space.lowest if size > 1 else centre
    inner, is_complete = _inner_axis(problem, centre, spans), space.is_stepped
    # The designs are shared out about evenly between the levels of cost and each outer variable.
    levels = 1 if costs[0] == costs[1] else max(_FEWEST_LEVELS, count ** (1 / size))
    each_way = max(int(((count / levels) ** (1 / max(size - 1, 1)) - 1) / 2), 1)
    sides = []
    for place, axis in enumerate(space.axes):
        amount = max(centre[place] - axis.low, spans[place] / _PARTS_OF_A_SPAN)
        width = 0.0 if place == inner else max(radius * amount, axis.step)
        sides.append(np.unique(axis.snap(centre[place] + np.linspace(-width, width, 2 * each_way + 1))))
        is_complete &= width <= each_way * axis.step
    outer = np.array(list(itertools.product(*sides)))

    # For each choice of the outer variables, the inner one runs between the amounts that the two costs buy.
    low, high = stretch(problem, np.tile(outer, (2, 1)), inner, np.repeat(costs, len(outer)))[:, inner].reshape(2, -1)
    step, widest = space.steps[inner], float(np.max(high - low))
    levels = 1 if widest == 0 else max(_FEWEST_LEVELS, count // len(outer))
    if step and widest / step < levels:
        levels = round(widest / step) + 1
    else:
        is_complete &= widest == 0
    points = np.repeat(outer, levels, axis=0)
    points[:, inner] = np.linspace(high, low, levels).T.ravel()
    return _Grid(np.unique(space.snap(points), axis=0), is_complete, inner, widest / max(levels - 1, 1))


def _around_near_misses(sieve: Sieve, grid: _Grid, margins: Array) -> Array:
    """Designs around the nearest misses, as a peak of a saw-tooth can pass between two candidates that both miss."""
    problem = sieve.problem
    assert sieve.best
    misses = np.flatnonzero((margins > 0) & (problem.cost(grid.points) < sieve.best.cost[0]))
    points = np.repeat(grid.points[misses[np.argsort(margins[misses])[:_NEAR_MISSES]]], _AROUND_A_MISS, axis=0)
    points[:, grid.inner] += grid.spacing * np.resize(np.linspace(-1, 1, _AROUND_A_MISS), len(points))
    return problem.space.snap(points)


class _Polish:
    """The rounds of one search."""

    def __init__(self, sieve: Sieve, centre: Array) -> None:
        self.sieve, self.problem = sieve, sieve.problem
        self.limit = sieve.work + ALLOWANCE
        asked = (*self.problem.objective, *self.problem.wishes)
        self.is_jagged = any(check.requirement.trend is not Trend.SMOOTH for check in asked)
        each = work_to_sift(self.problem, Effort(self.problem, centre[None]), trusting=True)
        most = _MOST_IF_JAGGED if self.is_jagged and not self.problem.simulated else _MOST_IF_SMOOTH
        self.count = int(np.clip(_WORK_OF_A_ROUND / each, _FEWEST, most))

    def sift(self, centre: Array, shares: tuple[float, float], radius: float, count: int) -> tuple[_Grid, Array]:
        """Sift a grid whose costs are these shares of the centre's, or of the budget if all of it is to be spent."""
        problem = self.problem
        cost = float(problem.cost(centre[None])[0])
        low, high = (min(above_least(problem, cost, share), problem.budget) for share in shares)
        spends_all = problem.objective and not problem.caps and np.isfinite(problem.budget)
        if spends_all and problem.space.growing.any():
            # A smooth objective is best on the budget itself, unless a guard is in the way.
            if self.sieve.best and not (self.is_jagged or self.sieve.guarded):
                low = problem.budget
            high = problem.budget
        grid = _grid_around(problem, centre, (low, high), radius, count)
        return grid, self.sieve.sift(grid.points, self.limit - self.sieve.work, trusting=True)[1]

    def find_one(self, centre: Array) -> tuple[_Grid, Array]:
        """Widen the grid until a design passes: to dearer designs, or if the money is given, to other splits."""
        problem, space = self.problem, self.problem.space
        low, high, radius = 1 - _FIRST_DEPTH, 1 + _FIRST_DEPTH / 2, _FIRST_RADIUS
        count, spare_rounds = self.count, _SPARE_ROUNDS
        while True:
            found = self.sift(centre, (low, high), radius, count)
            if self.sieve.work > self.limit:
                # Running out of work is no reason to call a plan infeasible, so sparse grids go on for a while.
                count, spare_rounds = _FEWEST, spare_rounds - 1
                self.limit = self.sieve.work + ALLOWANCE / _SPARE_ROUNDS
            if self.sieve.best or spare_rounds < 0:
                return found
            if problem.objective:
                if radius > _WIDEST_RADIUS:
                    return found
                # The fourth powers make the range of costs about four times as deep.
                low, high, radius = low**4, high**4, _WIDENING * radius
                continue
            larger = space.snap((space.lowest + (centre - space.lowest + space.steps) * high)[None])[0]
            if np.all(larger == centre) or not problem.affordable(problem.cost(centre[None]))[0]:
                return found
            is_to_prove = any(needs_proof(problem, check) for check in problem.constraints)
            if is_to_prove and Effort(problem, larger[None]).in_full()[0] > _HEAVIEST_TO_PROVE:
                return found
            centre, low, high = larger, 1.0, min(high**2, _LARGEST_GROWTH)

    def finest(self) -> float:
        """The depth at which the search ends."""
        if self.problem.simulated:
            return _FINEST_SIMULATED
        if self.is_jagged and len(self.problem.space.axes) > 1:
            return _FINEST_SAWTOOTH
        return _FINEST_SUM if self.problem.summed else _FINEST_FORMULA


def _reached_rim(problem: Problem, before: Scores, after: Scores, inner: int, depth: float, radius: float) -> bool:
    """Whether the best design moved to the edge of its grid, in cost or in split."""
    if not problem.objective and after.cost[0] < above_least(problem, before.cost[0], 1 - depth * _RIM):
        return True
    moved = np.abs(after.points[0] - before.points[0]) / np.maximum(before.points[0], TINY)
    return bool(np.any(np.delete(moved, inner) > _RIM * radius))


def polish(sieve: Sieve, centre: Array) -> None:
    """Sift the designs around a rough answer, ever more finely, until no finer grid could matter."""
    problem, space, search = sieve.problem, sieve.problem.space, _Polish(sieve, centre)
    grid, margins = search.find_one(centre)
    depth, radius, count, finest = _FIRST_DEPTH, _FIRST_RADIUS, search.count, search.finest()
    narrowing = _NARROWING_IF_JAGGED if search.is_jagged else _NARROWING_IF_SMOOTH
    for turn in range(_MOST_ROUNDS):
        if sieve.best is None or sieve.work > search.limit or depth == 0:
            return
        progress.report("", np.log(depth / _FIRST_DEPTH) / np.log(finest / _FIRST_DEPTH))
        may_skip_peaks = search.is_jagged and not problem.objective and not space.steps[grid.inner]
        if may_skip_peaks and turn < _ROUNDS_WITH_NEAR_MISSES:
            sieve.sift(_around_near_misses(sieve, grid, margins), search.limit - sieve.work, trusting=True)

        before = sieve.best
        # A dearer design can win only if something other than the cost is to be least.
        dearest = 1 + depth if problem.objective else 1.0
        grid, margins = search.sift(before.points[0], (1 - depth, dearest), radius, count)
        after = sieve.best
        if _reached_rim(problem, before, after, grid.inner, depth, radius):
            continue
        if (grid.is_complete and np.array_equal(after.points, before.points)) or depth < finest:
            return
        if grid.is_complete:
            continue

        depth /= narrowing**2
        radius /= narrowing
        if len(space.axes) == 1:
            # With one variable, the next grid need only span two spacings of this one.
            spacing = grid.spacing / max(after.points[0, 0] - space.lowest[0], TINY)
            depth = min(depth, 2 * spacing)
        if not space.is_stepped:
            count = max(count // _SHRINKING, min(count, _FEWEST_IF_CONTINUOUS * len(space.axes)))


def without_slack(problem: Problem, best: Scores) -> Scores:
    """A design that is as good, with each whole variable as small as it can be.

    A stopping count that is never reached could have any value, and a search may have left it at a huge one.
    """
    for place, axis in enumerate(problem.space.axes):
        failing, passing = axis.low - axis.step, best.points[0, place]
        while axis.step and passing - failing > axis.step:
            point = best.points.copy()
            # Most often there is no slack, which one step down shows.
            is_first = failing < axis.low and passing == best.points[0, place]
            middle = passing - axis.step if is_first else np.sqrt(max(failing, axis.step) * passing)
            point[0, place] = np.clip(axis.snap(np.array(middle)), failing + axis.step, passing - axis.step)
            tried = assess(problem, point)
            if tried.ok[0] and tried.objective[0] <= best.objective[0] + _AS_GOOD * abs(best.objective[0]):
                passing, found = point[0, place], tried
            else:
                failing = point[0, place]
        if passing < best.points[0, place]:
            best = found
    return best
