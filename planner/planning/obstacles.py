"""What stands in the way of an infeasible plan. A cause is named only once a plan without it is seen to work."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array
from planner.planning import glance, ladder, tuning
from planner.planning.explain import cost_quantiles
from planner.planning.problem import Problem
from planner.planning.requirements import Check
from planner.planning.scores import Scores, assess
from planner.planning.search import Answer, solve

# A variable that the user fixed is tried at these multiples of its value.
_MULTIPLES = (2, 4, 16, 256)


@dataclass(frozen=True)
class Remedy:
    """A design that works once something is eased.

    Attributes:
        kind: what is eased: the budget and caps, the largest values allowed, variables that were fixed, or the guards.
        names: the variables or guards concerned.
        caps: for each cap on a random cost that the design breaks, the cap that it would meet.
    """

    kind: Literal["money", "bounds", "fixed", "guards"]
    design: dict[str, Any]
    cost: float
    names: tuple[str, ...] = ()
    caps: tuple[tuple[Check, float | None], ...] = ()


def nearest_affordable(problem: Problem) -> Scores | None:
    """The affordable design that misses the requirements by least, and passes the guards if any design does."""
    caps, guards, own = problem.caps, problem.guards, problem.wishes
    if tuning.applies(problem):
        return None
    if not (caps or math.isfinite(problem.budget) or all(math.isfinite(axis.high) for axis in problem.space.axes)):
        return None
    # If no affordable design passes the guards, they join the requirements that are to be missed by least.
    for objective, constraints in ((own, caps + guards), (own + guards, caps)):
        if not objective:
            continue
        try:
            found = solve(replace(problem, objective=objective, constraints=constraints, scale=None), thorough=False)
        except InputError:
            # The budget buys more than can be evaluated, so money is not what stands in the way.
            return None
        if found.best:
            return assess(problem, found.best.points)
    return None


def _without_money(problem: Problem) -> Problem:
    return replace(problem, objective=(), constraints=(*problem.wishes, *problem.guards), budget=math.inf, scale=None)


def _solved(problem: Problem) -> tuple[Scores, dict[str, Any], float] | None:
    """The answer's scores, design and cost, unless there is none or it is next to no study at all."""
    best = solve(problem).best
    if best is None or problem.space.is_nothing(best.points[0]):
        return None
    return best, problem.space.describe(best.points[0]), float(best.cost[0])


def _more_money(problem: Problem) -> Remedy | None:
    found = _solved(_without_money(problem)) if problem.caps or math.isfinite(problem.budget) else None
    if found is None:
        return None
    best, design, cost = found
    met = assess(replace(problem, objective=(), constraints=problem.caps, scale=None), best.points).met[0]
    caps = []
    for cap, is_met in zip(problem.caps, met, strict=True):
        if not is_met:
            quantiles = cost_quantiles(problem, best.points[0], [cap.requirement.probability or 0.0], every_truth=True)
            caps.append((cap, quantiles[0] if quantiles else None))
    return Remedy("money", design, cost, caps=tuple(caps))


def _higher_bounds(problem: Problem) -> Remedy | None:
    bounded = [axis for axis in problem.space.axes if axis.high < axis.ceiling]
    axes = tuple(replace(axis, high=axis.ceiling) for axis in problem.space.axes)
    found = _solved(replace(problem, space=replace(problem.space, axes=axes))) if bounded else None
    if found is None:
        return None
    _, design, cost = found
    return Remedy("bounds", design, cost, tuple(a.variable.name for a in bounded if design[a.variable.name] > a.high))


def _enlarged(problem: Problem) -> Iterator[tuple[tuple[str, ...], Problem]]:
    """The problem with more of each variable that the user fixed, and with more of them all."""
    fixed = problem.space.fixed
    held = [v.name for v in problem.model.design if v.name in fixed and not v.given and v.more_is_better]
    groups: list[tuple[str, ...]] = [(name,) for name in held]
    if len(held) > 1:
        groups.append(tuple(held))
    for multiple in _MULTIPLES:
        for names in groups:
            larger = {name: np.where(fixed[name] > 0, fixed[name], 1.0) * multiple for name in names}
            yield names, replace(problem, space=replace(problem.space, fixed={**fixed, **larger}))


def _larger_fixed(problem: Problem) -> Remedy | None:
    for names, larger in _enlarged(problem):
        # A climb is quick, and spares a whole search where no size would do.
        if not larger.space.axes or ladder.climb(larger).start is not None:
            found = _solved(larger)
            if found:
                _, design, cost = found
                return Remedy("fixed", design, cost, names)
    return None


def _no_guards(problem: Problem) -> Remedy | None:
    found = _solved(replace(problem, constraints=(*problem.wishes, *problem.caps)))
    if found is None:
        return None
    best, design, cost = found
    met = assess(problem, best.points).met[0]
    failed = [str(c.requirement) for c, is_met in zip(problem.checks, met, strict=True) if c.guard and not is_met]
    return Remedy("guards", design, cost, tuple(failed)) if failed else None


def remedy(problem: Problem, answer: Answer) -> Remedy | None:
    """The least easing that is found to make a plan work. None is sought where size is no help, or is too much work."""
    if answer.wrong_side or answer.too_large is not None:
        return None
    if tuning.applies(problem):
        return _more_money(problem)
    free = _without_money(problem)
    return _more_money(problem) or _higher_bounds(free) or _larger_fixed(free) or _no_guards(problem)


def still_missed(problem: Problem, point: Array) -> list[tuple[Check, float]]:
    """The user's requirements that a design seems to miss, with about the value that it reaches."""
    missed = []
    for check in problem.wishes:
        gap = float(glance.gaps(problem, check, point[None], glance.SKETCH).worst().guess[0])
        if 0 < gap < math.inf:
            missed.append((check, check.value_at(gap)))
    return missed
