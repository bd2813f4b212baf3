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
from planner.planning import glance, power
from planner.planning.effort import Effort
from planner.planning.problem import Problem
from planner.planning.requirements import TYPE_ONE_ERROR, Check, Requirement
from planner.planning.scores import Scores, assess

_LOOK = glance.CLOSER_LOOKS[-1]
# The work that the search for the worst may take, and how many values of a parameter it tries within that.
_ALLOWANCE, _FEWEST_VALUES, _MOST_VALUES = 0.5, 8, 200
# The search is not made if even the fewest values would take this many allowances.
_TOO_MANY_ALLOWANCES = 20
# A bounded parameter is tried this far each way on the logit scale, which for a risk is from 0.001 to 0.999.
_LOGIT_REACH = 7.0
# Any other is tried from the first of these multiples of its assumed value to the second.
_MULTIPLES = (0.01, 10.0)
# A value is passed over if it has more outcomes than this many times the assumed one, and than this many in all.
_MOST_TIMES_THE_OUTCOMES, _FEW_OUTCOMES = 30, 1e5
# A simulated look takes few replicates, so the search gives it this many times more.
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


def type_one_errors(problem: Problem, scores: Scores) -> list[FalseClaim]:
    """The type I errors of a design, largest first. Those that its search did not need are computed now."""
    found = [(problem, scores)]
    if not any(check.move for check in problem.wishes):
        unbounded = Requirement(TYPE_ONE_ERROR, "max", 1.0)
        unguarded = [check for check in problem.claims if not power.is_guarded(check)]
        further = problem.only(*(each for check in unguarded for each in power.errors_of(problem, check, unbounded)))
        if further.checks:
            found.append((further, assess(replace(further, closely=True), scores.points)))
    errors = [
        FalseClaim(check, float(value), float(error))
        for posed, scored in found
        for check, value, error in zip(posed.checks, scored.values[0], scored.errors[0], strict=True)
        if check.move and math.isfinite(value)
    ]
    return sorted(errors, key=lambda each: -each.value)


def _centre(problem: Problem, check: Check, point: Array) -> dict[str, Array]:
    """The truth at the threshold, as axes of one value each. Of several truths or a distribution it is the mean."""
    assert check.move
    rows = check.move.applied_to(problem.stated(point[None]))
    weights = np.tile(problem.truth.weight, problem.truths) * check.move.is_within_range(rows)
    names = [variable.name for variable in truth_variables(problem.model) if variable.name in rows]
    return {name: np.average(rows[name][weights > 0], axis=0, weights=weights[weights > 0])[None] for name in names}


def _nuisances(problem: Problem, check: Check, centre: dict[str, Array]) -> list[Variable]:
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
    values = assumed * np.geomspace(*_MULTIPLES, count)
    return np.unique(values[allowed.holds(values)])


def _light_enough(problem: Problem, check: Check, point: Array) -> Array:
    """Which of a problem's truths can occur, and are not far more work than its first."""
    chunk = problem.chunk(point[None], check.move)
    if not (len(chunk.possible) and driver.can_list_outcomes(problem.model, chunk.nodes.columns)):
        return chunk.possible
    outcomes = outcomes_within(chunk.nodes.rough_windows(problem.model))
    return np.asarray(chunk.possible[outcomes <= max(_MOST_TIMES_THE_OUTCOMES * outcomes[0], _FEW_OUTCOMES)])


def _worst_value(problem: Problem, check: Check, point: Array, variable: Variable, count: int) -> Array | None:
    """The value of one parameter at which the error seems largest, or None if no other value could be tried."""
    axes = problem.truth.axes

    def over(values: Array) -> Problem:
        return replace(problem, truth=Truth({**axes, variable.name: values}))

    best = axes[variable.name]
    values = _values_to_try(variable, float(best[0]), count)
    # The error is a saw-tooth, so the second pass looks between the neighbours of the first one's worst.
    for turn in range(1 if problem.simulation else 2):
        values = np.concatenate([best, values])
        values = np.unique(values[_light_enough(over(values), check, point)])
        if turn == 0 and np.all(values == best):
            return None
        if not len(values):
            break
        place = int(np.argmax(glance.gaps(over(values), check, point[None], _LOOK).guess[0]))
        best = values[[place]]
        values = np.linspace(values[max(place - 1, 0)], values[min(place + 1, len(values) - 1)], _FEWEST_VALUES + 1)
    return best


def _worst_of(problem: Problem, found: FalseClaim, point: Array) -> FalseClaim | None:
    """One error at its worst, found by varying each other parameter in turn."""
    check, simulation = found.check, problem.simulation
    centre = _centre(problem, check, point)
    nuisances, posed = _nuisances(problem, check, centre), replace(problem.only(check), truth=Truth(centre))
    if simulation:
        posed = replace(posed, simulation=replace(simulation, replicates=_MORE_REPLICATES * simulation.replicates))
    work = len(nuisances) * float(Effort(posed, point[None]).of_look(check, _LOOK)[0])
    if not nuisances or work * _FEWEST_VALUES > _TOO_MANY_ALLOWANCES * _ALLOWANCE:
        return None
    count = int(np.clip(_ALLOWANCE / work, _FEWEST_VALUES, _MOST_VALUES))
    are_all_varied = True
    for variable in nuisances:
        worst = _worst_value(posed, check, point, variable, count)
        if worst is None:
            are_all_varied = False
        else:
            centre = {**centre, variable.name: worst}
            posed = replace(posed, truth=Truth(centre))
    fresh = simulation and replace(simulation, seed=simulation.seed + _SEED_OFFSET)
    scores = assess(replace(posed, simulation=fresh), point[None])
    if not scores.values[0, 0] > found.value:
        # That no larger error was found says nothing of a parameter that stayed as it was.
        return found if are_all_varied else None
    at = {variable.name: float(centre[variable.name][0]) for variable in nuisances}
    return FalseClaim(check, float(scores.values[0, 0]), float(scores.errors[0, 0]), at)


def worst_type_one_error(problem: Problem, errors: list[FalseClaim], point: Array) -> FalseClaim | None:
    """The largest type I error that is found over the other parameters, or None if they could not be varied."""
    found = []
    for each in errors:
        own, check = problem.adopting(each.check)
        found.append(_worst_of(own, replace(each, check=check), point))
    return max((each for each in found if each), key=lambda each: each.value, default=None)
