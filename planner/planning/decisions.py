"""What a design's claims come to in practice: the counts that show one, and how often two hold in the same study."""

from dataclasses import replace
from typing import Any

import numpy as np

from planner.base.values import Array
from planner.engines import driver
from planner.engines.claims import POWER, Claim
from planner.engines.exact import weighted_outcomes
from planner.likelihood.procedures import frequentist, known_names, tabulate
from planner.planning.false_claims import FalseClaim
from planner.planning.problem import Problem
from planner.planning.requirements import Check, Requirement
from planner.planning.scores import assess
from planner.planning.walk import fresh

# Critical values are not sought where listing the counts would take more of `Method.work` than this.
_MOST_WORK = 2e7


def both_limits(problem: Problem, point: Array) -> float | None:
    """With a requirement on each limit of one interval, the probability that one study meets the two."""
    by_limit = {check.requirement.name: check for check in problem.claims}
    lower, upper = by_limit.get("lower"), by_limit.get("upper")
    if not (lower and upper) or len(problem.measures) > 1:
        return None
    low, high = lower.requirement, upper.requirement
    if low.threshold >= high.threshold:
        return None
    claim = Claim(low.threshold, high.threshold, strict=low.strict and high.strict)
    # Only the probability that is reached is read, so the one that is asked for is of no account.
    joint = Check(Requirement(POWER, "min", probability=0.5, claim=claim), lower.procedure)
    return float(assess(problem.only(joint), point[None]).values[0, 0])


def by_small_sample_interval(problem: Problem, point: Array) -> tuple[Check, float] | None:
    """The first claim by a recommended interval, as made by the measure's `small_sample` one; and how often that is."""
    for check in problem.claims:
        measure, alpha = check.procedure.measure, check.procedure.settings["alpha"]
        method = next((each for each in measure.methods if each.name == measure.small_sample), None)
        if method and check.procedure.label == measure.interval:
            other = replace(check, procedure=frequentist(problem.model, measure, method, alpha))
            posed = replace(problem.only(other), simulation=problem.simulation and fresh(problem.simulation))
            return other, float(assess(posed, point[None]).values[0, 0])
    return None


def critical_values(problem: Problem, errors: list[FalseClaim], point: Array) -> dict[str, Any] | None:
    """Where one claim turns on one count: its name, and the least and the most of it that show the claim.

    An end is None if no likely count lies beyond it.
    """
    if len(problem.claims) != 1 or not errors:
        return None
    check, columns = problem.claims[0], problem.chunk(point[None]).nodes.columns
    claim, procedure = check.requirement.claim, check.procedure
    if not claim or claim.follows_truth or not driver.can_list_outcomes(problem.model, columns):
        return None
    model = driver.needed(problem.model, columns, [procedure])
    known = {name: columns[name] for name in known_names(model, columns)}
    if model.stopping or len(model.counts) > 1 or any(np.ptp(column) > 0 for column in known.values()):
        return None
    name, seen = model.counts[0].name, []
    for cells in (columns, *(problem.chunk(point[None], each.check.move).nodes.columns for each in errors)):
        for _, counts, _ in weighted_outcomes(model, cells):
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
