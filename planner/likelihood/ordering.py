"""Exact limits after a stopping rule, from the tails of its endings in some order."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from planner.base.values import Array, Values
from planner.compute.columns import distinct
from planner.contract import Construction, Method, Stopping
from planner.likelihood.boundary import FOUND, SCREENED, Boundary, boundary_of

# The search is for the logit of p. It ends at this distance from 0, or within this of the root.
_FARTHEST = 35.0
_TOLERANCE = 1e-11
_MOST_STEPS = 200
# The endings that a tail leaves out hold about exp(−this) times α.
_SPARE_EXPONENT = 25.0
_LIMITS_AT_ONCE = 256
_WORK = 2000


# From a design, and the numbers screened and found at some of its endings, a number that puts them in order.
Rank = Callable[[Mapping[str, Any], Array, Array], Array]


def _by_share(design: Mapping[str, Any], screened: Array, found: Array) -> Array:
    return np.asarray(found / screened)


def _limits(boundary: Boundary, every: Array, ranks: Array, shares: Array, alpha: float, way: int) -> Array:
    """The p at which the endings from some ranks on, upwards or downwards by `way`, hold α/2.

    `every` has the rank of each ending, and the search starts from the `shares` of cases.
    """
    exponent = _SPARE_EXPONENT - np.log(alpha)
    low, high = np.full((2, len(shares)), [[-_FARTHEST], [_FARTHEST]])
    start = np.clip(shares, 1 / boundary.screened.max(), 1 - 1 / (boundary.screened.max() + 1))
    logit = np.log(start / (1 - start))
    for _ in range(_MOST_STEPS):
        p = 1 / (1 + np.exp(-logit))
        index, masses = boundary.masses_around(p, exponent)
        masses = masses * (way * (every[index] - ranks[:, None]) >= 0)
        tail = masses.sum(axis=1)
        slope = (masses * (boundary.found[index] - boundary.screened[index] * p[:, None])).sum(axis=1)
        is_past = way * (tail - alpha / 2) > 0
        low = np.where(is_past, low, logit)
        high = np.where(is_past, logit, high)
        # This is Newton's step on the log of the tail. Where that leaves the bracket, the bracket is halved.
        step = logit - np.log(2 * tail / alpha) * tail / slope
        is_inside = (step >= low - _TOLERANCE) & (step <= high + _TOLERANCE)
        step, logit = np.where(is_inside, step, (low + high) / 2) - logit, np.where(is_inside, step, (low + high) / 2)
        if np.all((np.abs(step) < _TOLERANCE) | (high - low < _TOLERANCE)):
            break
    is_extreme = ranks <= every.min() if way > 0 else ranks >= every.max()
    return np.where(is_extreme, (1 - way) / 2, 1 / (1 + np.exp(-logit)))


def exact_limits(
    rule: Stopping, design: Sequence[str], rank: Rank, v: Values, alpha: float, _: Mapping[str, Any]
) -> tuple[Array, Array]:
    """The limits for the chance of being found, in each of some studies."""
    screened = np.asarray(v[SCREENED])
    cases = np.asarray(v[FOUND])
    shares = cases / screened
    columns = {name: np.asarray(v[name]) for name in design if name in v}
    firsts, which = distinct(list(columns.values()), len(shares))
    found = np.zeros((2, len(shares)))
    for place, first in enumerate(firsts):
        one = {name: column[first] for name, column in columns.items()}
        boundary = boundary_of(rule, one)
        every = rank(one, boundary.screened, boundary.found)
        own = np.flatnonzero(which == place)
        # Neighbours have windows of about one length.
        for rows in np.array_split(own[np.argsort(shares[own])], -(-len(own) // _LIMITS_AT_ONCE)):
            ranks = rank(one, screened[rows], cases[rows])
            found[:, rows] = [_limits(boundary, every, ranks, shares[rows], alpha, way) for way in (1, -1)]
    return found[0], found[1]


def after_stopping(rule: Stopping, design: Sequence[str]) -> Method:
    """The method `exact` for a study that a rule stops. It orders the endings by their share of cases.

    The lower limit is the p at which an ending with at least this share has a probability of α/2, and the upper one
    that at which an ending with at most this share has.

    Args:
        rule: the model's stopping rule.
        design: the names of the design variables that the rule reads.

    Returns:
        The method.

    Examples:
        >>> after_stopping(Stopping(lambda v: (v.found >= 3) | (v.screened >= v.most)), ["most"]).name
        'exact'
    """
    return Method(
        "exact",
        "inverts the two exact tests, with the endings ordered by their share of cases",
        construction=Construction(partial(exact_limits, rule, tuple(design), _by_share)),
        guaranteed=True,
        work=_WORK,
        title="exact sequential",
    )
