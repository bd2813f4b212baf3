"""An estimator's moments from those that it has given one count, where its outcomes are too many to sum often."""

import jax
import jax.numpy as jnp

from planner.contract import Number
from planner.distributions import CountDistribution

# A wider window is summed in strides. They stay under a tenth of a standard deviation, which loses no digit.
_PLACES = 256


def likely_counts(own: CountDistribution) -> tuple[jax.Array, jax.Array]:
    """Counts and their weights, for the mean of a smooth function."""
    first, last = own.rough_window()
    stride = jnp.ceil((last - first + 1) / _PLACES)
    counts = jnp.asarray(first) + stride * jnp.arange(_PLACES)
    return counts, jnp.where(counts <= last, stride * own.mass(jnp.minimum(counts, last)), 0)


def mixed(weights: Number, bias: Number, variance: Number) -> tuple[jax.Array, jax.Array]:
    """The bias and the variance over all the cases that have a weight."""
    shares = weights / jnp.sum(weights)
    mean = jnp.sum(shares * bias)
    return mean, jnp.sum(shares * (variance + (bias - mean) ** 2))
