"""A verdict on an average over the truth, made with ever more nodes until it is clear of that average's error."""

from dataclasses import replace

import numpy as np

from planner.base import size_limits
from planner.inputs.truth import NODE_GROWTH
from planner.planning.effort import HEAVIEST_DESIGN, Effort
from planner.planning.problem import Problem
from planner.planning.scores import Scores, assess

# Errors smaller than this are those of rounding, and blur no verdict.
SHARP = 1e-9
# An average has at most this multiple of the usual nodes.
_FINEST = 64


def is_unclear(problem: Problem, scores: Scores) -> bool:
    """Whether a design is nearer to a bound than the error of its average over the truth."""
    if not problem.truth.nodes or problem.simulated:
        return False
    is_near = np.maximum(np.abs(scores.gaps[0]), SHARP) < scores.blurs[0]
    is_bound = [check in problem.constraints and not check.aside for check in problem.checks]
    return bool(np.any(is_near & is_bound))


def refined(problem: Problem, scores: Scores) -> tuple[Problem, Scores]:
    """The problem with as many nodes as make a design's verdict clear, or as can be afforded; and its scores there."""
    while is_unclear(problem, scores) and problem.truth.refine and problem.truth.multiple < _FINEST:
        is_heavy = NODE_GROWTH * Effort(problem, scores.points).in_full()[0] > HEAVIEST_DESIGN
        if is_heavy or NODE_GROWTH * problem.nodes_per_design > size_limits.TRUTHS_IN_A_PLAN:
            break
        problem = replace(problem, truth=problem.truth.refined())
        scores = assess(problem, scores.points)
    return problem, scores
