"""Ruling out whole boxes of designs by their corners, where the plan turns on a mean width or a mean squared error.

The bound. As one variable grows, such a mean may first rise, as Wald's width does from 0 at n = 1, and then falls. It
has no valley, so between two values it is least at one of them. Taking the variables in turn, its least value in a
box is at a corner. A box is therefore out if, under some one truth, every corner misses a requirement, or has a worse
objective than the best design. The probabilities of an undefined or unbounded result, and of breaking a cap on cost,
have no valley either. A probability that saw-tooths has many, and is never used here.

That a mean has no valley is what `Variable.more_is_better` declares. It is relied on only within a factor of two,
but for the smallest amounts of a continuous variable. Every split tests it, and one valley withdraws the claim.

    ┌───────┬───┬───┐
    │  out  │out│   │      A box that is not out is split. Once all its designs are corners, they are sifted.
    │       ├─┬─┼───┤      Continuous variables have no last split, so there the claim is that no design is
    │       ├─┼─┤   │      better by more than `TOLERANCE`.
    └───────┴─┴─┴───┘
"""

import itertools
from dataclasses import dataclass

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute.columns import distinct
from planner.engines.windows import Grain
from planner.planning import glance
from planner.planning.effort import A_STEP, Effort
from planner.planning.glance import Look
from planner.planning.problem import Problem
from planner.planning.requirements import DEGENERATE, Check, Trend
from planner.planning.scores import ROUNDING
from planner.planning.sieve import Sieve
from planner.planning.space import Axis, every_combination
from planner.planning.spending import SAME_COST, reach, steps_to
from planner.planning.tolerances import NEIGHBOURING_STEPS

# With a continuous variable, `optimal` means that no design is better by more than this share.
TOLERANCE = 1e-3

_LOOSE, _CLOSE = Look(Grain(3.5, 1.0), Grain(3.5, 1.0)), Look(Grain(5.5, 0.7), Grain(5.5, 0.7))
# The loose look errs by up to a percent, which matters once boxes have been halved this often.
_LOOSE_ROUNDS = 3
# The first boxes of a continuous variable have their edges at these shares of its range.
_SHARES_OF_A_RANGE = np.array([0, *2.0 ** np.array([-20, -16, -12, -8, -6, -4, -3, -2, -1, 0])])
_MOST_CORNERS = 2_000_000
_MOST_ROUNDS = 40
# The number of rounds is not known ahead, so progress is reported as if each left this share of the work.
_LEFT_AFTER_A_ROUND = 0.8
# A valley must be deeper than the rounding of a formula.
_SHALLOW = 1e-9


def bounding_checks(problem: Problem) -> list[Check]:
    """The checks that can rule a box out. There are none unless the user asked about a mean."""
    means = [c for c in (*problem.objective, *problem.wishes) if c.requirement.trend is Trend.SMOOTH]
    # The means of a reciprocal turn on the few outcomes nearest its pole, and have many valleys. Those of a study
    # with two ways to stop need not fall as either is put off.
    if (
        not means
        or problem.simulated
        or problem.model.stopping
        or any(measure.reciprocal for measure in problem.measures)
    ):
        return []
    degenerate = [c for c in problem.guards if c.requirement.name in DEGENERATE and c.is_summed and not c.aside]
    return [*means, *problem.caps, *degenerate]


def _first_edges(axis: Axis, top: float) -> Array:
    """Where the first boxes meet along one axis."""
    if not axis.step:
        return np.unique(axis.low + (top - axis.low) * _SHARES_OF_A_RANGE)
    last = int(steps_to(axis, np.array(top)))
    if axis.variable.more_is_better:
        steps = np.array([0, *2 ** np.arange(last.bit_length()), last])
    else:
        # This variable may have valleys, so every value of it is a corner.
        steps = np.arange(last + 1)
    return np.unique(axis.snap(axis.low + axis.step * steps))


@dataclass(frozen=True)
class _Boxes:
    """Boxes by their least and greatest designs. `floors` has each check's bound on the box that each was cut from."""

    low: Array
    high: Array
    floors: dict[Check, Array]

    def __len__(self) -> int:
        return len(self.low)

    def only(self, kept: Array) -> "_Boxes":
        return _Boxes(self.low[kept], self.high[kept], {check: x[kept] for check, x in self.floors.items()})

    def corners(self) -> tuple[Array, Array]:
        """The distinct corners, and for each box which of them it has."""
        size = self.low.shape[1]
        upper = np.array(list(itertools.product([False, True], repeat=size)))
        points = np.where(upper, self.high[:, None], self.low[:, None]).reshape(-1, size)
        first, which = distinct(list(points.T), len(points))
        return points[first], which.reshape(len(self), -1)

    def halved(self, axes: tuple[Axis, ...]) -> "_Boxes":
        """Each box cut in two along every variable that has more than one value in it."""
        boxes = self
        for place, axis in enumerate(axes):
            cut = np.flatnonzero(boxes.low[:, place] < boxes.high[:, place])
            low, high = boxes.low[cut, place], boxes.high[cut, place]
            # The halves share their middle, and with it their corners, unless two values are all that is left.
            middle = axis.snap((low + high) / 2)
            is_pair = high - low < NEIGHBOURING_STEPS * axis.step
            # Each box that is cut becomes its own lower half, and a copy at the end becomes its upper half.
            count = len(boxes)
            boxes = boxes.only(np.concatenate([np.arange(len(boxes)), cut]))
            boxes.high[cut, place] = np.where(is_pair, low, middle)
            boxes.low[count:, place] = np.where(is_pair, high, middle)
        return boxes


def _first_boxes(problem: Problem, ceiling: float) -> _Boxes | None:
    """Boxes that hold every design up to a cost, or None if they would be too many."""
    edges = [_first_edges(axis, top) for axis, top in zip(problem.space.axes, reach(problem, ceiling), strict=True)]
    if np.prod([float(len(each)) for each in edges]) > _MOST_CORNERS / 2 ** len(edges):
        return None
    lows = [each[:-1] if len(each) > 1 else each for each in edges]
    highs = [each[1:] if len(each) > 1 else each for each in edges]
    return _Boxes(every_combination(lows), every_combination(highs), {})


def _least_gain(problem: Problem) -> float:
    """The share by which a design must beat the best to matter. With steps it is negative, as a tie matters too."""
    return -SAME_COST if problem.space.is_stepped else TOLERANCE


def _cost_ceiling(sieve: Sieve) -> float:
    """The cost above which a design is of no use."""
    if sieve.problem.objective or sieve.best is None:
        return sieve.problem.budget
    return float(sieve.best.cost[0]) * (1 - _least_gain(sieve.problem))


def _gap_ceiling(sieve: Sieve, check: Check) -> float:
    """The gap above which a design is of no use."""
    if check not in sieve.problem.objective:
        return ROUNDING
    if sieve.best is None:
        return np.inf
    best = float(sieve.best.objective[0])
    return best - _least_gain(sieve.problem) * abs(best)


def _shows_valley(guess: Array, least: Array, corners_of_boxes: Array, floors: Array) -> bool:
    """Whether a corner of some box is surely below the floor of the box that it was cut from."""
    # An estimate may be too low by as much as it may be too high.
    with np.errstate(invalid="ignore"):
        most = np.nan_to_num(2 * guess - least, nan=np.inf, posinf=np.inf)
    lowest = most[corners_of_boxes].min(axis=1)
    return bool(np.any(lowest < floors - _SHALLOW * np.abs(floors) - ROUNDING))


def _rule_out(sieve: Sieve, boxes: _Boxes, look: Look, limit: float) -> tuple[_Boxes, Array] | None:
    """The boxes that may still hold a better design, and the corners that may be one. None if the proof fails."""
    problem = sieve.problem
    floors: dict[Check, Array] = {}
    hopeful = np.zeros((0, boxes.low.shape[1]))
    corners, which = boxes.corners()
    kept, useful = np.ones(len(boxes), bool), np.ones(len(corners), bool)
    effort = Effort.of_sample(problem, corners)
    for check in bounding_checks(problem):
        needed = np.unique(which[kept])
        if not len(needed):
            break
        sieve.work += A_STEP + float(effort.of_look(check, look).mean()) * len(needed)
        if sieve.work > limit:
            return None
        guess, least = np.full((2, len(corners), problem.truths), np.inf)
        guess[needed], least[needed], _ = glance.gaps(problem, check, corners[needed], look)
        # Nothing is known of a box from a corner that cannot occur, or that has no value.
        floors[check] = np.where(np.isposinf(least), -np.inf, least)[which].min(axis=1)
        can_test = check in boxes.floors and check.requirement.trend is Trend.SMOOTH
        if can_test and _shows_valley(guess, least, which[kept], boxes.floors[check][kept]):
            return None
        ceiling = _gap_ceiling(sieve, check)
        is_out = kept & (floors[check].max(axis=1) > ceiling)
        if check.guard:
            sieve.guarded += int(is_out.sum())
        kept &= ~is_out
        useful &= guess.max(axis=1) <= ceiling
        hopeful = corners[useful]
    return _Boxes(boxes.low, boxes.high, floors).only(kept), hopeful


def rule_out_rivals(sieve: Sieve, allowance: float) -> bool:
    """Sift or rule out every design that could beat the best, and say whether that was done within the allowance."""
    problem, space, limit = sieve.problem, sieve.problem.space, sieve.work + allowance
    if np.any(~space.growing & (space.steps == 0)):
        # A continuous variable that may have valleys can be neither bounded nor listed.
        return False
    boxes = _first_boxes(problem, _cost_ceiling(sieve))
    for turn in range(_MOST_ROUNDS):
        if boxes is None or len(boxes) * 2 ** len(space.axes) * problem.truths > _MOST_CORNERS:
            return False
        progress.report("", 1 - _LEFT_AFTER_A_ROUND**turn)
        # A box whose least corner cannot occur has an infinite cost there, which says nothing of the rest of it.
        cheapest = problem.cost(boxes.low)
        boxes = boxes.only((cheapest <= _cost_ceiling(sieve) * (1 + SAME_COST)) | np.isinf(cheapest))
        if not len(boxes):
            return True
        found = _rule_out(sieve, boxes, _LOOSE if turn < _LOOSE_ROUNDS else _CLOSE, limit)
        if found is None:
            return False
        boxes, hopeful = found
        is_all_corners = np.all(boxes.high - boxes.low <= space.steps * NEIGHBOURING_STEPS, axis=1)
        rivals = boxes.only(is_all_corners).corners()[0] if is_all_corners.any() else hopeful[:0]
        rivals = np.concatenate([rivals, hopeful])
        rivals = np.unique(rivals[problem.cost(rivals) <= _cost_ceiling(sieve) * (1 + SAME_COST)], axis=0)
        best, guarded = sieve.best, sieve.guarded
        if len(rivals) and not sieve.sift(rivals, limit - sieve.work)[0]:
            return False
        if not space.is_stepped and sieve.guarded > guarded and sieve.best is best:
            # A guard that saw-tooths stops better designs, and a continuum of those cannot all be tried.
            return False
        boxes = boxes.only(~is_all_corners).halved(space.axes)
    return False
