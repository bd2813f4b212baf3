"""The posterior threshold that holds a type I error, and the cheapest design that then has the power.

A study succeeds if the posterior probability of its claim is over a threshold. With the outcomes in the order of that
probability, the least threshold is the probability at the first outcome that would take the error over its bound.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute.columns import distinct, groups, take
from planner.engines.sources import source_of
from planner.inputs.selection import make_procedures, recommended
from planner.likelihood.procedures import Procedure, known_names, tabulate
from planner.numerics.bracketing import narrow_one
from planner.planning.evaluation.evaluator import Evaluator, work_of_scoring
from planner.planning.posing.decisions import PROBABILITY, THRESHOLD, Wanted
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import FIXED_DESIGN
from planner.planning.problem.tolerances import ROUNDING
from planner.planning.search.decisions.boundaries import Decision
from planner.planning.search.decisions.posterior import least_between
from planner.planning.search.solving import solve
from planner.planning.search.strategy import USUAL_LIMITS, Answer

# The work that the sizes near the answer may take, and how many of them are tried whatever it is.
_ALLOWANCE = 4.0
_FEWEST_SIZES = 8
_MOST_SIZES = 2000
# The size is sought between these multiples of the frequentist plan's, and first to within this factor.
_SCALES = (1 / 16, 4.0)
_ROUGHLY = 1.04
# Power is a saw-tooth, so sizes down to this share of the rough answer may have it too.
_TEETH = 0.85
_MOST_AMONG_THE_TEETH = 300
_SIZES_AT_ONCE = 32
# Between the values of a range's grid the error can be higher. The threshold then rises these shares of the way to 1.
_SAFETY = (0, 0.01, 0.03, 0.1, 0.3)
# Where no frequentist plan is found, the search starts this far above the smallest design.
_FALLBACK_SIZE = 100.0


class _Outcomes(NamedTuple):
    """Those of one design under one truth, from the highest posterior probability down."""

    design: int
    probability: Array
    weight: Array


def _outcomes(problem: Problem, check: Check, designs: Array) -> Iterator[_Outcomes]:
    cells = problem.seen_by(check).cells
    chunk = cells.chunk(designs, check.move)
    nodes = chunk.nodes
    if not nodes.cells:
        return
    known = {name: nodes.columns[name] for name in known_names(problem.model, nodes.columns)}
    procedure = replace(check.procedure, outputs=(PROBABILITY,))
    parts = []
    for node, counts, weight in source_of(problem.model).weighted_outcomes(nodes.columns):
        rows = {**take(known, node), **counts}
        first, which = distinct(list(rows.values()), len(node))
        (table,) = tabulate([procedure], take(rows, first))
        # A study without a posterior never succeeds.
        parts.append([nodes.cell[node], np.nan_to_num(table[PROBABILITY])[which], weight * nodes.weight[node]])
    cell, probability, weight = np.concatenate(parts, axis=1)
    for own in groups(cell):
        own = own[np.argsort(-probability[own])]
        yield _Outcomes(chunk.possible[int(cell[own[0]])] // cells.truths, probability[own], weight[own])


def _thresholds(problem: Problem, designs: Array) -> Array:
    """For each design, the least that holds the type I error under every truth."""
    found = np.zeros(len(designs))
    for check in (check for check in problem.constraints if check.move):
        assert check.quantity.target is not None
        for design, probability, weight in _outcomes(problem, check, designs):
            least = probability[np.cumsum(weight) > check.quantity.target + ROUNDING].max(initial=0)
            found[design] = max(found[design], least_between(least, probability[probability > least].min(initial=1)))
    return found


def _have_the_power(problem: Problem, designs: Array) -> tuple[Array, Array]:
    """Whether each design has the power at its own threshold, and those thresholds."""
    progress.report()
    (claim,) = problem.claims
    thresholds = _thresholds(problem, designs)
    power = np.full(len(designs), np.nan)
    for design, probability, weight in _outcomes(problem, claim, designs):
        power[design] = np.fmin(power[design], weight @ (probability > thresholds[design]))
    return power + ROUNDING >= claim.quantity.target, thresholds


def _judged_by(problem: Problem, procedure: Procedure) -> Problem:
    """The problem with another procedure for its claim and its type I error."""
    own = problem.claims[0].procedure
    checks = (replace(check, procedure=procedure) if check.procedure is own else check for check in problem.constraints)
    return replace(problem, constraints=tuple(checks))


def _settled(evaluator: Evaluator, design: Array, threshold: float) -> tuple[Evaluator, Answer, float]:
    """The evaluator at a design's threshold, whether the design then passes in full, and the threshold."""
    own = evaluator.problem.claims[0].procedure
    for share in _SAFETY:
        raised = least_between(threshold + share * (1 - threshold), 1) if share else threshold
        problem = _judged_by(evaluator.problem, replace(own, settings={**own.settings, THRESHOLD: raised}))
        scores = evaluator.of(problem).score(design[None])
        if all(met for check, met in zip(problem.checks, scores.met[0], strict=True) if check.move):
            break
    return evaluator.of(problem), Answer(scores.if_passing()), raised


def _frequentist(evaluator: Evaluator) -> tuple[Check, Array] | None:
    """The claim and the design of the plan for the recommended interval, at the same type I error."""
    problem = replace(evaluator.problem, budget=np.inf)
    own = problem.claims[0].procedure
    name = recommended(own.measure, for_claims=True)[-1]
    if not any(method.name == name and (method.limits or method.construction) for method in own.measure.methods):
        return None
    (procedure,) = make_procedures(problem.model, {own.measure: [name]}, own.settings["alpha"], {})
    problem = _judged_by(problem, procedure)
    best = solve(evaluator.of(problem), replace(USUAL_LIMITS, seeks_proof=False)).best
    return (problem.claims[0], best.design) if best else None


def _sizes_to_try(evaluator: Evaluator, start: Array) -> tuple[Array, bool]:
    """Multiples of a design, in rising order from under the least that has the power; and whether none is left out."""
    problem = evaluator.problem
    space = problem.space

    def has_the_power(scale: float) -> bool:
        return bool(_have_the_power(problem, space.snap(scale * start[None]))[0][0])

    def between(failing: float, passing: float) -> float | None:
        if passing <= _ROUGHLY * failing:
            return None
        # The start itself comes first, as a large multiple is much work.
        return 1.0 if failing < 1 < passing else float(np.sqrt(failing * passing))

    _, scale = narrow_one(has_the_power, *_SCALES, between)
    rough = space.snap(scale * start[None])
    count = int(np.clip(_ALLOWANCE / work_of_scoring(evaluator, rough[0]), _FEWEST_SIZES, _MOST_SIZES))
    if len(start) == 1 and space.is_stepped and rough[0, 0] - space.lowest[0] < count * space.steps[0]:
        return np.unique(
            space.snap(np.arange(space.lowest[0], rough[0, 0] / _TEETH, space.steps[0])[:, None]), axis=0
        ), True
    scales = scale * np.concatenate(
        [np.linspace(_TEETH, 1, min(count, _MOST_AMONG_THE_TEETH)), np.linspace(1, 1 / _TEETH, _FEWEST_SIZES)]
    )
    return np.unique(space.snap(np.outer(scales, start)), axis=0), False


def solve_for(evaluator: Evaluator, wanted: Wanted) -> tuple[Evaluator, Answer, Decision]:
    """The evaluator of the problem at its threshold, the answer, and how it came about."""
    problem = evaluator.problem
    if not problem.space.axes:
        settled, answer, threshold = _settled(evaluator, FIXED_DESIGN[0], _thresholds(problem, FIXED_DESIGN)[0])
        return settled, replace(answer, proven=True), Decision(wanted, float(threshold))
    frequentist = _frequentist(evaluator)
    start = frequentist[1] if frequentist else problem.space.lowest + _FALLBACK_SIZE
    sizes, is_whole = _sizes_to_try(evaluator, start)
    sizes = sizes[problem.affordable(problem.cost(sizes))]
    # The sizes of a slow posterior are few, and are tried singly so that the search ends at the first that will do.
    at_once = _SIZES_AT_ONCE if len(sizes) > _SIZES_AT_ONCE else 1
    for first in range(0, len(sizes), at_once):
        designs = sizes[first : first + at_once]
        have_it, thresholds = _have_the_power(problem, designs)
        for design, threshold in zip(designs[have_it], thresholds[have_it].tolist(), strict=True):
            settled, answer, threshold = _settled(evaluator, design, threshold)
            if answer.best:
                return settled, replace(answer, proven=is_whole), Decision(wanted, threshold, frequentist=frequentist)
    return evaluator, Answer(None), Decision(wanted, frequentist=frequentist, has_a_design=False)
