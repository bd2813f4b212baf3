"""The user's `solve`: the truth variable whose detectable value is sought."""

from dataclasses import dataclass, replace

import numpy as np

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.base.ranges import across
from planner.base.values import Array
from planner.contract import Measure, Model, Variable
from planner.engines.claims import POWER, Claim
from planner.inputs.claims import against_null
from planner.inputs.completion import true_values_in
from planner.likelihood.variables import by_name, truth_variables
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import FIXED_DESIGN

SIDES = ("above", "below")
# The variable's whole range is laid out at these places of `across`, which for a risk are logits.
_PLACES = np.linspace(-25, 25, 401)
# A measure that moves by less than this share over the whole range does not depend on the variable.
_UNCHANGED = 1e-10


@dataclass(frozen=True)
class Unknown:
    """The truth variable that is solved for, and on which side of the null it is sought."""

    variable: Variable
    side: str

    @property
    def stand_in(self) -> float:
        """A value that it can take, with which the rest of the truth is read."""
        return float(across(self.variable.range, np.zeros(())))


def read_solve(model: Model, solve: object, truth: object) -> Unknown | None:
    """The user's `solve`, checked against the truth."""
    if solve is None:
        return None
    variables = truth_variables(model)
    named = by_name("solve", solve, variables)
    if len(named) != 1:
        raise InputError(f'solve: got {quote(solve)}; expected one variable and its side, such as {{"p1": "above"}}.')
    ((name, side),) = named.items()
    if not isinstance(side, str) or side not in SIDES:
        raise InputError(f'solve.{name}: got {quote(side)}; expected "above" or "below".')
    variable = next(each for each in variables if each.name == name)
    if variable.shape in ("vector", "table") or variable.range.whole:
        raise InputError(f"solve.{name}: only a single real number can be solved for.")
    stated = {key: value for key, value in checks.table("truth", truth).items() if key != "pilot"}
    if name in by_name("truth", stated, variables):
        raise InputError(f"solve.{name}: it is also in the truth. Leave it out there, as it is what is sought.")
    return Unknown(variable, side)


def at_value(problem: Problem, unknown: Unknown, value: float) -> Problem:
    """The problem with the unknown at a value."""
    return problem.assuming(**{unknown.variable.name: np.array([value])})


def true_values(problem: Problem, unknown: Unknown, measure: Measure, values: Array) -> Array:
    """The measure's mean true value, with a row for each value of the unknown and a column for each other truth."""
    others = {name: axis for name, axis in problem.truth.axes.items() if name != unknown.variable.name}
    posed = replace(problem, truth=replace(problem.truth, axes={unknown.variable.name: values, **others}))
    chunk = posed.cells.chunk(FIXED_DESIGN)
    if not len(chunk.possible):
        return np.full((len(values), 1), np.nan)
    found = true_values_in(problem.model, measure, chunk.nodes.columns)
    if found is None:
        raise InputError(f"solve: the true {measure.name} depends on the outcome, so it has no one value to solve for.")
    return posed.cells.by_truth(chunk, chunk.nodes.average(found), 1, fill=np.nan).reshape(len(values), -1)


def outwards(unknown: Unknown) -> Array:
    """Values over the unknown's range, in the direction in which it is sought."""
    values = across(unknown.variable.range, _PLACES)
    return values if unknown.side == "above" else values[::-1]


def at_a_possible_value(problem: Problem, unknown: Unknown) -> Problem:
    """The problem with the unknown in the middle of the values that the rest of the truth allows, if there are any."""
    values = outwards(unknown)
    values = values[np.isfinite(true_values(problem, unknown, problem.measures[0], values)).all(axis=1)]
    return at_value(problem, unknown, values[len(values) // 2]) if len(values) else problem


def aimed(problem: Problem, unknown: Unknown, check: Check) -> Check:
    """A check on power, with the claim that is made true by moving the unknown to its side."""
    requirement = check.requirement
    if requirement.name != POWER:
        return check
    claim = _claim_for(problem, unknown, check.procedure.measure, requirement.claim)
    return replace(check, requirement=replace(requirement, claim=claim))


def _claim_for(problem: Problem, unknown: Unknown, measure: Measure, given: Claim | None) -> Claim:
    truths = true_values(problem, unknown, measure, outwards(unknown))
    truths = truths[np.isfinite(truths).all(axis=1)]
    name = unknown.variable.name
    if not len(truths) or np.allclose(truths[0], truths[-1], rtol=_UNCHANGED, atol=0):
        raise InputError(f"solve.{name}: with the rest of this truth, it does not change the {measure.name}.")
    rises = truths[-1, 0] > truths[0, 0]
    if given is None:
        null = against_null(measure)
        return replace(null, below=None) if rises else replace(null, above=None)
    if given.is_one_sided and rises != (given.below is None):
        other = SIDES[1 - SIDES.index(unknown.side)]
        raise InputError(f'solve.{name}: the power falls as it goes {unknown.side} the threshold. Ask for "{other}".')
    return given
