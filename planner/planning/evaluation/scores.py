"""What is known of some designs once they are scored in full."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from planner.base.values import Array
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.tolerances import ROUNDING

# Values that agree to so many binary digits, which is twelve decimal ones, are equal on paper.
_BITS_ON_PAPER = 42


class Place(NamedTuple):
    """Where in the ranges a check is at its worst, and whether its error is a proven bound."""

    at: dict[str, float]
    proven: bool


class Figures(NamedTuple):
    """What one check comes to.

    Attributes:
        value, error: what it reaches.
        shortfall: by how much that misses its target, as in `Quantity.shortfall`.
        uncertainty: how much of that shortfall may be Monte Carlo noise, or the error of an average.
    """

    value: Array
    error: Array
    shortfall: Array
    uncertainty: Array


class InRanges(NamedTuple):
    """A check at its worst over some ranges, for each of some designs."""

    figures: Figures
    places: list[Place]


@dataclass(frozen=True)
class Scores:
    """Some designs, each under its worst truth. Tables have a row for each design and a column for each check.

    Attributes:
        values, errors, shortfalls, uncertainty: as in `Figures`.
        passes: whether the design is affordable and meets every constraint.
        objective: what is to be least, which is the cost unless the problem has another.
        margin: the largest shortfall of the user's requirements.
        places: for a check that was followed into its ranges, its `Place`, and else None.
    """

    designs: Array
    cost: Array
    values: Array
    errors: Array
    shortfalls: Array
    uncertainty: Array
    passes: Array
    objective: Array
    margin: Array
    places: Array

    @staticmethod
    def of(problem: Problem, designs: Array, figures: Sequence[Figures], is_valid: Array, places: Array) -> "Scores":
        """The scores from the figures of each of a problem's checks. A design that is not valid misses them all."""
        tables: Array = np.array(figures).reshape(len(figures), len(Figures._fields), len(designs))
        values, errors, shortfalls, uncertainty = tables.transpose(1, 2, 0)
        shortfalls = np.where(is_valid[:, None], shortfalls, np.inf)

        def largest(checks: Sequence[Check]) -> Array:
            columns = [check in checks for check in problem.checks]
            return np.asarray(shortfalls[:, columns].max(axis=1, initial=-np.inf))

        cost = problem.cost(designs)
        objective = largest(problem.objective) if problem.objective else cost
        meets_all = largest(problem.constraints) <= ROUNDING
        passes = is_valid & problem.affordable(cost) & meets_all & (objective < np.inf)
        margin = largest(problem.requirements)
        return Scores(designs, cost, values, errors, shortfalls, uncertainty, passes, objective, margin, places)

    @staticmethod
    def join(parts: Sequence["Scores"]) -> "Scores":
        """Several sets as one."""
        return Scores(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Scores)))

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def design(self) -> Array:
        """The first design, which is mostly the only one."""
        return np.asarray(self.designs[0])

    @property
    def met(self) -> Array:
        """Whether each check is met."""
        return np.asarray(self.shortfalls <= ROUNDING)

    def only(self, index: Array | np.integer[Any] | int) -> "Scores":
        """Some of the designs, or one."""
        return Scores(*(getattr(self, each.name)[np.atleast_1d(index)] for each in fields(self)))

    def if_passing(self) -> "Scores | None":
        """The scores of one design, or None if it fails."""
        return self if self.passes[0] else None

    def best(self) -> "Scores":
        """The best design: one that passes, with the least objective, then cost, then margin, then size."""
        keys = [np.where(self.passes, 0, np.maximum(self.margin, 0) + 1), rounded(self.objective), rounded(self.cost)]
        if self.designs.shape[1] > 1:
            keys.append(self.margin)
        keys.append(self.designs.sum(axis=1))
        # To `lexsort` the last key counts most.
        return self.only(np.lexsort(keys[::-1])[0])


def best_of(scores: Scores, so_far: Scores | None) -> Scores:
    """The best of some designs and of the best so far, if there is one."""
    if so_far is None:
        return scores.best()
    return Scores.join([scores, so_far]).best()


def rounded(values: Array, bits: int = _BITS_ON_PAPER) -> Array:
    """Values cut to some binary digits, so that those which are equal on paper compare as equal."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(np.ldexp(mantissa, bits)), exponent - bits))
