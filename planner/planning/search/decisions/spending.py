"""Boundaries for success that spend the type I error over the looks, as Lan and DeMets (1983) proposed."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from planner.base.values import Array
from planner.planning.search.decisions.lattice import Lattice, Rules

# From α and the share t of the last look, the error that may be spent by then.
Spending = Callable[[float, Array], Array]


def obrien_fleming(alpha: float, share: Array) -> Array:
    """2·Φ(Φ⁻¹(α/2)/√t)."""
    return np.asarray(2 * ndtr(ndtri(alpha / 2) / np.sqrt(share)))


def pocock(alpha: float, share: Array) -> Array:
    """α·log(1 + (e − 1)t)."""
    return np.asarray(alpha * np.log1p((math.e - 1) * share))


def by_spending(lattice: Lattice, spending: Spending) -> tuple[Rules, None]:
    """At each look, the least count for success that the error spent so far allows.

    The rule never stops for futility, and has no posterior threshold.
    """
    allowed = spending(lattice.testing.alpha, lattice.looks / lattice.looks[-1])
    shares = np.ones(1)
    spent = 0.0
    high = []
    for look, forward, most in zip(lattice.steps, lattice.forward, allowed, strict=True):
        shares = forward @ shares
        tails = np.cumsum((shares * look.masses[0])[::-1])[::-1]
        succeeds = spent + tails <= most
        spent += tails[succeeds].max(initial=0)
        high.append(look.counts[succeeds].min(initial=look.size + 1))
        shares = shares * ~succeeds
    return Rules(np.full((len(high), 1), -1.0), np.array(high, float)[:, None]), None
