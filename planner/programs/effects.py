"""Random effects, integrated out by adaptive Gauss-Hermite quadrature (Liu and Pierce 1994).

An effect is first made standard: a normal one exactly, and any other on its log or logit scale by its mean and its
variance. So a centred effect is treated as one that is not, and a standard deviation of 0 is no obstacle.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpy.polynomial.hermite_e import hermegauss

from planner.numerics.in_kernels import log_sum
from planner.programs.running import Shape, Site, own_distribution, refusal

# The log of prior times likelihood for each unit, given each unit's standard value.
Joint = Callable[[jax.Array], jax.Array]

_NORMAL = (dist.Normal, dist.LogNormal)
# The search for a mode takes steps of at most this, and ends at one of this share of the posterior's spread.
_LONGEST_STEP = 3.0
_NEAR_THE_MODE = 0.05
_MOST_STEPS = 40
# No posterior is taken to be wider than twice the prior.
_LEAST_PRECISION = 0.25


def standard(name: str) -> str:
    """The name under which an effect's standard value is given."""
    return f"({name}, standard)"


def is_normal(own: Any) -> bool:
    """Whether an effect's standard value is exactly standard normal."""
    return type(own) in _NORMAL


def require_one_number(site: Site) -> None:
    """Refuse an effect of several numbers for each unit, or whose spread is not known."""
    own = own_distribution(site)
    if own.event_shape:
        raise refusal(site["name"], "is a random effect of several numbers. Only one for each unit can be integrated.")
    try:
        _centre_and_spread(own)
    except NotImplementedError:
        raise refusal(site["name"], "is a random effect whose mean and variance NumPyro does not give.") from None


def _centre_and_spread(own: Any) -> tuple[jax.Array, jax.Array]:
    if is_normal(own) or (own.support is dist.constraints.real and hasattr(own, "scale")):
        return own.loc, own.scale
    mean = jnp.asarray(own.mean, float)
    centre, slope = jax.jvp(dist.biject_to(own.support).inv, (mean,), (jnp.ones_like(mean),))
    # This is exact for a log-normal distribution, and keeps a skewed one's spread within bounds.
    return centre, jnp.sqrt(jnp.log1p(own.variance * slope**2))


def placed(own: Any, value: jax.Array) -> jax.Array:
    """An effect at its standard value."""
    centre, spread = _centre_and_spread(own)
    return jnp.asarray(dist.biject_to(own.support)(centre + spread * value))


def log_density(own: Any, value: jax.Array) -> jax.Array:
    """That of the standard value."""
    if is_normal(own):
        return -(value**2 + math.log(2 * math.pi)) / 2
    effect, slope = jax.jvp(lambda x: placed(own, x), (value,), (jnp.ones_like(value),))
    return jnp.asarray(own.log_prob(effect) + jnp.log(jnp.abs(slope)))


class _Modes(NamedTuple):
    """For each unit: where the search is, the precision there, the bracket, and whether it has ended."""

    point: jax.Array
    precision: jax.Array
    low: jax.Array
    high: jax.Array
    is_found: jax.Array


def _modes(joint: Joint, shape: Shape) -> _Modes:
    """By Newton's method, with bisection where it would leave the bracket."""
    ones = jnp.ones(shape)

    def advance(state: tuple[_Modes, int]) -> tuple[_Modes, int]:
        last, steps = state
        # The units are independent, so one derivative along all of them at once gives each its own.
        slope, bend = jax.jvp(lambda x: jax.jvp(joint, (x,), (ones,))[1], (last.point,), (ones,))
        precision = jnp.fmax(-bend, _LEAST_PRECISION)
        step = jnp.clip(jnp.nan_to_num(slope / precision), -_LONGEST_STEP, _LONGEST_STEP)
        low = jnp.where(slope > 0, last.point, last.low)
        high = jnp.where(slope < 0, last.point, last.high)
        onward = last.point + step
        onward = jnp.where((onward < low) | (onward > high), (low + high) / 2, onward)
        found = _Modes(onward, precision, low, high, step**2 * precision < _NEAR_THE_MODE**2)
        return jax.tree.map(lambda old, new: jnp.where(last.is_found, old, new), last, found), steps + 1

    start = _Modes(0 * ones, ones, -jnp.inf * ones, jnp.inf * ones, jnp.zeros(shape, bool))
    return jax.lax.while_loop(lambda state: ~state[0].is_found.all() & (state[1] < _MOST_STEPS), advance, (start, 0))[0]


def log_integral(joint: Joint, still: Joint, shape: Shape, count: int) -> jax.Array:
    """That of each unit, from so many nodes. They are placed by `still`, which is the same but has no derivatives."""
    modes = _modes(still, shape)
    spread = 1 / jnp.sqrt(modes.precision)
    nodes, weights = hermegauss(count)
    weighted = (nodes, np.log(weights) + nodes**2 / 2)
    return log_sum(lambda node: joint(modes.point + spread * node[0]) + node[1], weighted) + jnp.log(spread)
