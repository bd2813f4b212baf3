"""What is odd about a design that passes, such that nobody would run it without a second thought."""

from dataclasses import dataclass

import numpy as np

from planner.base.values import Array, Values
from planner.contract import Measure
from planner.inputs.completion import true_values_in
from planner.planning.problem.problem import Problem
from planner.planning.search.finishing import slivers

HANDFUL = 5
FEW_CLUSTERS = 10


@dataclass(frozen=True)
class Oddities:
    """Design variables, by what is odd about them.

    Attributes:
        handfuls: numbers of subjects that the plan chose, of `HANDFUL` or fewer.
        few_clusters: numbers of clusters under `FEW_CLUSTERS`.
        lone_subjects: sizes of clusters that the plan set to 1, where a cluster costs nothing beyond its subjects.
        is_nothing: whether it is next to no study at all.
        at_least: those that the plan was free to choose, and set to the least value of their range.
        slivers: continuous variables of which it has next to none, beside others.
    """

    handfuls: list[str]
    few_clusters: list[str]
    lone_subjects: list[str]
    is_nothing: bool = False
    at_least: tuple[str, ...] = ()
    slivers: tuple[str, ...] = ()


def largest_true_values(problem: Problem, design: Array) -> dict[Measure, float]:
    """The size of each measure under the truth where that is largest, unless it depends on the outcome."""
    nodes = problem.cells.nodes(design)
    found = {}
    for measure in problem.measures:
        values = true_values_in(problem.model, measure, nodes.columns)
        if values is not None:
            found[measure] = float(nodes.average(np.abs(values)).max())
    return found


def oddities(problem: Problem, design: Array) -> Oddities:
    """What is odd about a design."""
    model = problem.model
    space = problem.space
    columns = problem.cells.nodes(design).columns
    amounts = {name: float(np.min(column)) for name, column in space.columns(design[None]).items()}
    chosen = [axis.variable for axis in space.axes] + [variable for variable, _, _ in space.tied]
    least = tuple(a.variable.name for a in space.axes if amounts[a.variable.name] == a.variable.range.low < a.high)
    if model.entries is None:
        # A number with a greatest value, such as that of the visits to a site, is a setting and not a sample.
        counted = [v.name for v in chosen if v.range.whole and v.more_is_better and np.isinf(v.range.high)]
        handfuls = [name for name in counted if amounts[name] <= HANDFUL and not (name in least and amounts[name] == 0)]
        return Oddities(handfuls, [], [], space.is_nothing(design), least, tuple(slivers(problem, design)))
    # The variables that decide how many entries a study has are its numbers of clusters.
    read: set[str] = set()
    model.entries(Values(columns, read))
    clusters = [variable.name for variable in model.design if variable.name in read]
    sizes = [variable.name for variable in model.design if variable.shape == "either"]

    def cost_with_twice(names: list[str]) -> float:
        return float(problem.costs.expected({**columns, **{name: 2 * columns[name] for name in names}})[0])

    lone = [variable.name for variable in chosen if variable.name in sizes and amounts[variable.name] == 1]
    # Clusters are unpriced if twice as many cost the same as twice the size.
    is_free = bool(lone) and np.isclose(cost_with_twice(clusters), cost_with_twice(sizes))
    few = [name for name in clusters if amounts[name] < FEW_CLUSTERS]
    return Oddities([], few, lone if is_free else [], at_least=least)
