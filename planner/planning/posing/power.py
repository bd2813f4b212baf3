"""Posing a question of power: the side that a claim is on, and the checks on its type I error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.base.errors import InputError
from planner.base.formats import show
from planner.base.values import Array
from planner.bayes.priors import is_stated
from planner.engines.claims import POWER
from planner.inputs.claims import against_null
from planner.inputs.completion import true_values_in
from planner.inputs.thresholds import find_move
from planner.planning.posing.decisions import is_a_verdict
from planner.planning.posing.guards import most_type_one_error
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import TYPE_ONE_ERROR, Requirement

# What depends little on the design is found at one this far above the smallest.
_PROBE_SIZE = 100.0


def _probe(problem: Problem) -> Array:
    space = problem.space
    return space.snap(space.lowest[None] + _PROBE_SIZE)


def aimed(problem: Problem, check: Check) -> Check:
    """A check on power with its claim. One of the null is of one side, unless the truths lie on both."""
    requirement = check.requirement
    measure = check.procedure.measure
    if requirement.name != POWER or requirement.claim:
        return check
    claim = against_null(measure)
    nodes = problem.seen_by(check).cells.chunk(_probe(problem)).nodes
    truth = true_values_in(problem.model, measure, nodes.columns) if nodes.cells else None
    if truth is not None and np.all(truth >= claim.bound - claim.tie):
        claim = replace(claim, below=None)
    elif truth is not None and np.all(truth <= claim.bound + claim.tie):
        claim = replace(claim, above=None)
    return replace(check, requirement=replace(requirement, claim=claim))


def errors_of(problem: Problem, check: Check, bound: Requirement, *, guard: bool = False) -> list[Check]:
    """A bound on the type I error of a check's claim, at each of its thresholds that the truth can be moved to."""
    assert check.requirement.claim
    over = check.requirement.over
    if is_a_verdict(check.procedure) and over and len(problem.model.priors) == 1:
        # The threshold sets the one parameter, so the power's own value of it is of no account.
        moved = {*problem.model.priors, *(each.variable.name for each in problem.model.alternatives)}
        over = None if set(over.own) <= moved else over
    bound = replace(bound, over=bound.over or over)
    problem = problem.seen_by(Check(bound, check.procedure))
    found = []
    probe = _probe(problem)
    for claim, value in check.requirement.claim.errors():
        side = 1 if value == claim.above else -1
        move = find_move(problem.model, check.procedure.measure, value, side, problem.cells.stated(probe))
        if move and len(problem.cells.chunk(probe, move).possible):
            found.append(Check(replace(bound, claim=claim), check.procedure, guard=guard, move=move))
    return found


def has_own_prior(check: Check) -> bool:
    """Whether a check's interval rests on a prior that the user gave."""
    return bool(check.procedure.bayes) and is_stated(check.procedure.priors)


def is_guarded(check: Check) -> bool:
    """Whether the type I error of a claim is bounded unasked.

    An informative prior raises it on purpose, and only a study large enough to drown that prior would pass the guard.
    """
    return check.requirement.name == POWER and not has_own_prior(check)


def type_one_checks(
    problem: Problem, required: Sequence[Check], own: Sequence[Requirement], alpha: float
) -> tuple[list[Check], list[str]]:
    """The user's own bounds on the type I error of every claim, or else guards on that of power; and any remarks."""
    found = []
    remarks = []
    usual = Requirement(TYPE_ONE_ERROR, "max", most_type_one_error(alpha))
    for check in required:
        claim = check.requirement.claim
        if not claim or not (own or is_guarded(check)):
            continue
        errors = [each for bound in own or [usual] for each in errors_of(problem, check, bound, guard=not own)]
        reached = {each.move.value for each in errors if each.move}
        for value in (value for value in claim.thresholds if value not in reached):
            why = (
                f"no truth was found that puts the {check.procedure.measure.name} there and leaves the "
                "other parameters as assumed"
            )
            if own and not errors:
                raise InputError(f"require.{TYPE_ONE_ERROR}: it cannot be computed at {show(value, 8)}, as {why}.")
            remarks.append(f"The type I error at {show(value, 8)} was not checked, as {why}.")
        found += errors
    return found, remarks
