"""How far designs are from meeting a check, on a scale where that is smooth and about linear in the log of the size."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from planner.numerics.batching import Array
from planner.planning import glance
from planner.planning.problem import Problem
from planner.planning.requirements import Check, Trend

# A sketch cannot tell a probability nearer than this to 0 or 1 from that end.
_FAINT, _FAINT_IF_SIMULATED = 1e-6, 1e-3
_SAWTOOTH_WITHOUT_TREND = ("coverage", "miss_below", "miss_above")


def is_steady(check: Check) -> bool:
    """Whether a check has a trend that a search can follow. Coverage only wavers about its level."""
    return check.requirement.name not in _SAWTOOTH_WITHOUT_TREND and not check.is_cap


def _faint(problem: Problem) -> float:
    return _FAINT_IF_SIMULATED if problem.simulation else _FAINT


def distance(problem: Problem, check: Check, gap: Array) -> Array:
    """A gap as a difference of normal deviates for a probability, and else as the log of a ratio. At most 0 is met."""
    with np.errstate(all="ignore"):
        if check.target is None:
            return np.log(np.maximum(gap, 1e-300))
        if check.metric.probability:
            sign, faint = (-1 if check.at_least else 1), _faint(problem)
            value, target = (np.clip(x, faint, 1 - faint) for x in (check.target + sign * gap, check.target))
            return np.where(np.isposinf(gap), np.inf, sign * (ndtri(value) - ndtri(target)))
        if check.requirement.trend is Trend.SMOOTH and not check.at_least and check.target:
            return np.log1p(np.maximum(gap, -1 + 1e-15))
    return gap


def is_flat(problem: Problem, check: Check, distances: Array) -> Array:
    """Where a probability is so near 0 or 1 that its distance says only on which side of the target it is."""
    if not check.metric.probability or check.target is None:
        return ~np.isfinite(distances)
    least, most = distance(problem, check, np.array([-1.0, 1.0]))
    return np.asarray((distances <= least) | (distances >= most))


def distances(problem: Problem, checks: Sequence[Check], points: Array) -> Array:
    """The distance of each check (a row) at each design (a column), under the worst truth."""
    found = [distance(problem, c, glance.gaps(problem, c, points, glance.SKETCH).worst().guess) for c in checks]
    return np.array(found).reshape(len(checks), len(points))
