"""What stands in the way of an infeasible plan. A cause is named only once a plan without it is seen to work."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array
from planner.contract import Variable
from planner.planning import averaging, ladder, tuning
from planner.planning.costs import subjects
from planner.planning.effort import Effort
from planner.planning.explain import cost_quantiles
from planner.planning.problem import Problem
from planner.planning.requirements import Check
from planner.planning.scores import Scores, assess
from planner.planning.search import Answer, solve
from planner.planning.space import Axis

# A variable that the user fixed is tried at these multiples of its value.
_MULTIPLES = (2, 4, 16, 256)
# The least value that would do is found to within these shares, unless it is a whole number and summed exactly.
_CLOSE, _CLOSE_BY_SIMULATION = 0.01, 0.05
# This many halvings part any two whole numbers that a design can have.
_MOST_HALVINGS = 50
# The work that a figure in a message may take.
_MOST_WORK_FOR_A_FIGURE = 3.0


@dataclass(frozen=True)
class Remedy:
    """A design that works once something is eased.

    Attributes:
        kind: what is eased: the budget and caps, the largest values allowed, variables that were fixed, the guards,
            or the non-response that leaves too few of a finite population.
        names: the variables or guards concerned.
        caps: for each cap on a random cost that the design breaks, the cap that it would meet.
    """

    kind: Literal["money", "bounds", "fixed", "guards", "response"]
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
            return averaging.refined(problem, assess(problem, found.best.points))[1]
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


def _more_response(problem: Problem) -> Remedy | None:
    """The design if all of a finite population could be had, where non-response bounds it."""
    space, axes, names = problem.space, [], []
    for axis in space.axes:
        population = space.fixed.get(axis.variable.at_most or "")
        if population is not None and axis.variable.name in subjects(problem.model) and axis.high == axis.ceiling:
            names += [axis.variable.name] if axis.high < population else []
            axis = replace(axis, high=float(population), ceiling=float(population))
        axes.append(axis)
    found = _solved(replace(problem, space=replace(space, axes=tuple(axes)))) if names else None
    return Remedy("response", found[1], found[2], tuple(names)) if found else None


def _with_fixed(problem: Problem, values: Mapping[str, Array]) -> Problem:
    return replace(problem, space=replace(problem.space, fixed={**problem.space.fixed, **values}))


def _enlarged(problem: Problem, variables: Sequence[Variable], multiple: float) -> dict[str, Array]:
    """Some variables that the user fixed, at a multiple of their values, or of 1 where that is 0."""
    larger = {}
    for variable in variables:
        fixed = problem.space.fixed[variable.name]
        value = np.where(fixed > 0, fixed, 1.0) * multiple
        ceiling = np.minimum(variable.range.high, problem.space.fixed.get(variable.at_most or "", np.inf))
        # The advice is printed to a few digits, and must be the very value that was tried.
        rounded = np.round(value) if variable.range.whole else np.vectorize(lambda x: float(f"{x:.3g}"))(value)
        larger[variable.name] = np.minimum(rounded, ceiling)
    return larger


def _at_fixed(problem: Problem, values: Mapping[str, Array]) -> Remedy | None:
    larger = _with_fixed(problem, values)
    # A climb is quick, and spares a whole search where no size would do.
    if larger.space.axes and ladder.climb(larger).start is None:
        return None
    found = _solved(larger)
    return Remedy("fixed", found[1], found[2], tuple(values)) if found else None


def _set_free(problem: Problem, variable: Variable, most: float) -> Remedy | None:
    """The least value that would do of a design's one whole number, by the search that a fresh plan would make."""
    fixed = dict(problem.space.fixed)
    axis = Axis(variable, float(fixed.pop(variable.name)), most, step=1.0)
    found = _solved(replace(problem, space=replace(problem.space, fixed=fixed, axes=(axis,))))
    return Remedy("fixed", found[1], found[2], (variable.name,)) if found else None


def _least_fixed(problem: Problem, variables: Sequence[Variable], enough: Remedy, multiple: float) -> Remedy:
    """By bisection, a multiple of some fixed values that would do, where one step less would not."""
    failing, passing = _enlarged(problem, variables, 1), _enlarged(problem, variables, multiple)
    first = variables[0]
    if not problem.space.axes and len(variables) == 1 and first.range.whole and passing[first.name].ndim == 0:
        return _set_free(problem, first, float(passing[first.name])) or enough
    # Whole numbers are taken to their last step, unless a simulation's noise would decide it.
    is_exact = all(each.range.whole for each in variables) and not problem.simulated
    closeness = _CLOSE_BY_SIMULATION if problem.simulated else _CLOSE
    low = 1.0 if all(np.all(problem.space.fixed[each.name] > 0) for each in variables) else 0.0
    high = multiple
    for _ in range(_MOST_HALVINGS):
        if not is_exact and high - low <= closeness * high:
            break
        middle = (low + high) / 2
        values = _enlarged(problem, variables, middle)
        if low and _are_equal(values, failing):
            low = middle
        elif _are_equal(values, passing):
            high = middle
        elif found := _at_fixed(problem, values):
            enough, passing, high = found, values, middle
        else:
            failing, low = values, middle
    return enough


def _are_equal(first: Mapping[str, Array], second: Mapping[str, Array]) -> bool:
    return all(np.array_equal(first[name], second[name]) for name in first)


def _larger_fixed(problem: Problem) -> Remedy | None:
    """More of one variable that the user fixed, or else of them all in their proportions."""
    held = [v for v in problem.model.design if v.name in problem.space.fixed and not v.given and v.more_is_better]
    groups = [[variable] for variable in held] + ([held] if len(held) > 1 else [])
    for multiple, variables in itertools.product(_MULTIPLES, groups):
        enough = _at_fixed(problem, _enlarged(problem, variables, multiple))
        if enough:
            return _least_fixed(problem, variables, enough, multiple)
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
    found = _more_money(problem) or _higher_bounds(free) or _more_response(free)
    return found or _larger_fixed(free) or _no_guards(problem)


def still_missed(problem: Problem, tried: Array) -> tuple[Array, list[tuple[Check, float]]]:
    """The largest of some designs that can be scored in full, and the user's requirements that it misses there."""
    posed = problem.only(*problem.wishes)
    light = tried[Effort(posed, tried).in_full() <= _MOST_WORK_FOR_A_FIGURE]
    if not len(light):
        return tried[-1], []
    scores = assess(posed, light[-1:])
    found = zip(posed.checks, scores.values[0].tolist(), scores.met[0], strict=True)
    return light[-1], [(check, value) for check, value, is_met in found if not is_met and math.isfinite(value)]
