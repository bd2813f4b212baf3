"""What a design takes: its random cost, its subjects, and the numbers to approach."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from planner.base.values import Array, Values
from planner.compute.columns import take
from planner.engines import driver
from planner.engines.nodes import Nodes
from planner.engines.windows import outcomes_within
from planner.planning.problem.costs import Costs, open_to_loss, subjects
from planner.planning.problem.problem import Problem
from planner.planning.problem.tolerances import WHOLE_ROUNDING

# The quantiles of a cost are not given if they need more outcomes than this, which is some seconds of work.
_MOST_OUTCOMES = 5e7


def cost_quantiles(
    problem: Problem, design: Array, probabilities: list[float], *, every_truth: bool = False
) -> list[float] | None:
    """Quantiles of a random cost: under the truth that is dearest on average, or the largest under any truth."""
    nodes = problem.cells.nodes(design)
    if not problem.costs.is_random(nodes.columns):
        return None
    dearest = int(np.argmax(nodes.average(problem.costs.expected(nodes.columns))))
    cells = list(range(nodes.cells)) if every_truth else [dearest]
    model = problem.costs.deciding(nodes.columns)
    if not driver.can_list_outcomes(model, nodes.columns):
        return None
    if outcomes_within(nodes.rough_windows(model))[np.isin(nodes.cell, cells)].sum() > _MOST_OUTCOMES:
        return None
    return [float(x) for x in np.max([problem.costs.quantiles(nodes, cell, probabilities) for cell in cells], axis=0)]


def to_recruit(problem: Problem, design: Array) -> dict[str, int] | None:
    """How many to approach so that, on average, the design's numbers take part."""
    if problem.costs.response == 1:
        return None
    counted = {name: replace(problem, costs=Costs(problem.model, {name: 1.0})) for name in open_to_loss(problem.model)}
    return {
        name: math.ceil(each.cost(design[None])[0] / problem.costs.response - WHOLE_ROUNDING)
        for name, each in counted.items()
    }


def to_recruit_in_each(problem: Problem, design: Array) -> dict[str, Any]:
    """The same for the size of a cluster and for each entry of a list, where those are open to loss."""
    model = problem.model
    lost = open_to_loss(model) if problem.costs.response < 1 else []
    columns = problem.space.columns(design[None])
    within = [v.name for v in model.design if v.counted_in in lost or (v.by_entry and v.name in lost)]
    needed = {name: np.ceil(columns[name][0] / problem.costs.response - WHOLE_ROUNDING) for name in within}
    return {name: each.astype(int).tolist() for name, each in needed.items()}


def head_count(problem: Problem, design: Array) -> tuple[float, float | None, bool]:
    """The expected number of subjects in all; its 95th percentile, if that can be had; and whether it is random."""
    counted = replace(problem, costs=Costs(problem.model, dict.fromkeys(subjects(problem.model), 1.0)))
    quantiles = cost_quantiles(counted, design, [0.95])
    is_random = counted.costs.is_random(problem.cells.nodes(design).columns)
    return float(counted.cost(design[None])[0]), quantiles[0] if quantiles else None, is_random


def design_effects(problem: Problem, nodes: Nodes) -> list[float]:
    """That of each group at a design's nodes, under the truth that makes it largest. Most models have none."""
    formula = problem.model.words.design_effect
    if formula is None:
        return []
    by_node = np.array([formula(Values(take(nodes.columns, node))) for node in range(len(nodes.cell))])
    return [float(nodes.average(group).max()) for group in by_node.T]
