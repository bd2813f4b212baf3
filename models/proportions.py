"""Limits for a binomial proportion, which several models share. The counts may be fractional."""

import jax.numpy as jnp

from planner.contract import Number
from planner.intervals import normal_point
from planner.numerics.special import beta_quantile


def wilson(cases: Number, n: Number, alpha: Number) -> tuple[Number, Number]:
    """The roots in p of (cases − np)² = z²np(1 − p). Wilson (1927)."""
    z = normal_point(alpha)
    larger = cases + z**2 / 2 + z * jnp.sqrt(cases * (n - cases) / n + z**2 / 4)
    # The roots multiply to cases²/(n(n + z²)), which gives the lower one without cancellation.
    return cases**2 / (n * larger), jnp.where(cases == n, 1.0, larger / (n + z**2))


def clopper_pearson(cases: Number, n: Number, alpha: Number) -> tuple[Number, Number]:
    """The values of p at which each binomial tail holds α/2. Clopper and Pearson (1934)."""
    upper = jnp.array([False, True])
    limits = beta_quantile(cases + upper, n - cases + ~upper, alpha / 2, upper=upper)
    return limits[0], limits[1]
