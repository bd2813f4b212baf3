"""What a design's claims come to in practice: the counts that show one, and how often two hold in the same study."""

from dataclasses import replace
from typing import Any

import numpy as np

from planner.base.values import Array
from planner.engines import driver
from planner.engines.claims import POWER, Claim
from planner.engines.sources import source_of
from planner.likelihood.procedures import frequentist, known_names, tabulate
from planner.planning.diagnostics.error_rates import FalseClaim
from planner.planning.evaluation.evaluator import (
    Evaluator,
    fresh,
)
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import Requirement

# Critical values are not sought where listing the counts would take more of `Method.work` than this.
_MOST_WORK = 2e7


def both_limits(evaluator: Evaluator, design: Array) -> float | None:
    """With a requirement on each limit of one interval, the probability that one study meets the two."""
    problem = evaluator.problem
    by_limit = {check.requirement.name: check for check in problem.claims}
    lower = by_limit.get("lower")
    upper = by_limit.get("upper")
    if not (lower and upper) or len(problem.measures) > 1:
        return None
    low = lower.requirement
    high = upper.requirement
    if low.threshold >= high.threshold:
        return None
    claim = Claim(low.threshold, high.threshold, strict=low.strict and high.strict)
    # Only the probability that is reached is read, so the one that is asked for is of no account.
    joint = Check(Requirement(POWER, "min", probability=0.5, claim=claim), lower.procedure)
    return float(evaluator.of(problem.only(joint)).score(design[None]).values[0, 0])


def by_small_sample_interval(evaluator: Evaluator, design: Array) -> tuple[Check, float] | None:
    """The first claim by a recommended interval, as made by the measure's `small_sample` one; and how often that is."""
    problem = evaluator.problem
    for check in problem.claims:
        measure = check.procedure.measure
        alpha = check.procedure.settings["alpha"]
        method = next((each for each in measure.methods if each.name == measure.small_sample), None)
        if method and check.procedure.label == measure.interval:
            other = replace(check, procedure=frequentist(problem.model, measure, method, alpha))
            return other, float(fresh(evaluator.of(problem.only(other))).score(design[None]).values[0, 0])
    return None


def critical_values(problem: Problem, errors: list[FalseClaim], design: Array) -> dict[str, Any] | None:
    """Where one claim turns on one count: its name, and the least and the most of it that show the claim.

    An end is None if no likely count lies beyond it.
    """
    if len(problem.claims) != 1 or not errors:
        return None
    check = problem.claims[0]
    columns = problem.cells.nodes(design).columns
    claim = check.requirement.claim
    procedure = check.procedure
    if not claim or claim.follows_truth or not driver.can_list_outcomes(problem.model, columns):
        return None
    model = driver.needed(problem.model, columns, [procedure])
    known = {name: columns[name] for name in known_names(model, columns)}
    if source_of(model).is_adaptive or len(model.counts) > 1 or any(np.ptp(column) > 0 for column in known.values()):
        return None
    name = model.counts[0].name
    seen = []
    for cells in (columns, *(problem.cells.chunk(design[None], each.check.move).nodes.columns for each in errors)):
        for _, counts, _ in source_of(model).weighted_outcomes(cells):
            seen += [counts[name].min(), counts[name].max()]
    if (max(seen) - min(seen)) * procedure.work > _MOST_WORK:
        return None
    values = np.arange(min(seen), max(seen) + 1.0)
    rows = {name: values} | {each: np.repeat(column[:1], len(values), axis=0) for each, column in known.items()}
    (table,) = tabulate([replace(procedure, outputs=("lower", "upper"))], rows)
    shown = np.flatnonzero(claim.is_shown(table["lower"], table["upper"]))
    if not 0 < len(shown) < len(values) or np.any(np.diff(shown) > 1):
        return None
    least = None if shown[0] == 0 else int(values[shown[0]])
    most = None if shown[-1] == len(values) - 1 else int(values[shown[-1]])
    return {"count": name, "min": least, "max": most}
