"""How often a design makes its claim falsely: at the assumed values, and at the worst that a search finds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planner.base.ranges import across
from planner.base.values import Array
from planner.contract import Variable
from planner.engines import driver
from planner.engines.windows import outcomes_within
from planner.inputs.truth import Truth
from planner.likelihood.variables import truth_variables
from planner.planning.evaluation.accuracy import FINEST
from planner.planning.evaluation.evaluator import (
    Evaluator,
)
from planner.planning.evaluation.scores import Scores
from planner.planning.posing import power
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import TYPE_ONE_ERROR, Requirement

# The work that the search for the worst may take, and how many values of a parameter it tries within that.
_ALLOWANCE = 0.5
_FEWEST_VALUES = 8
_MOST_VALUES = 200
# The search is not made if even the fewest values would take this many allowances.
_TOO_MANY_ALLOWANCES = 20
# A bounded parameter is tried this far each way on the logit scale, which for a risk is from 0.001 to 0.999.
_LOGIT_REACH = 7.0
# One on the whole line, which is most often a log or a logit, is tried this far to each side.
_REACH_ON_THE_LINE = 3.0
# Any other is tried from the first of these multiples of its assumed value to the second.
_MULTIPLES = (0.01, 10.0)
# A value is passed over if it has more outcomes than this many times the assumed one, and than this many in all.
_MOST_TIMES_THE_OUTCOMES = 30
_FEW_OUTCOMES = 1e5
# Simulated bounds take few replicates, so the search gives them this many times more.
_MORE_REPLICATES = 4
# The worst is confirmed with a seed that neither the search nor a plan's own confirmation has used.
_SEED_OFFSET = 20


@dataclass(frozen=True)
class FalseClaim:
    """The type I error of one claim at one threshold, with its own error, and any parameters that were varied."""

    check: Check
    value: float
    error: float
    at: dict[str, float] | None = None


def type_one_errors(evaluator: Evaluator, scores: Scores) -> list[FalseClaim]:
    """The type I errors of a design, largest first. Those that its search did not need are computed now."""
    problem = evaluator.problem
    found = [(problem, scores)]
    if not any(check.move for check in problem.requirements):
        unbounded = Requirement(TYPE_ONE_ERROR, "max", 1.0)
        unguarded = [check for check in problem.claims if not power.is_guarded(check)]
        further = problem.only(*(each for check in unguarded for each in power.errors_of(problem, check, unbounded)))
        if further.checks:
            found.append((further, evaluator.of(further).score(scores.designs, closely=True)))
    errors = [
        FalseClaim(check, float(value), float(error))
        for posed, scored in found
        for check, value, error in zip(posed.checks, scored.values[0], scored.errors[0], strict=True)
        if check.move and math.isfinite(value)
    ]
    return sorted(errors, key=lambda each: -each.value)


def centre_of(problem: Problem, check: Check, design: Array) -> dict[str, Array]:
    """The truth at the threshold, as axes of one value each. Of several truths or a distribution it is the mean."""
    assert check.move
    rows = check.move.applied_to(problem.cells.stated(design[None]))
    weights = np.tile(problem.truth.weight, problem.cells.truths) * check.move.is_within_range(rows)
    names = [variable.name for variable in truth_variables(problem.model) if variable.name in rows]
    return {name: np.average(rows[name][weights > 0], axis=0, weights=weights[weights > 0])[None] for name in names}


def nuisances_of(problem: Problem, check: Check, centre: dict[str, Array]) -> list[Variable]:
    """The unknown single numbers that the threshold leaves free."""
    model = problem.model
    unknown = [*model.parameters, *(each.variable for each in model.alternatives if each.replaces in model.priors)]
    single = [variable for variable in unknown if variable.name in centre and centre[variable.name].ndim == 1]
    return [variable for variable in single if check.move and variable != check.move.lever]


def _values_to_try(variable: Variable, assumed: float, count: int) -> Array:
    allowed = variable.range
    if math.isfinite(allowed.low) and math.isfinite(allowed.high):
        near_the_ends = across(allowed, np.linspace(-_LOGIT_REACH, _LOGIT_REACH, count // 2))
        return np.union1d(near_the_ends, np.linspace(allowed.low, allowed.high, count // 2 + 2)[1:-1])
    if math.isinf(allowed.low):
        return assumed + np.linspace(-_REACH_ON_THE_LINE, _REACH_ON_THE_LINE, count)
    values = assumed * np.geomspace(*_MULTIPLES, count)
    return np.unique(values[allowed.holds(values)])


def _light_enough(problem: Problem, check: Check, design: Array) -> Array:
    """Which of a problem's truths can occur, and are not far more work than its first."""
    chunk = problem.cells.chunk(design[None], check.move)
    if not (len(chunk.possible) and driver.can_list_outcomes(problem.model, chunk.nodes.columns)):
        return chunk.possible
    outcomes = outcomes_within(chunk.nodes.rough_windows(problem.model))
    return np.asarray(chunk.possible[outcomes <= max(_MOST_TIMES_THE_OUTCOMES * outcomes[0], _FEW_OUTCOMES)])


def _worst_value(evaluator: Evaluator, check: Check, design: Array, variable: Variable, count: int) -> Array | None:
    """The value of one parameter at which the error seems largest, or None if no other value could be tried."""
    problem = evaluator.problem
    axes = problem.truth.axes

    def over(values: Array) -> Problem:
        return replace(problem, truth=Truth({**axes, variable.name: values}))

    best = axes[variable.name]
    values = _values_to_try(variable, float(best[0]), count)
    # The error is a saw-tooth, so the second pass looks between the neighbours of the first one's worst.
    for turn in range(2 if evaluator.can_prove else 1):
        values = np.concatenate([best, values])
        values = np.unique(values[_light_enough(over(values), check, design)])
        if turn == 0 and np.all(values == best):
            return None
        if not len(values):
            break
        place = int(np.argmax(evaluator.of(over(values)).bounds(check, design[None], FINEST).estimate[0]))
        best = values[[place]]
        values = np.linspace(values[max(place - 1, 0)], values[min(place + 1, len(values) - 1)], _FEWEST_VALUES + 1)
    return best


def _worst_of(evaluator: Evaluator, found: FalseClaim, design: Array) -> FalseClaim | None:
    """One error at its worst, by coordinate ascent over the other parameters."""
    problem = evaluator.problem
    check = found.check
    centre = centre_of(problem, check, design)
    nuisances = nuisances_of(problem, check, centre)

    def at_the_centre() -> Evaluator:
        return evaluator.of(replace(problem.only(check), truth=Truth(centre)))

    work = len(nuisances) * float(
        at_the_centre().resampled(_MORE_REPLICATES).work(design[None]).of_bounds(check, FINEST)[0]
    )
    if not nuisances or work * _FEWEST_VALUES > _TOO_MANY_ALLOWANCES * _ALLOWANCE:
        return None
    count = int(np.clip(_ALLOWANCE / work, _FEWEST_VALUES, _MOST_VALUES))
    are_all_varied = True
    for variable in nuisances:
        worst = _worst_value(at_the_centre().resampled(_MORE_REPLICATES), check, design, variable, count)
        if worst is None:
            are_all_varied = False
        else:
            centre = {**centre, variable.name: worst}
    scores = at_the_centre().resampled(seed_offset=_SEED_OFFSET).score(design[None])
    if not scores.values[0, 0] > found.value:
        # That no larger error was found says nothing of a parameter that stayed as it was.
        return found if are_all_varied else None
    at = {variable.name: float(centre[variable.name][0]) for variable in nuisances}
    return FalseClaim(check, float(scores.values[0, 0]), float(scores.errors[0, 0]), at)


def worst_type_one_error(evaluator: Evaluator, errors: list[FalseClaim], design: Array) -> FalseClaim | None:
    """The largest type I error that is found over the other parameters, or None if they could not be varied."""
    problem = evaluator.problem
    found = []
    for each in errors:
        own, check = problem.adopting(each.check)
        found.append(_worst_of(evaluator.of(own), replace(each, check=check), design))
    return max((each for each in found if each), key=lambda each: each.value, default=None)
