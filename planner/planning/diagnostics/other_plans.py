"""Plans for other questions, to set beside an answer. Each is the search that a fresh plan would make."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from planner.base import progress
from planner.base.errors import InputError
from planner.engines.sources import source_of
from planner.planning.evaluation.evaluator import (
    HEAVIEST_DESIGN,
    Evaluator,
)
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import PLUG_IN, Requirement
from planner.planning.search.solving import for_least_regret, solve


def textbook(evaluator: Evaluator) -> dict[str, Any] | None:
    """What the plug-in formula gives for the required width, and how often that study is really so narrow."""
    problem = evaluator.problem
    widths = [
        c for c in problem.requirements if c.requirement.name in ("width", PLUG_IN) and c.requirement.side == "max"
    ]
    # A constructed interval has no formula into which to put the expected counts.
    if problem.objective or not widths or widths[0].procedure.built or source_of(problem.model).is_adaptive:
        return None
    bound = widths[0].requirement.bound
    procedure = widths[0].procedure
    formula = Check(Requirement(PLUG_IN, "max", bound), procedure)
    try:
        best = solve(evaluator.of(replace(problem, constraints=(formula,), budget=math.inf))).best
    except InputError:
        return None
    # Only the probability that is reached is read, so the 0.5 that is asked for is of no account.
    assured = replace(problem, constraints=(Check(Requirement("width", "max", bound, 0.5), procedure),))
    if best is None or evaluator.of(assured).work(best.designs).of_scores[0] > HEAVIEST_DESIGN / 2:
        return None
    design = problem.space.describe(best.design)
    assurance = evaluator.of(assured).score(best.designs).values[0, 0]
    return {"design": design, "cost": float(best.cost[0]), "width": bound, "assurance": float(assurance)}


def without_guards(evaluator: Evaluator) -> dict[str, Any] | None:
    """If guards decided the answer: the `design` without them, its `cost`, what it `reached` and failed."""
    problem = evaluator.problem
    bare = evaluator.of(problem.without_guards())
    if problem.least_by_truth is not None:
        bare = for_least_regret(bare)
    best = solve(bare).best
    if best is None:
        return None
    scores = evaluator.score(best.designs)
    failed = [
        {"requirement": str(check.requirement), "method": check.procedure.label, "value": float(value)}
        for check, value, met in zip(problem.checks, scores.values[0], scores.met[0], strict=True)
        if check.guard and not met
    ]
    design = None if problem.space.is_nothing(best.design) else problem.space.describe(best.design)
    reached = float(scores.values[0, 0])
    return {"design": design, "cost": float(best.cost[0]), "reached": reached, "guards": failed} if failed else None


def design_and_cost(problem: Problem, best: Scores | None) -> dict[str, Any]:
    """An answer as two entries of a row."""
    if best is None:
        return {"design": None, "cost": math.nan}
    return {"design": problem.space.describe(best.design), "cost": float(best.cost[0])}


def improving_check(problem: Problem) -> Check | None:
    """The objective, or else the first requirement that money can improve."""
    if problem.objective:
        return problem.objective[0]
    return next((check for check in problem.constraints if check.improves), None)


def leading_check(problem: Problem) -> Check:
    """`improving_check`, where there must be one."""
    found = improving_check(problem)
    if found is None:
        raise InputError(
            "frontier: it needs an objective, or a requirement on precision such as width or mse, or on power."
        )
    return found


def frontier(evaluator: Evaluator, budgets: Sequence[float]) -> list[dict[str, Any]]:
    """The best value of the leading check that each budget buys, within the guards."""
    problem = evaluator.problem
    check = leading_check(problem)
    kept = tuple(each for each in problem.constraints if not (each.improves or each.is_cap))

    def row(budget: float) -> dict[str, Any]:
        best = solve(
            evaluator.of(replace(problem, objective=(check,), constraints=kept, budget=budget, least_by_truth=None))
        ).best
        value = float(best.values[0, 0]) if best else math.nan
        return {"budget": budget, **design_and_cost(problem, best), "value": value}

    return progress.each_in_turn(row, budgets)
