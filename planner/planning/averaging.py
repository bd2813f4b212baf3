"""A verdict on an average over the truth, made with ever more nodes until it is clear of that average's error."""

from dataclasses import replace

import numpy as np

from planner.base import size_limits
from planner.planning.effort import HEAVIEST_DESIGN, Effort
from planner.planning.problem import Problem
from planner.planning.requirements import Check
from planner.planning.scores import Scores, assess

# Errors smaller than this are those of rounding, and blur no verdict.
SHARP = 1e-9
# Each refinement of an average has this many times the nodes. A Sobol net needs a power of two.
_NODE_GROWTH = 4
# An average has at most this multiple of the usual nodes.
_FINEST = 64


def averaged_bounds(problem: Problem) -> list[Check]:
    """The constraints that are summed, and averaged over a distribution of the truth."""
    if problem.simulated:
        return []
    return [check for check in problem.constraints if not check.aside and problem.seen_by(check).truth.nodes]


def unclear(problem: Problem, scores: Scores) -> list[Check]:
    """The constraints to whose bounds a design is nearer than the error of their averages."""
    is_near = np.maximum(np.abs(scores.gaps[0]), SHARP) < scores.blurs[0]
    return [check for check in averaged_bounds(problem) if is_near[problem.checks.index(check)]]


def refined(problem: Problem, scores: Scores) -> tuple[Problem, Scores]:
    """The problem with as many nodes as make a design's verdict clear, or as can be afforded; and its scores there."""
    while problem.truth.multiple < _FINEST:
        averages = [problem.seen_by(check) for check in unclear(problem, scores)]
        if not any(each.truth.refine for each in averages):
            break
        is_heavy = _NODE_GROWTH * Effort(problem, scores.points).in_full()[0] > HEAVIEST_DESIGN
        nodes = max(each.nodes_per_design for each in (problem, *averages))
        if is_heavy or _NODE_GROWTH * nodes > size_limits.TRUTHS_IN_A_PLAN:
            break
        problem = replace(problem, truth=problem.truth.refined(_NODE_GROWTH * problem.truth.multiple))
        scores = assess(problem, scores.points)
    return problem, scores
