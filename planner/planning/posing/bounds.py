"""The bounds that a problem needs before it can be searched, where the user has set none."""

import math
from dataclasses import replace

import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array
from planner.engines.sources import source_of
from planner.numerics.bracketing import Brackets, narrow
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import LARGEST_CONTINUOUS, Axis, Space

# A continuous constant of a rule is tried at round values: about so many for its strictness, and for each other.
_STRICTNESSES = 5000
_SHAPES = 60
# A round step is one of these times a power of ten.
_ROUND_STEPS = sorted(each * 10.0**power for power in range(-12, 12) for each in (1, 2.5, 5))
# The most that a model's rules allow is first sought at every half power of ten, and then three times more finely.
_FIRST_TRIALS = np.geomspace(1 / LARGEST_CONTINUOUS, LARGEST_CONTINUOUS, 49)
_FINER_ROUNDS = 3


def _in_round_steps(axis: Axis, count: int) -> Axis:
    """An axis with about so many round values, so that the rule in a protocol is the very one that was proven."""
    if axis.step:
        return axis
    step = next(step for step in _ROUND_STEPS if step * count >= axis.high - axis.low)
    return replace(axis, low=min(math.ceil(axis.low / step) * step, axis.high), step=step)


def _largest_possible(problem: Problem, place: int) -> float:
    """The most of one variable that the model's rules allow, with the others at their least."""
    rounds = iter(range(_FINER_ROUNDS + 1))

    def is_past_the_last(values: Array) -> Array:
        designs = np.tile(problem.space.lowest, (len(values), 1))
        designs[:, place] = values
        # Very small values can be impossible too, so a value counts only if all larger ones are.
        return np.logical_and.accumulate(~problem.cells.is_possible(designs)[::-1])[::-1]

    def trials(bracket: Brackets) -> Array | None:
        turn = next(rounds, None)
        if turn == 0:
            return _FIRST_TRIALS[1:]
        if turn is None or np.isinf(bracket.passing):
            return None
        return np.linspace(bracket.failing, bracket.passing, len(_FIRST_TRIALS))[1:]

    found = narrow(is_past_the_last, Brackets(np.array(_FIRST_TRIALS[0]), np.array(np.inf)), trials)
    if np.isinf(found.passing):
        return math.inf
    return float(found.failing)


def space_of_a_rule(problem: Problem) -> Space:
    """The constants to try: those within the user's bounds, or else within the model's."""
    source = source_of(problem.model)
    axes = []
    for place, axis in enumerate(problem.space.axes):
        name = axis.variable.name
        allowed = axis.variable.range
        low, high = source.usual_bounds.get(name, (axis.low, axis.high))
        has_own_low = axis.low > allowed.low + max(axis.step, 1 / LARGEST_CONTINUOUS)
        if has_own_low or low < axis.low:
            low = axis.low
        if axis.high < allowed.high:
            high = axis.high
        if source.has_lattice and math.isinf(high):
            high = _largest_possible(problem, place)
        if math.isinf(high) or low > high:
            raise InputError(f"design.{name}: a rule is tuned between bounds, so give it a value, or a min and a max.")
        axis = replace(axis, low=float(axis.snap(np.array(low))), high=high)
        if not source.has_lattice:
            axis = _in_round_steps(axis, _STRICTNESSES if place == problem.space.strictness else _SHAPES)
        axes.append(axis)
    return replace(problem.space, axes=tuple(axes))


def bound_free_variables(problem: Problem) -> tuple[Problem, list[str]]:
    """Fix at its largest any variable that costs nothing, and refuse a problem that nothing bounds."""
    space = problem.space
    source = source_of(problem.model)
    remarks: list[str] = []
    if not source.has_sizes:
        return replace(problem, space=space_of_a_rule(problem)), remarks
    is_capped = math.isfinite(problem.budget) or bool(problem.caps)
    unbounded = list(dict.fromkeys(axis.variable.name for axis in space.axes if math.isinf(axis.high)))
    if problem.objective and unbounded and not is_capped:
        raise InputError(
            f"minimize: a larger study is always better, so it needs a budget, a cap on cost in require, or a max for "
            f"{' and '.join(unbounded)} in design."
        )
    # A variable is free if doubling it leaves the cost of a small design as it was.
    base = space.lowest + np.maximum(space.steps, 1)
    costs = problem.cost(np.concatenate([base[None], base + np.diag(base)]))
    if source.is_adaptive and len(base) > 1:
        # In so small a study, one way to stop can hide another that costs money.
        return problem, remarks
    # Fixing an axis renumbers those after it, so the last comes first.
    for index in reversed(range(len(space.axes))):
        axis = space.axes[index]
        is_free = costs[index + 1] == costs[0] and not math.isinf(costs[0])
        # Without an objective, the search takes the least of a lone variable that will do, whatever its price.
        if not is_free or (len(base) == 1 and not problem.objective):
            continue
        name = axis.variable.name
        if math.isinf(axis.high):
            raise InputError(
                f"cost: {name} costs nothing, so there is no best amount. Price it, or bound it in design. If it is "
                "known, give its value there."
            )
        if len(base) > 1 and axis.variable.more_is_better and not axis.variable.by_entry:
            space = space.fixing(index, axis.top)
            remarks.append(f"{name} costs nothing, so it is set to its largest value.")
    return replace(problem, space=space), remarks
