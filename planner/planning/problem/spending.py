"""Which designs some money buys. Every cost rises, or stays, as any variable grows."""

import math

import numpy as np

from planner.base.values import Array
from planner.compute.columns import spread
from planner.numerics.bracketing import Brackets, narrow
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import Axis
from planner.planning.problem.tolerances import BUDGET_ROUNDING, SAME_COST, TINY, WHOLE_ROUNDING

# Rounding puts the linear guess at what a budget buys off by about the first share, and seldom by the second.
_GUESS_ROUNDING = 1e-14
_GUESS_ERROR = 1e-11
# The search for that amount ends within a step and its rounding, or within this share of a continuous variable.
_ONE_STEP = 1.000001
_SETTLED = 1e-10
# Where the guess was wrong, each round tries these shares of the bracket.
_SHARES_TRIED = np.array([0.001, 0.25, 0.5, 0.75, 1])


def spending_on(problem: Problem, designs: Array, place: int, budgets: Array | float) -> Array:
    """The designs with one variable as large as each budget allows, or at its least if none is affordable.

    A cost is nearly always linear in each variable, so the first trials are where that line meets the budget. Any other
    cost is bracketed from there.
    """
    axis = problem.space.axes[place]
    budgets = np.broadcast_to(budgets, len(designs))

    def cost_at(values: Array) -> Array:
        moved = np.tile(designs, (len(values), 1))
        moved[:, place] = values.ravel()
        return problem.cost(moved).reshape(len(values), -1)

    least = np.full(len(designs), axis.low)
    unit = max(axis.step, 1.0)
    near, far = cost_at(np.stack([least + unit, least + 2 * unit]))
    with np.errstate(all="ignore"):
        guess = np.nan_to_num(least + unit * (1 + (budgets - near) / (far - near)), nan=axis.top)
    guess = np.clip(guess, axis.low, axis.top)
    just_over = guess * (1 + _GUESS_ERROR) + axis.step
    guesses = [np.stack([guess * (1 - _GUESS_ERROR), guess * (1 - _GUESS_ROUNDING), guess, just_over])]

    def trials(brackets: Brackets) -> Array | None:
        low, high = brackets
        if guesses:
            values = guesses.pop()
        elif np.all(high - low <= np.maximum(axis.step * _ONE_STEP, _SETTLED * high + TINY)):
            return None
        else:
            values = low + (high - low) * _SHARES_TRIED[:, None]
        return axis.snap(np.clip(values, low, high), down=True)

    def is_too_dear(values: Array) -> Array:
        return np.asarray(~(cost_at(values) <= budgets * (1 + BUDGET_ROUNDING)))

    found = designs.copy()
    found[:, place] = narrow(is_too_dear, Brackets(least, np.full(len(designs), axis.top)), trials).failing
    return found


def most_of_each(problem: Problem, money: float) -> Array:
    """The most of each variable that some money buys, with the others at their least."""
    if math.isinf(money):
        return problem.space.highest
    lowest = problem.space.lowest[None]
    return np.array([spending_on(problem, lowest, place, money)[0, place] for place in range(lowest.shape[1])])


def steps_to(axis: Axis, values: Array) -> Array:
    """How many steps each value is above the least."""
    return np.floor((values - axis.low) / axis.step + WHOLE_ROUNDING).astype(np.int64)


def designs_within(problem: Problem, ceiling: float, most: float) -> Array | None:
    """Every design that costs no more than the ceiling, or None if there are more than `most` or they have no steps."""
    space = problem.space
    if not space.is_stepped:
        return None
    designs = space.lowest[None]
    for place, axis in enumerate(space.axes):
        tops = spending_on(problem, designs, place, ceiling * (1 + SAME_COST))[:, place]
        lengths = steps_to(axis, tops) + 1
        if lengths.sum() > most:
            return None
        row, step = next(spread(lengths, lengths.sum()))
        designs = designs[row]
        designs[:, place] = axis.snap(axis.low + axis.step * step)
    return designs


def above_least(problem: Problem, cost: float, share: float) -> float:
    """The cost that is a share of the way from that of the smallest design to this one."""
    return problem.least_cost + (cost - problem.least_cost) * share
