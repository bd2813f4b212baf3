"""What a fit says of one column's odds ratio: its estimate, and limits and tests from its profile likelihood.

The column is an argument and not a constant, so that all the exposures of an analysis share what is compiled.
"""

import jax
import jax.numpy as jnp

from planner.contract import Number
from planner.intervals import normal_point, wald_limits
from planner.numerics import compiled, find_root

from ..limits import Limits, as_pair
from . import newton

# A search for a limit has failed if the deviate where it ends is further than this from z.
_MOST_MISS = 1e-3


def _error(top: newton.Fit, place: int) -> jax.Array:
    """The standard error of one coefficient, or NaN if it has no estimate."""
    return jnp.where(top.estimable[place], jnp.sqrt(top.covariance[place, place]), jnp.nan)


def _at(top: newton.Fit, place: int, distance: jax.Array, is_penalised: bool) -> tuple[jax.Array, jax.Array]:
    """The size of the deviate at so many standard errors from an estimate, and whether its fit converged."""
    free = top.columns.free
    # If the log likelihood were quadratic, the best fit would be here.
    start = top.beta + distance * top.covariance[place] / _error(top, place)
    found = newton.climb(top.rows, start, free.at[place].set(False), free if is_penalised else None)
    return jnp.sqrt(2 * jnp.maximum(top.height - found.height, 0)), found.converged


@compiled
def deviate(top: newton.Fit, place: int, value: Number, *, is_penalised: bool) -> jax.Array:
    """The signed root of the likelihood-ratio statistic for a value of one column's odds ratio."""
    distance = (jnp.log(value) - top.beta[place]) / _error(top, place)
    size, converged = _at(top, place, distance, is_penalised)
    return jnp.where(converged, -jnp.sign(distance) * size, jnp.nan)


@compiled
def limits(top: newton.Fit, place: int, alpha: Number, *, is_penalised: bool) -> Limits:
    """The two values of one column's odds ratio at which its profile has fallen by z²/2."""
    z = normal_point(alpha)
    # In standard errors. The Wald limit is at z, and this leaves room for much skewness.
    farthest = 8 * z * (z + 1)

    def limit(sign: jax.Array) -> jax.Array:
        def gap(distance: jax.Array) -> jax.Array:
            # A fit so far out that it cannot begin is taken to be past the limit.
            size = jnp.minimum(_at(top, place, sign * distance, is_penalised)[0], farthest)
            # Without an estimate the search must end at once, as its whole batch waits for it.
            return jnp.where(top.estimable[place], size - z, jnp.nan)

        distance = sign * find_root(gap, 0.0, farthest, z, tolerance=1e-9)
        size, converged = _at(top, place, distance, is_penalised)
        found = jnp.exp(top.beta[place] + distance * _error(top, place))
        # A penalised profile can fall so slowly that its limit is past where anything can be fitted.
        otherwise = jnp.where(is_penalised & top.estimable[place], jnp.exp(sign * jnp.inf), jnp.nan)
        return jnp.where(converged & (jnp.abs(size - z) < _MOST_MISS), found, otherwise)

    return as_pair(jax.lax.map(limit, jnp.array([-1.0, 1.0])))


@compiled
def wald_deviate(top: newton.Fit, place: int, value: Number) -> jax.Array:
    """`deviate`, if the profile were quadratic."""
    return (top.beta[place] - jnp.log(value)) / _error(top, place)


@compiled
def log_limits(top: newton.Fit, place: int, alpha: Number) -> Limits:
    """`limits`, if the profile were quadratic."""
    lower, upper = wald_limits(top.beta[place], _error(top, place) ** 2, alpha)
    return jnp.exp(lower), jnp.exp(upper)


@compiled
def estimate_and_variance(top: newton.Fit, place: int) -> tuple[jax.Array, jax.Array]:
    """One column's odds ratio, and its variance by the delta method."""
    ratio = jnp.exp(top.estimates[place])
    return ratio, (ratio * _error(top, place)) ** 2
