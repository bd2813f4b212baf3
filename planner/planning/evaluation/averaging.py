"""A verdict on an average over the truth, made with ever more nodes until it is clear of that average's error."""

from dataclasses import replace

import numpy as np

from planner.base import size_limits
from planner.planning.evaluation.evaluator import HEAVIEST_DESIGN, Evaluator, work_of_scoring
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.checks import Check

# Errors smaller than this are those of rounding, and leave no verdict in doubt.
NEGLIGIBLE_ERROR = 1e-9
# Each refinement of an average has this many times the nodes. A Sobol net needs a power of two.
_NODE_GROWTH = 4
# An average is refined at most three times.
_FINEST = _NODE_GROWTH**3


def averaged_constraints(evaluator: Evaluator) -> list[Check]:
    """The constraints that are summed, and averaged over a distribution of the truth."""
    problem = evaluator.problem
    if not evaluator.can_prove:
        return []
    return [check for check in problem.constraints if not check.approximate and problem.seen_by(check).truth.nodes]


def unclear(evaluator: Evaluator, scores: Scores) -> list[Check]:
    """The constraints to whose bounds a design is nearer than the error of their averages."""
    is_near = np.maximum(np.abs(scores.shortfalls[0]), NEGLIGIBLE_ERROR) < scores.uncertainty[0]
    return [check for check in averaged_constraints(evaluator) if is_near[evaluator.problem.checks.index(check)]]


def refined(evaluator: Evaluator, scores: Scores) -> tuple[Evaluator, Scores]:
    """An evaluator with as many nodes as make a design's verdict clear, or as can be afforded; and its scores."""
    while (problem := evaluator.problem).truth.multiple < _FINEST:
        averages = [problem.seen_by(check) for check in unclear(evaluator, scores)]
        if not any(each.truth.refine for each in averages):
            break
        is_heavy = _NODE_GROWTH * work_of_scoring(evaluator, scores.design) > HEAVIEST_DESIGN
        nodes = max(each.cells.nodes_per_design for each in (problem, *averages))
        if is_heavy or _NODE_GROWTH * nodes > size_limits.TRUTHS_IN_A_PLAN:
            break
        evaluator = evaluator.of(replace(problem, truth=problem.truth.refined(_NODE_GROWTH * problem.truth.multiple)))
        scores = evaluator.score(scores.designs)
    return evaluator, scores
