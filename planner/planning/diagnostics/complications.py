"""What each complication of a study costs: the plan that would do if it were not there."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.base.errors import InputError
from planner.contract.add_on import AddOn
from planner.inputs.registry import add_ons_of
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.problem import Problem
from planner.planning.search.solving import solve


class Without(NamedTuple):
    """An add-on, and the best design at its neutral values, if there is one."""

    add_on: AddOn
    best: Scores | None


def _at_neutral(problem: Problem, add_on: AddOn) -> Problem | None:
    """The problem without a complication, unless its truth already lacks that or there is nothing to choose."""
    truth = problem.truth
    neutral = add_on.neutral_in(problem.model)
    if not problem.space.axes or all(np.all(truth.axes.get(name) == value) for name, value in neutral.items()):
        return None
    axes = {name: np.array([neutral[name]]) if name in neutral else axis for name, axis in truth.axes.items()}
    nodes = {name: np.full_like(x, neutral[name]) if name in neutral else x for name, x in truth.nodes.items()}
    ranges = {name: ends for name, ends in truth.ranges.items() if name not in neutral}
    return replace(problem, truth=replace(truth, axes=axes, nodes=nodes, ranges=ranges, refine=None))


def without_each(evaluator: Evaluator) -> list[Without]:
    """For each complication that the truth has, the search that a fresh plan without it would make."""
    found = []
    for add_on in add_ons_of(evaluator.problem.model):
        simpler = _at_neutral(evaluator.problem, add_on)
        if simpler is None:
            continue
        # Without it, the budget may buy more than can be evaluated.
        with suppress(InputError):
            found.append(Without(add_on, solve(evaluator.of(simpler)).best))
    return found
