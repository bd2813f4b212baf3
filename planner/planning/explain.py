"""The further searches that explain an answer. Each is the search that a fresh plan would make."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from planner.base import progress
from planner.base.errors import InputError
from planner.base.values import Array
from planner.engines import driver
from planner.engines.windows import outcomes_within
from planner.inputs.truth import Truth
from planner.likelihood.variables import truth_variables
from planner.planning.costs import Costs, subjects
from planner.planning.effort import HEAVIEST_DESIGN, Effort
from planner.planning.problem import Problem
from planner.planning.requirements import PLUG_IN, Check, Requirement
from planner.planning.scores import Scores, assess
from planner.planning.search import solve
from planner.planning.tolerances import WHOLE_ROUNDING

# The sensitivity table moves each guess by this share.
_OFF_BY = 0.2
_FAR_QUANTILES = (0.05, 0.95)
# The quantiles of a cost are not given if they need more outcomes than this.
_MOST_OUTCOMES = 5e7


def best_by_truth(problem: Problem) -> Array:
    """For each truth alone, the least that the objective can be."""

    def least_under(index: int) -> float:
        alone = replace(problem.under(index), scale=None)
        best = solve(alone).best if alone.is_possible(problem.space.highest[None])[0] else None
        return float(best.objective[0]) if best else math.nan

    least = np.array(progress.each_in_turn(least_under, range(problem.truths)))
    if np.any(least == 0):
        raise InputError("criterion: regret is undefined, as the objective can be 0 under one of the truths.")
    return least


def cost_quantiles(
    problem: Problem, point: Array, probabilities: list[float], *, every_truth: bool = False
) -> list[float] | None:
    """Quantiles of a random cost: under the truth that is dearest on average, or the largest under any truth."""
    nodes = problem.chunk(point[None]).nodes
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


def to_recruit(problem: Problem, point: Array) -> dict[str, int] | None:
    """How many to approach so that, on average, the design's numbers take part."""
    if problem.costs.response == 1:
        return None
    counted = {name: replace(problem, costs=Costs(problem.model, {name: 1.0})) for name in subjects(problem.model)}
    return {
        name: math.ceil(each.cost(point[None])[0] / problem.costs.response - WHOLE_ROUNDING)
        for name, each in counted.items()
    }


def textbook(problem: Problem) -> dict[str, Any] | None:
    """What the plug-in formula gives for the required width, and how often that study is really so narrow."""
    widths = [c for c in problem.wishes if c.requirement.name in ("width", PLUG_IN) and c.requirement.side == "max"]
    # A constructed interval has no formula into which to put the expected counts.
    if problem.objective or not widths or widths[0].procedure.built or problem.model.stopping:
        return None
    bound, procedure = widths[0].requirement.bound, widths[0].procedure
    formula = Check(Requirement(PLUG_IN, "max", bound), procedure)
    try:
        best = solve(replace(problem, constraints=(formula,), budget=math.inf)).best
    except InputError:
        return None
    # Only the probability that is reached is read, so the 0.5 that is asked for is of no account.
    assured = replace(problem, constraints=(Check(Requirement("width", "max", bound, 0.5), procedure),))
    if best is None or Effort(assured, best.points).in_full()[0] > HEAVIEST_DESIGN / 2:
        return None
    design, assurance = problem.space.describe(best.points[0]), assess(assured, best.points).values[0, 0]
    return {"design": design, "cost": float(best.cost[0]), "width": bound, "assurance": float(assurance)}


def without_guards(problem: Problem) -> dict[str, Any] | None:
    """If guards decided the answer: the `design` without them, its `cost`, what it `reached` and failed."""
    kept = (*problem.wishes, *problem.caps)
    bare = replace(problem, constraints=kept)
    best = solve(bare if problem.scale is None else replace(bare, scale=best_by_truth(bare))).best
    if best is None:
        return None
    scores = assess(problem, best.points)
    failed = [
        {"requirement": str(check.requirement), "method": check.procedure.label, "value": float(value)}
        for check, value, met in zip(problem.checks, scores.values[0], scores.met[0], strict=True)
        if check.guard and not met
    ]
    design = None if problem.space.is_nothing(best.points[0]) else problem.space.describe(best.points[0])
    reached = float(scores.values[0, 0])
    return {"design": design, "cost": float(best.cost[0]), "reached": reached, "guards": failed} if failed else None


def _wrong_guesses(problem: Problem) -> Iterator[tuple[str, float]]:
    """Each parameter that is given as one number, with a lower and a higher value that it could have."""
    for variable in truth_variables(problem.model):
        axis = problem.truth.axes.get(variable.name)
        if axis is None or axis.shape != (1,):
            continue
        guess = float(axis[0])
        # A probability near 1 is off by a share of what it lacks.
        size = min(abs(guess), variable.range.high - guess) * _OFF_BY
        for value in (guess - size, guess + size):
            if size and variable.range.holds(value):
                # Twelve digits drop the rounding that would show in a table.
                yield variable.name, float(f"{value:.12g}")


def _design_and_cost(problem: Problem, best: Scores | None) -> dict[str, Any]:
    if best is None:
        return {"design": None, "cost": math.nan}
    return {"design": problem.space.describe(best.points[0]), "cost": float(best.cost[0])}


def _fares(problem: Problem, point: Array) -> dict[str, Any]:
    """What a design reaches of the first check, and whether it passes and can be paid for."""
    kept = assess(problem, point[None])
    return {
        "reached": float(kept.values[0, 0]),
        "still_passes": bool(kept.ok[0]),
        "within_budget": bool(problem.affordable(kept.cost)[0]),
        "within_caps": all(met for check, met in zip(problem.checks, kept.met[0], strict=True) if check.is_cap),
    }


def sensitivity(problem: Problem, point: Array) -> list[dict[str, Any]]:
    """For each single guess, a fifth too low and too high: how this design fares, and what would be planned instead."""

    def moved_to(guess: tuple[str, float]) -> Problem:
        name, value = guess
        axes = {**problem.truth.axes, name: np.array([value])}
        return replace(problem, truth=replace(problem.truth, axes=axes))

    def row(guess: tuple[str, float]) -> dict[str, Any]:
        name, value = guess
        moved = moved_to(guess)
        if problem.scale is not None:
            with progress.listening(None):
                moved = replace(moved, scale=best_by_truth(moved))
        best = None
        # Under this truth the budget may buy more than can be evaluated.
        with suppress(InputError):
            best = solve(moved).best
        return {"variable": name, "value": value, **_fares(moved, point), **_design_and_cost(problem, best)}

    guesses = [guess for guess in _wrong_guesses(problem) if moved_to(guess).is_possible(point[None])[0]]
    return progress.each_in_turn(row, guesses)


def _ends_of_guesses(truth: Truth) -> Iterator[tuple[str, float, Truth]]:
    """Each parameter that is one number but was given as several or as a distribution, held at either end of those."""
    for name, axis in truth.axes.items():
        for value in (axis.min(), axis.max()) if axis.ndim == 1 and len(axis) > 1 else ():
            ranges = {other: ends for other, ends in truth.ranges.items() if other != name}
            yield name, float(value), replace(truth, axes={**truth.axes, name: np.array([value])}, ranges=ranges)
    for name, nodes in ((name, nodes) for name, nodes in truth.nodes.items() if nodes.ndim == 1):
        for value in np.quantile(nodes, _FAR_QUANTILES, weights=truth.weight, method="inverted_cdf"):
            rounded = float(f"{value:.3g}")
            yield name, rounded, replace(truth, nodes={**truth.nodes, name: np.full(len(nodes), rounded)}, refine=None)


def at_the_ends(problem: Problem, point: Array) -> list[dict[str, Any]]:
    """How a design fares at each end of a range of guesses, and far out on each side of a distribution."""
    rows = []
    for name, value, truth in _ends_of_guesses(problem.truth.on_its_grid()):
        moved = replace(problem, truth=truth, scale=None)
        if moved.is_possible(point[None])[0]:
            rows.append({"variable": name, "value": value, **_fares(moved, point)})
    return rows


def improving_check(problem: Problem) -> Check | None:
    """The objective, or else the first requirement that money can improve."""
    if problem.objective:
        return problem.objective[0]
    return next((check for check in problem.constraints if check.improves), None)


def leading_check(problem: Problem) -> Check:
    """`improving_check`, where there must be one."""
    found = improving_check(problem)
    if found is None:
        raise InputError(
            "frontier: it needs an objective, or a requirement on precision such as width or mse, or on power."
        )
    return found


def frontier(problem: Problem, budgets: Sequence[float]) -> list[dict[str, Any]]:
    """The best value of the leading check that each budget buys, within the guards."""
    check = leading_check(problem)
    kept = tuple(each for each in problem.constraints if not (each.improves or each.is_cap))

    def row(budget: float) -> dict[str, Any]:
        best = solve(replace(problem, objective=(check,), constraints=kept, budget=budget, scale=None)).best
        value = float(best.values[0, 0]) if best else math.nan
        return {"budget": budget, **_design_and_cost(problem, best), "value": value}

    return progress.each_in_turn(row, budgets)


def cost_is_random(problem: Problem, point: Array) -> bool:
    """Whether a design's cost depends on the outcome."""
    return problem.costs.is_random(problem.chunk(point[None]).nodes.columns)


def head_count(problem: Problem, point: Array) -> tuple[float, float | None, bool]:
    """The expected number of subjects in all; its 95th percentile, if that can be had; and whether it is random."""
    counted = replace(problem, costs=Costs(problem.model, dict.fromkeys(subjects(problem.model), 1.0)))
    quantiles = cost_quantiles(counted, point, [0.95])
    return float(counted.cost(point[None])[0]), quantiles[0] if quantiles else None, cost_is_random(counted, point)
