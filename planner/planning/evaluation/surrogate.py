"""A smooth surrogate for a check: its distance from being met, on a scale that is about linear in the log of the size.

For a probability P with the target P₀ it is ±(Φ⁻¹(P) − Φ⁻¹(P₀)), and for a mean m with the bound m₀ it is log(m/m₀).
At 0 or less the check is met. The sums behind it are thinned, so it is about as quick at any size.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from planner.base.values import Array
from planner.planning.evaluation.accuracy import SURROGATE
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.problem.checks import Check
from planner.planning.problem.quantities import Trend
from planner.planning.problem.tolerances import TINY

# A relative shortfall of −1 is a value of 0, which has no log.
_LEAST_RELATIVE_SHORTFALL = -1 + 1e-15


def distance(evaluator: Evaluator, check: Check, shortfall: Array) -> Array:
    """A shortfall on the surrogate's scale."""
    quantity = check.quantity
    with np.errstate(all="ignore"):
        if quantity.target is None:
            return np.log(np.maximum(shortfall, TINY))
        if quantity.metric.probability:
            sign = -1 if quantity.at_least else 1
            ends = evaluator.resolution, 1 - evaluator.resolution
            value = np.clip(quantity.target + sign * shortfall, *ends)
            target = np.clip(quantity.target, *ends)
            return np.where(np.isposinf(shortfall), np.inf, sign * (ndtri(value) - ndtri(target)))
        if quantity.trend is Trend.SMOOTH and not quantity.at_least and quantity.target:
            return np.log1p(np.maximum(shortfall, _LEAST_RELATIVE_SHORTFALL))
    return shortfall


def is_flat(evaluator: Evaluator, check: Check, distances: Array) -> Array:
    """Where a probability is so near 0 or 1 that its distance says only on which side of the target it is."""
    if not check.quantity.metric.probability or check.quantity.target is None:
        return ~np.isfinite(distances)
    least, most = distance(evaluator, check, np.array([-1.0, 1.0]))
    return np.asarray((distances <= least) | (distances >= most))


def distances(evaluator: Evaluator, checks: Sequence[Check], designs: Array) -> Array:
    """The distance of each check (a row) at each design (a column), under the worst truth."""
    found = np.zeros((len(checks), len(designs)))
    for row, check in enumerate(checks):
        found[row] = distance(evaluator, check, evaluator.bounds(check, designs, SURROGATE).worst().estimate)
    return found
