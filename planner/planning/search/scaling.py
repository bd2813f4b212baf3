"""How far a design of a given split must grow or shrink to meet its requirements or spend its money, by bisection."""

import math
from collections.abc import Callable

import numpy as np

from planner.base.values import Array
from planner.numerics.bracketing import narrow_one
from planner.planning.evaluation.accuracy import SURROGATE
from planner.planning.evaluation.evaluator import Evaluator, is_within_reach
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem

# The log of a scale is sought within this of 0, and to the first of these where the figures are formulas.
FARTHEST = 40.0
_CLOSE = 1e-8
_CLOSE_BY_SIMULATION = 0.04


def scaled(problem: Problem, split: Array, scale: float) -> Array:
    """The allowed design nearest to a split times e to some power, as a set of one."""
    space = problem.space
    return space.snap(split[None] * np.exp(scale * space.growing))


def _edge(is_past: Callable[[float], bool], closeness: float) -> tuple[float, float]:
    """The scales on either side of the one from which something holds. One is infinite if it has no such edge."""

    def trial(before: float, past: float) -> float | None:
        if math.isinf(before) and math.isinf(past):
            return 0.0
        if math.isinf(past - before):
            # The strides double until there is a bracket.
            outwards = 2 * before + closeness**0.25 if math.isinf(past) else 2 * past - closeness**0.25
            return outwards if abs(outwards) < 2 * FARTHEST else None
        return (before + past) / 2 if past - before > closeness else None

    return narrow_one(is_past, -math.inf, math.inf, trial)


def _seems_to_meet(evaluator: Evaluator, checks: tuple[Check, ...], designs: Array) -> bool:
    return all(evaluator.bounds(check, designs, SURROGATE).worst().estimate[0] <= 0 for check in checks)


def scale_for(evaluator: Evaluator, split: Array, closeness: float = _CLOSE) -> float:
    """The log of the most that a split can grow within the money, or without an objective of the least that will do."""
    problem = evaluator.problem
    required = tuple(check for check in problem.requirements if check.can_be_followed)

    def is_too_dear(scale: float) -> bool:
        designs = scaled(problem, split, scale)
        return not (problem.affordable(problem.cost(designs))[0] and _seems_to_meet(evaluator, problem.caps, designs))

    def is_enough(scale: float) -> bool:
        designs = scaled(problem, split, scale)
        is_too_large = not (evaluator.can_prove or is_within_reach(evaluator, designs[0]))
        return is_too_large or _seems_to_meet(evaluator, required, designs)

    if problem.objective:
        return float(np.clip(_edge(is_too_dear, closeness)[0], -FARTHEST, FARTHEST))
    if not required:
        return 0.0
    closeness = closeness if evaluator.can_prove else _CLOSE_BY_SIMULATION
    return float(np.clip(_edge(is_enough, closeness)[1], -FARTHEST, FARTHEST))
