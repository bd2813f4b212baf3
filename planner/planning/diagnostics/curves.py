"""The designs around an answer, scored so that they can be drawn."""

from dataclasses import replace

import numpy as np

from planner.base.values import Array
from planner.contract import Measure
from planner.engines.claims import Claim
from planner.inputs.completion import true_values_in
from planner.inputs.thresholds import Move
from planner.planning.evaluation.evaluator import (
    Evaluator,
    work_of_scoring,
)
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import every_combination
from planner.planning.problem.spending import most_of_each

# The work that one figure may take.
_ALLOWANCE = 2.5
# A curve has between so many designs, and reaches at least so many steps each way.
_FEWEST_ALONG = 12
_MOST_IN_STEPS = 400
_MOST_IF_CONTINUOUS = 120
_FEWEST_STEPS_EACH_WAY = 5
# A grid has between so many values of each variable.
_FEWEST_ON_A_SIDE = 7
_MOST_ON_A_SIDE = 45
# The work of a figure's typical design is that of one this many times the answer.
_TYPICAL_ALONG = 1.2
_TYPICAL_AROUND = 1.5
# A grid runs this far past the line of equal cost, but stays within this factor of the answer.
_PAST_THE_LINE = 1.25
_FARTHEST = 3
# Its last value is at least this many steps past the answer, and at least this many times its first.
_STEPS_PAST = 2
_LEAST_RATIO = 8
# A power curve runs these shares of the distance from the threshold to the truth beyond each of the two.
_SHORT_OF_A_THRESHOLD = 0.15
_PAST_THE_TRUTH = 0.8
_SPAN_WITHOUT_AN_EFFECT = 0.1


def _only(problem: Problem, check: Check) -> Problem:
    """The problem with no check but this one. A picture needs no more of a range than its grid."""
    problem = replace(problem, truth=problem.truth.on_its_grid())
    if problem.objective:
        return replace(problem, objective=(check,), constraints=())
    return replace(problem, constraints=(check,))


def _designs_allowed(evaluator: Evaluator, typical: Array) -> float:
    """How many designs such as this one the allowance pays for."""
    return _ALLOWANCE / work_of_scoring(evaluator, evaluator.problem.space.snap(typical[None])[0])


def along(evaluator: Evaluator, check: Check, design: Array) -> Scores:
    """With one variable: every size from half the answer to half as much again, or as many as the work allows."""
    evaluator = evaluator.of(_only(evaluator.problem, check))
    (axis,) = evaluator.problem.space.axes
    most = _MOST_IN_STEPS if axis.step else _MOST_IF_CONTINUOUS
    count = int(np.clip(_designs_allowed(evaluator, design * _TYPICAL_ALONG), _FEWEST_ALONG, most))
    each_way = max(design[0] / 2, _FEWEST_STEPS_EACH_WAY * axis.step) or 1.0
    sizes = np.unique(axis.snap(np.linspace(design[0] - each_way, design[0] + each_way, count)))
    return evaluator.score(sizes[:, None])


def around(evaluator: Evaluator, check: Check, design: Array) -> tuple[list[Array], Scores]:
    """With two variables: a grid that holds the answer and its line of equal cost, and the scores in row order."""
    problem = _only(evaluator.problem, check)
    evaluator = evaluator.of(problem)
    space = problem.space
    allowed = _designs_allowed(evaluator, design * _TYPICAL_AROUND)
    count = int(np.clip(np.sqrt(allowed), _FEWEST_ON_A_SIDE, _MOST_ON_A_SIDE))
    most = most_of_each(problem, float(problem.cost(design[None])[0]))
    # A variable that is at its least gives no scale of its own, so it takes one from what the money would buy.
    tops = np.where(design > space.lowest, np.minimum(_PAST_THE_LINE * most, _FARTHEST * design), most / _FARTHEST)
    tops = np.maximum(tops, design + _STEPS_PAST * space.steps)
    starts = np.minimum(design / _FARTHEST, tops / _LEAST_RATIO)
    values = [
        np.unique(axis.snap(np.linspace(a, b, count))) for axis, a, b in zip(space.axes, starts, tops, strict=True)
    ]
    return values, evaluator.score(every_combination(values))


def _values_around(claim: Claim, assumed: Array, measure: Measure, count: int) -> Array:
    """True values from a little short of a claim's thresholds to well past the assumed ones."""
    ends = np.array([*claim.thresholds, assumed.min(), assumed.max()])
    logged = measure.ratio and bool(np.all(ends > 0))
    if logged:
        ends = np.log(ends)
    span = float(np.ptp(ends)) or _SPAN_WITHOUT_AN_EFFECT
    below = _PAST_THE_TRUTH if claim.above is None or claim.follows_truth else _SHORT_OF_A_THRESHOLD
    above = _PAST_THE_TRUTH if claim.below is None or claim.follows_truth else _SHORT_OF_A_THRESHOLD
    values = np.linspace(ends.min() - below * span, ends.max() + above * span, count)
    if logged:
        values = np.exp(values)
    values = np.concatenate([values, claim.thresholds])
    return np.unique(np.clip(values, measure.range.low, measure.range.high))


def power_curve(evaluator: Evaluator, check: Check, move: Move, design: Array) -> tuple[Array, Array, Array]:
    """True values of the measure, a design's power at each, and the assumed values. The move says what changes."""
    problem, check = evaluator.problem.adopting(check)
    problem = replace(problem, truth=problem.truth.on_its_grid())
    claim = check.requirement.claim
    measure = check.procedure.measure
    nodes = problem.cells.nodes(design)
    truths = true_values_in(problem.model, measure, nodes.columns)
    assert claim and truths is not None
    assumed = nodes.average(truths)
    count = np.clip(
        _ALLOWANCE / evaluator.of(problem.only(check)).work(design[None]).of_scores[0], _FEWEST_ALONG, _MOST_ON_A_SIDE
    )
    values = _values_around(claim, assumed, measure, int(count))
    moved = problem.only(*(replace(check, move=move.to(value)) for value in values.tolist()))
    return values, evaluator.of(moved).score(design[None]).values[0], assumed
