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
from planner.engines.sources import source_of
from planner.numerics.bracketing import narrow_one
from planner.planning.diagnostics.amounts import cost_quantiles
from planner.planning.evaluation import averaging
from planner.planning.evaluation.evaluator import (
    Evaluator,
)
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.checks import Check
from planner.planning.problem.costs import subjects
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import Axis, Space
from planner.planning.search import doubling
from planner.planning.search.solving import solve
from planner.planning.search.strategy import USUAL_LIMITS, Answer

Kind = Literal["money", "bounds", "fixed", "guards", "response"]

# A variable that the user fixed is tried at these multiples of its value.
_MULTIPLES = (2, 4, 16, 256)
# The least value that would do is found to within these shares, unless it is a whole number and summed exactly.
_CLOSE = 0.01
_CLOSE_BY_SIMULATION = 0.05
# Multiples that are this near part any two whole numbers that a design can have.
_TO_THE_LAST_STEP = 1e-12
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

    kind: Kind
    design: dict[str, Any]
    cost: float
    names: tuple[str, ...] = ()
    caps: tuple[tuple[Check, float | None], ...] = ()


def nearest_affordable(evaluator: Evaluator) -> Scores | None:
    """The affordable design that misses the requirements by least, and passes the guards if any design does."""
    problem = evaluator.problem
    caps = problem.caps
    guards = problem.guards
    own = problem.requirements
    if not source_of(problem.model).has_sizes:
        return None
    if not (caps or math.isfinite(problem.budget) or problem.space.is_bounded):
        return None
    # If no affordable design passes the guards, they join the requirements that are to be missed by least.
    for objective, constraints in ((own, caps + guards), (own + guards, caps)):
        if not objective:
            continue
        posed = replace(problem, objective=objective, constraints=constraints, least_by_truth=None)
        try:
            found = solve(evaluator.of(posed), replace(USUAL_LIMITS, seeks_proof=False))
        except InputError:
            # The budget buys more than can be evaluated, so money is not what stands in the way.
            return None
        if found.best:
            return averaging.refined(evaluator, evaluator.score(found.best.designs))[1]
    return None


def _without_money(problem: Problem) -> Problem:
    return problem.only(*problem.requirements, *problem.guards)


def _solved(evaluator: Evaluator, eased: Problem) -> Scores | None:
    """The answer to an eased problem, unless there is none or it is next to no study at all."""
    best = solve(evaluator.of(eased)).best
    if best is None or eased.space.is_nothing(best.design):
        return None
    return best


def _in_space(evaluator: Evaluator, space: Space, kind: Kind, names: Sequence[str] = ()) -> Remedy | None:
    """The remedy of choosing from other designs, if any of those passes."""
    best = _solved(evaluator, replace(evaluator.problem, space=space))
    if best is None:
        return None
    return Remedy(kind, space.describe(best.design), float(best.cost[0]), tuple(names))


def _more_money(evaluator: Evaluator) -> Remedy | None:
    problem = evaluator.problem
    if not problem.caps and math.isinf(problem.budget):
        return None
    best = _solved(evaluator, _without_money(problem))
    if best is None:
        return None
    of_caps = evaluator.of(problem.only(*problem.caps)).score(best.designs)
    caps = []
    for cap, is_met in zip(problem.caps, of_caps.met[0], strict=True):
        if not is_met:
            quantiles = cost_quantiles(problem, best.design, [cap.quantity.target or 0.0], every_truth=True)
            caps.append((cap, quantiles[0] if quantiles else None))
    return Remedy("money", problem.space.describe(best.design), float(best.cost[0]), caps=tuple(caps))


def _higher_bounds(evaluator: Evaluator) -> Remedy | None:
    space = evaluator.problem.space
    if not any(axis.high < axis.ceiling for axis in space.axes):
        return None
    axes = tuple(replace(axis, high=axis.ceiling) for axis in space.axes)
    found = _in_space(evaluator, replace(space, axes=axes), "bounds")
    if found is None:
        return None
    highs = np.array([axis.high for axis in space.axes])
    values = {name: each["each"] if isinstance(each, Mapping) else each for name, each in found.design.items()}
    return replace(found, names=tuple(v.name for v, at in space.places.items() if np.any(values[v.name] > highs[at])))


def _more_response(evaluator: Evaluator) -> Remedy | None:
    """The design if all of a finite population could be had, where non-response bounds it."""
    space = evaluator.problem.space
    axes = []
    names = []
    for axis in space.axes:
        population = space.population_of(axis.variable)
        if (
            population is not None
            and not axis.variable.by_entry
            and axis.variable.name in subjects(space.model)
            and axis.high == axis.ceiling
        ):
            if axis.high < population:
                names.append(axis.variable.name)
            axis = replace(axis, high=float(population), ceiling=float(population))
        axes.append(axis)
    if not names:
        return None
    return _in_space(evaluator, replace(space, axes=tuple(axes)), "response", names)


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


def _at_fixed(evaluator: Evaluator, values: Mapping[str, Array]) -> Remedy | None:
    problem = evaluator.problem
    space = replace(problem.space, fixed={**problem.space.fixed, **values})
    # Doubling is quick, and spares a whole search where no size would do.
    if space.axes and doubling.find_start(evaluator.of(replace(problem, space=space))).design is None:
        return None
    return _in_space(evaluator, space, "fixed", list(values))


def _set_free(evaluator: Evaluator, variable: Variable, most: float) -> Remedy | None:
    """The least value that would do of a design's one whole number, by the search that a fresh plan would make."""
    space = evaluator.problem.space
    fixed = dict(space.fixed)
    axis = Axis(variable, float(fixed.pop(variable.name)), most, step=1.0)
    return _in_space(evaluator, replace(space, fixed=fixed, axes=(axis,)), "fixed", [variable.name])


def _least_fixed(evaluator: Evaluator, variables: Sequence[Variable], enough: Remedy, multiple: float) -> Remedy:
    """By bisection, a multiple of some fixed values that would do, where one step less would not."""
    problem = evaluator.problem
    first = variables[0]
    most = _enlarged(problem, variables, multiple)[first.name]
    if not problem.space.axes and len(variables) == 1 and first.range.whole and not (most.ndim or first.by_entry):
        return _set_free(evaluator, first, float(most)) or enough

    def key(times: float) -> tuple[bytes, ...]:
        return tuple(np.asarray(value).tobytes() for value in _enlarged(problem, variables, times).values())

    # Many multiples round to the same values, and each set of values is searched only once.
    tried: dict[tuple[bytes, ...], Remedy | None] = {}
    least = 0.0
    if all(np.all(problem.space.fixed[each.name] > 0) for each in variables):
        least = 1.0
        tried[key(least)] = None
    tried[key(multiple)] = enough

    def would_do(times: float) -> bool:
        if key(times) not in tried:
            tried[key(times)] = _at_fixed(evaluator, _enlarged(problem, variables, times))
        return tried[key(times)] is not None

    closeness = _CLOSE
    if not evaluator.can_prove:
        closeness = _CLOSE_BY_SIMULATION
    elif all(each.range.whole for each in variables):
        closeness = _TO_THE_LAST_STEP

    def middle(failing: float, passing: float) -> float | None:
        is_close = passing - failing <= max(closeness * passing, _TO_THE_LAST_STEP)
        return None if is_close else (failing + passing) / 2

    return tried[key(narrow_one(would_do, least, multiple, middle)[1])] or enough


def _larger_fixed(evaluator: Evaluator) -> Remedy | None:
    """More of one variable that the user fixed, or else of them all in their proportions."""
    problem = evaluator.problem
    held = [v for v in problem.model.design if v.name in problem.space.fixed and not v.given and v.more_is_better]
    groups = [[variable] for variable in held] + ([held] if len(held) > 1 else [])
    for multiple, variables in itertools.product(_MULTIPLES, groups):
        enough = _at_fixed(evaluator, _enlarged(problem, variables, multiple))
        if enough:
            return _least_fixed(evaluator, variables, enough, multiple)
    return None


def _no_guards(evaluator: Evaluator) -> Remedy | None:
    problem = evaluator.problem
    best = _solved(evaluator, problem.without_guards())
    if best is None:
        return None
    met = evaluator.score(best.designs).met[0]
    failed = [str(c.requirement) for c, is_met in zip(problem.checks, met, strict=True) if c.guard and not is_met]
    if not failed:
        return None
    return Remedy("guards", problem.space.describe(best.design), float(best.cost[0]), tuple(failed))


def remedy(evaluator: Evaluator, answer: Answer) -> Remedy | None:
    """The least easing that is found to make a plan work. None is sought where size is no help, or is too much work."""
    problem = evaluator.problem
    if answer.wrong_side or answer.too_large is not None:
        return None
    if not source_of(problem.model).has_sizes:
        return _more_money(evaluator)
    free = evaluator.of(_without_money(problem))
    found = _more_money(evaluator) or _higher_bounds(free) or _more_response(free)
    return found or _larger_fixed(free) or _no_guards(evaluator)


def still_missed(evaluator: Evaluator, tried: Array) -> tuple[Array, list[tuple[Check, float]]]:
    """The largest of some designs that can be scored in full, and the user's requirements that it misses there."""
    problem = evaluator.problem
    posed = problem.only(*problem.requirements)
    light = tried[evaluator.of(posed).work(tried).of_scores <= _MOST_WORK_FOR_A_FIGURE]
    if not len(light):
        return tried[-1], []
    scores = evaluator.of(posed).score(light[-1:])
    found = zip(posed.checks, scores.values[0].tolist(), scores.met[0], strict=True)
    return light[-1], [(check, value) for check, value, is_met in found if not is_met and math.isfinite(value)]
