"""The minimum detectable effect: the value of a truth variable at which a fixed design has its power."""

from typing import NamedTuple

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.contract import Measure
from planner.engines.claims import POWER, Claim
from planner.planning.evaluation.evaluator import Evaluator, is_within_reach
from planner.planning.posing.unknown import Unknown, at_value, outwards, true_values
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import FIXED_DESIGN
from planner.planning.search.solving import solve
from planner.planning.search.strategy import Answer

# A part of the range is laid out again at this many values, at most this often, until at least this many have a true
# claim.
_ZOOMED = 33
_MOST_ZOOMS = 5
_FEWEST_TRUE = 8
# The answer is found to this share of its bracket.
_TOLERANCE = 1e-10
_TOLERANCE_IF_SIMULATED = 1e-3
# A simulated power must clear its bound by each of these many standard errors in turn, until fresh numbers confirm it.
_CAUTIONS = (1.0, 2.5, 4.0)
# No probability misses its target by more. It stands for the margin where there is none.
_WORST_MARGIN = 1.0


class Detectable(NamedTuple):
    """The evaluator at the detectable value, or else at the nearest; the verdict there; and any value by its name."""

    evaluator: Evaluator
    answer: Answer
    solved: dict[str, float] | None


def _where_true(problem: Problem, unknown: Unknown, measure: Measure, claim: Claim) -> Array:
    """Values of the unknown from the threshold outwards, over which a claim is true. The first is where it is not."""
    values = outwards(unknown)
    for _ in range(_MOST_ZOOMS):
        # This is how far on its side the claim is under the worst truth, and NaN unless every truth is possible.
        lead = claim.lead(true_values(problem, unknown, measure, values)).min(axis=1) - claim.tie
        true = np.flatnonzero(lead > 0)
        if not len(true):
            # A narrow zone of equivalence can lie between two values.
            true = np.array([np.argmax(np.nan_to_num(lead, nan=-np.inf))])
        values = values[max(true[0] - 1, 0) : true[-1] + 2]
        if len(true) >= _FEWEST_TRUE:
            break
        values = np.linspace(values[0], values[-1], _ZOOMED)
    # The last step may end where the truth is impossible, so it is taken in smaller ones.
    return np.concatenate([values[:-1], values[-1] + (values[-2] - values[-1]) * 0.5 ** np.arange(1, _FEWEST_TRUE)])


def _smallest_effect(evaluator: Evaluator, unknown: Unknown) -> tuple[float, bool]:
    """The value nearest the threshold that meets the requirements, or else the best tried; and whether it does.

    Steps outwards find a bracket, and Brent's method finds the root of the margin within it.
    """
    from scipy.optimize import brentq

    problem = evaluator.problem
    check = next(check for check in problem.claims if check.requirement.name == POWER)
    claim = check.requirement.claim
    assert claim
    wanted = problem.only(*(each for each in problem.requirements if not each.move))
    margins: dict[float, float] = {}

    def margin(value: float) -> float:
        if value not in margins:
            there = evaluator.of(at_value(wanted, unknown, value))
            margins[value] = _WORST_MARGIN
            if there.problem.cells.is_possible(FIXED_DESIGN)[0] and is_within_reach(there, FIXED_DESIGN[0]):
                margins[value] = min(float(there.score(FIXED_DESIGN).margin[0]), _WORST_MARGIN)
        return margins[value]

    values = _where_true(problem, unknown, check.procedure.measure, claim).tolist()
    place = 0
    failing = values[0]
    while margin(values[place]) > 0:
        progress.report("", place / len(values))
        failing = values[place]
        if place == len(values) - 1:
            return min(margins, key=lambda value: margins[value]), False
        # Power only rises away from a lone threshold, so steps can grow. A zone of equivalence must not be leapt.
        stride = 1 if claim.is_between else 1 + place // _FEWEST_TRUE
        place = min(place + stride, len(values) - 1)
    if place:
        tolerance = _TOLERANCE if evaluator.can_prove else _TOLERANCE_IF_SIMULATED
        brentq(margin, failing, values[place], xtol=tolerance * abs(values[place] - failing), disp=False)
    passing = [value for value, shortfall in margins.items() if shortfall <= 0]
    nearest = min if unknown.side == "above" else max
    return nearest(passing), True


def solve_for(evaluator: Evaluator, unknown: Unknown) -> Detectable:
    """Find the value of the unknown that an evaluator's fixed design can detect."""
    problem = evaluator.problem
    for caution in (0.0,) if evaluator.can_prove else _CAUTIONS:
        value, has_power = _smallest_effect(evaluator.cautious(caution), unknown)
        there = evaluator.of(at_value(problem, unknown, value))
        if not has_power:
            return Detectable(there, Answer(None), None)
        answer = solve(there)
        if answer.best:
            break
    # The model may round the value, as to a whole number of cases in a finite population.
    name = unknown.variable.name
    value = float(there.problem.cells.chunk(FIXED_DESIGN).nodes.columns[name].flat[0])
    return Detectable(evaluator.of(at_value(problem, unknown, value)), answer, {name: value})
