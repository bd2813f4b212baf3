"""A metric whose worst value is sought, and what is known of that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.base.values import Array
from planner.engines.metrics import Metric
from planner.engines.terms import Job


@dataclass(frozen=True, eq=False)
class Goal:
    """A metric of a job.

    Attributes:
        sign: 1 if its greatest value is the worst, −1 if its least is, and 0 if that of the largest size is.
        target: a value that the worst one is to be shown to be on one side of.
        only_decide: whether to stop once that is shown, however far the bound is from the worst value.
    """

    job: Job
    metric: Metric
    sign: int
    target: float | None = None
    only_decide: bool = False

    def risk(self, value: float) -> float:
        """The probability of a bad outcome from the metric's value, or the other way round."""
        return value if self.sign > 0 else 1 - value


def badness(sign: int, values: Array) -> Array:
    """Values on a scale on which the worst is the greatest. One that is undefined is −∞."""
    return np.where(np.isnan(values), -np.inf, sign * values if sign else np.abs(values))


class Worst(NamedTuple):
    """The worst value in each of some cells, and its place by cell and variable.

    Where it is `proven`, no value in the ranges is worse by more than the `error`. Elsewhere that is the engine's own,
    or infinite if only the size of the study stood in the way of a proof.
    """

    value: Array
    error: Array
    at: Array
    proven: Array


def worst_of(sign: int, values: Array, errors: Array, points: Array) -> Worst:
    """The worst of some values, which are by cell and point. The points are by cell too, or the same for all."""
    rows = np.arange(len(values))
    place = badness(sign, values).argmax(axis=1)
    at = np.broadcast_to(points, (*values.shape, points.shape[-1]))[rows, place]
    return Worst(values[rows, place], errors[rows, place], at, np.zeros(len(values), bool))
