"""The types of confidence limits, and the means to compute both limits in one call."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import Method, Number, Values
from planner.numerics import beta_logit_quantile

# The lower and the upper limit.
Limits = tuple[Number, Number]
# The limits from a study and α, as a `Method` takes them.
Interval = Callable[[Values, Number], Limits]

# A quantile is slow to compile, so both limits come from one call, as an array of two with the lower one first.
# This says which entry is which. Added to a count, it gives the upper limit one more.
IS_UPPER = np.array([False, True])


def t_point(alpha: Number, degrees: Number) -> jax.Array:
    """The upper α/2 point of Student's t. With ν degrees of freedom, t²/ν is the odds of a Beta(½, ν/2) variable."""
    return jnp.sqrt(degrees * jnp.exp(beta_logit_quantile(0.5, degrees / 2, alpha, upper=True)))


def as_pair(both: Number) -> tuple[jax.Array, jax.Array]:
    """The two entries of an array."""
    entries = jnp.asarray(both)
    return entries[0], entries[1]


def profile_of_many_counts() -> Method:
    """Profile limits where there are four counts. They take milliseconds, and the outcomes are too many for that."""
    return replace(intervals.from_likelihood()[-1], work=20_000)
