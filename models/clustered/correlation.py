"""Limits for the correlation ρ within clusters, from a moment test whose variance is taken at the value under test.

A cluster has x cases among m subjects. With e = x − mp, v = p(1 − p) and s = 1 − 2p, the sum over its ordered pairs of
subjects of the product of their residuals is S = e² − se − mv, whose mean is m(m − 1)ρv. The test adds up S less that
mean, with the weights 1/d², where d = 1 + (m − 1)ρ. At ρ = 0 it is, but for its allowance for estimating p, the
score test of the beta-binomial distribution.
"""

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import Number
from planner.intervals import normal_point
from planner.numerics import find_root

from ..limits import Limits, as_pair

# At ρ = 1 the test has no variance, so the search ends this far short of it.
_HIGHEST = 1 - 1e-7


def deviate(sizes: jax.Array, cases: jax.Array, icc: Number) -> jax.Array:
    """The test of a correlation, which is positive where the clusters differ more than it allows."""
    inflation = 1 + jnp.maximum(sizes - 1, 0) * icc
    worth = jnp.sum(sizes / inflation)
    p = jnp.sum(cases / inflation) / worth
    v = p * (1 - p)
    s = 1 - 2 * p
    residuals = cases - sizes * p
    pairs = sizes * (sizes - 1)
    triples = pairs * (sizes - 2)
    weights = inflation**-2
    # Residuals from an estimate of p are smaller than the true ones, which the last term makes up for.
    excess = residuals**2 - s * residuals - sizes * v - pairs * v * (icc - (1 - icc) / worth)

    # These are the central moments of the clusters' own risks, which have a beta distribution.
    second = icc * v
    third = 2 * icc * s * second / (1 + icc)
    fourth = 3 * icc * (s * third + v * second) / (1 + 2 * icc)
    squared = triples * ((sizes - 3) * fourth + 4 * (v * second + s * third)) + 2 * pairs * (v**2 + s**2 * second)
    variance = jnp.sum(weights**2 * (squared - (pairs * second) ** 2))
    # An error in p moves the sum by this slope, and is itself correlated with the sum.
    slope = icc * s * jnp.sum(weights * pairs)
    covariance = jnp.sum(weights * (triples * third + 2 * pairs * s * second) / inflation) / worth
    variance += slope * (slope * v / worth - 2 * covariance)
    return jnp.where(variance > 0, jnp.sum(weights * excess) / jnp.sqrt(variance), 0)


def limits(sizes: jax.Array, cases: jax.Array, alpha: Number) -> Limits:
    """The least and the greatest correlation that the test accepts. If it rejects even 0 as too high, both are 0."""

    def limit(critical: jax.Array) -> jax.Array:
        # The deviate grows without bound towards 1, which the inverse hyperbolic sine tempers.
        def gap(icc: jax.Array) -> jax.Array:
            return jnp.arcsinh(critical) - jnp.arcsinh(deviate(sizes, cases, icc))

        found = find_root(gap, 0.0, _HIGHEST, try_ends=True)
        return jnp.where(found < _HIGHEST, found, 1)

    return as_pair(jax.vmap(limit)(normal_point(alpha) * np.array([1, -1])))
