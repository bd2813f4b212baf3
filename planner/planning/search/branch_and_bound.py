"""Branch and bound over boxes of designs, where the plan turns on a mean width or a mean squared error.

The bound. As one variable grows, such a mean may first rise, as Wald's width does from 0 at n = 1, and then falls. It
has no valley, so between two values it is least at one of them. Taking the variables in turn, its least value in a
box is at a corner. A box is therefore out if, under some one truth, every corner misses a requirement, or has a worse
objective than the best design. The probabilities of an undefined or unbounded result, and of breaking a cap on cost,
have no valley either. A probability that saw-tooths has many, and is never used here.

That a mean has no valley is what `Variable.more_is_better` declares. It is relied on only within a factor of two,
but for the smallest amounts of a continuous variable. Every split tests it, and one valley withdraws the claim.

    ┌───────┬───┬───┐
    │  out  │out│   │      A box that is not out is split. Once all its designs are corners, each is tried.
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
from planner.engines.sources import source_of
from planner.engines.windows import Truncation
from planner.planning.evaluation.accuracy import ROUGH, Accuracy
from planner.planning.evaluation.evaluator import ONE_CALL, Evaluator, work_of_a_sample
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.quantities import Trend
from planner.planning.problem.space import Axis, every_combination
from planner.planning.problem.spending import most_of_each, steps_to
from planner.planning.problem.tolerances import NEIGHBOURING_STEPS, ROUNDING, SAME_COST
from planner.planning.search.incumbent import Incumbent

# With a continuous variable, `optimal` means that no design is better by more than this share.
TOLERANCE = 1e-3

# Rough bounds err by up to a percent, which matters once boxes have been halved this often. Then they are closer.
_ROUGH_ROUNDS = 3
_CLOSE = Accuracy(Truncation(5.5, stride=0.7), Truncation(5.5, stride=0.7))
# The first boxes of a continuous variable have their edges at these shares of its range.
_SHARES_OF_A_RANGE = np.array([0, *2.0 ** np.array([-20, -16, -12, -8, -6, -4, -3, -2, -1, 0])])
# So many corners, with their bounds, take some hundreds of megabytes.
_MOST_CORNERS = 2_000_000
# So many boxes stay open only where the means alone cannot rule out designs that are degenerate.
_MANY_BOXES = 2000
# So many halvings bring any box to a part in 1e12 of its size.
_MOST_ROUNDS = 40
# The number of rounds is not known ahead, so progress is reported as if each left this share of the work.
_LEFT_AFTER_A_ROUND = 0.8
# A valley must be deeper than the rounding of a formula.
_SHALLOW = 1e-9


def bounding_checks(evaluator: Evaluator) -> list[Check]:
    """The checks that can rule a box out. There are none unless the user asked about a mean."""
    problem = evaluator.problem
    means = [c for c in (*problem.objective, *problem.requirements) if c.quantity.trend is Trend.SMOOTH]
    if not (means and evaluator.can_prove):
        return []
    # The means of a reciprocal turn on the few outcomes nearest its pole, and have many valleys. Those of a study
    # with two ways to stop need not fall as either is put off.
    if any(measure.reciprocal for measure in problem.measures) or source_of(problem.model).is_adaptive:
        return []
    degeneracies = [c for c in problem.guards if c.quantity.is_degeneracy and not c.approximate]
    # An estimator with a formula is always defined, unless it says how often it is not.
    can_fail = [c for c in degeneracies if c.is_summed or (c.procedure.method and c.procedure.method.undefined)]
    return [*means, *problem.caps, *can_fail]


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
    """Boxes by their least and greatest designs. `lower_bounds` are those of the box that each was cut from."""

    low: Array
    high: Array
    lower_bounds: dict[Check, Array]

    def __len__(self) -> int:
        return len(self.low)

    def only(self, kept: Array) -> "_Boxes":
        return _Boxes(self.low[kept], self.high[kept], {check: x[kept] for check, x in self.lower_bounds.items()})

    def corners(self) -> tuple[Array, Array]:
        """The distinct corners, and for each box which of them it has."""
        size = self.low.shape[1]
        upper = np.array(list(itertools.product([False, True], repeat=size)))
        designs = np.where(upper, self.high[:, None], self.low[:, None]).reshape(-1, size)
        first, which = distinct(list(designs.T), len(designs))
        return designs[first], which.reshape(len(self), -1)

    def halved(self, axes: tuple[Axis, ...]) -> "_Boxes":
        """Each box cut in two along every variable that has more than one value in it."""
        boxes = self
        for place, axis in enumerate(axes):
            cut = np.flatnonzero(boxes.low[:, place] < boxes.high[:, place])
            low = boxes.low[cut, place]
            high = boxes.high[cut, place]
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
    edges = [
        _first_edges(axis, top) for axis, top in zip(problem.space.axes, most_of_each(problem, ceiling), strict=True)
    ]
    if np.prod([float(len(each)) for each in edges]) > _MOST_CORNERS / 2 ** len(edges):
        return None
    # A variable with one value has one box, of no width.
    lows = [each[: max(len(each) - 1, 1)] for each in edges]
    highs = [each[-len(low) :] for each, low in zip(edges, lows, strict=True)]
    return _Boxes(every_combination(lows), every_combination(highs), {})


def _least_gain(problem: Problem) -> float:
    """The share by which a design must beat the best to matter. With steps it is negative, as a tie matters too."""
    return -SAME_COST if problem.space.is_stepped else TOLERANCE


def _cost_ceiling(incumbent: Incumbent) -> float:
    """The cost above which a design is of no use."""
    if incumbent.problem.objective or incumbent.best is None:
        return incumbent.problem.budget
    return float(incumbent.best.cost[0]) * (1 - _least_gain(incumbent.problem))


def _shortfall_ceiling(incumbent: Incumbent, check: Check) -> float:
    """The shortfall above which a design is of no use."""
    if check not in incumbent.problem.objective:
        return ROUNDING
    if incumbent.best is None:
        return np.inf
    best = float(incumbent.best.objective[0])
    return best - _least_gain(incumbent.problem) * abs(best)


def _shows_valley(estimate: Array, least: Array, corners_of_boxes: Array, lower_bounds: Array) -> bool:
    """Whether a corner of some box is surely below the lower bound of the box that it was cut from."""
    # An estimate may be too low by as much as it may be too high.
    with np.errstate(invalid="ignore"):
        most = np.nan_to_num(2 * estimate - least, nan=np.inf, posinf=np.inf)
    lowest = most[corners_of_boxes].min(axis=1)
    return bool(np.any(lowest < lower_bounds - _SHALLOW * np.abs(lower_bounds) - ROUNDING))


def _bound(incumbent: Incumbent, boxes: _Boxes, accuracy: Accuracy, limit: float) -> tuple[_Boxes, Array] | None:
    """The boxes that may still hold a better design, and the corners that may be one. None if the proof fails."""
    problem = incumbent.problem
    lower_bounds: dict[Check, Array] = {}
    hopeful = np.zeros((0, boxes.low.shape[1]))
    corners, which = boxes.corners()
    kept = np.ones(len(boxes), bool)
    useful = np.ones(len(corners), bool)
    work = work_of_a_sample(incumbent.evaluator, corners)
    for check in bounding_checks(incumbent.evaluator):
        if check.guard and not (check.is_summed or incumbent.guarded) and len(boxes) < _MANY_BOXES:
            # A formula is quick to try on each contender, so it bounds boxes only if it is in the way or they abound.
            continue
        needed = np.unique(which[kept])
        if not len(needed):
            break
        incumbent.work += ONE_CALL + float(work.of_bounds(check, accuracy).mean()) * len(needed)
        if incumbent.work > limit:
            return None
        estimate, least = np.full((2, len(corners), problem.cells.truths), np.inf)
        estimate[needed], least[needed], _ = incumbent.evaluator.bounds(check, corners[needed], accuracy)
        # Nothing is known of a box from a corner that cannot occur, or that has no value.
        lower_bounds[check] = np.where(np.isposinf(least), -np.inf, least)[which].min(axis=1)
        can_test = check in boxes.lower_bounds and check.quantity.trend is Trend.SMOOTH
        if can_test and _shows_valley(estimate, least, which[kept], boxes.lower_bounds[check][kept]):
            return None
        ceiling = _shortfall_ceiling(incumbent, check)
        is_out = kept & (lower_bounds[check].max(axis=1) > ceiling)
        if check.guard:
            incumbent.guarded += int(is_out.sum())
        kept &= ~is_out
        useful &= estimate.max(axis=1) <= ceiling
        hopeful = corners[useful]
    return _Boxes(boxes.low, boxes.high, lower_bounds).only(kept), hopeful


def rule_out(incumbent: Incumbent, allowance: float) -> bool:
    """Try or rule out every design that could beat the incumbent, and say whether the allowance sufficed."""
    problem = incumbent.problem
    space = incumbent.problem.space
    limit = incumbent.work + allowance
    if np.any(~space.growing & (space.steps == 0)):
        # A continuous variable that may have valleys can be neither bounded nor listed.
        return False
    boxes = _first_boxes(problem, _cost_ceiling(incumbent))
    for turn in range(_MOST_ROUNDS):
        if boxes is None or len(boxes) * 2 ** len(space.axes) * problem.cells.truths > _MOST_CORNERS:
            return False
        progress.report("", 1 - _LEFT_AFTER_A_ROUND**turn)
        # A box whose least corner cannot occur has an infinite cost there, which says nothing of the rest of it.
        cheapest = problem.cost(boxes.low)
        boxes = boxes.only((cheapest <= _cost_ceiling(incumbent) * (1 + SAME_COST)) | np.isinf(cheapest))
        if not len(boxes):
            return True
        found = _bound(incumbent, boxes, ROUGH if turn < _ROUGH_ROUNDS else _CLOSE, limit)
        if found is None:
            return False
        boxes, hopeful = found
        is_all_corners = np.all(boxes.high - boxes.low <= space.steps * NEIGHBOURING_STEPS, axis=1)
        candidates = hopeful
        if is_all_corners.any():
            candidates = np.concatenate([boxes.only(is_all_corners).corners()[0], hopeful])
        candidates = np.unique(
            candidates[problem.cost(candidates) <= _cost_ceiling(incumbent) * (1 + SAME_COST)], axis=0
        )
        best = incumbent.best
        guarded = incumbent.guarded
        if len(candidates) and not incumbent.consider(candidates, limit - incumbent.work).is_complete:
            return False
        if not space.is_stepped and incumbent.guarded > guarded and incumbent.best is best:
            # A guard that saw-tooths stops better designs, and a continuum of those cannot all be tried.
            return False
        boxes = boxes.only(~is_all_corners).halved(space.axes)
    return False
