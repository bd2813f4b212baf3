"""Probabilities that keep their digits at any sample size, by Loader's (2000) saddle-point form.

Differences of log-gamma functions lose seven digits at n = 1e8. Here the large terms cancel on paper instead.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Number

# Stirling's series is accurate to rounding from here on, so a smaller argument is first raised by as much.
_SHIFT = 10
# Where |count − mean|/(count + mean) is below this, the deviance is a series in it, which ends at this power.
_NEAR = 0.1
_LAST_POWER = 17
# The Stirling errors of the whole numbers below this come from a table.
_SERIES_FROM = 16
_SMALL_ERRORS = np.array(
    [0.0]
    + [
        math.log(math.factorial(k) / k**k * math.exp(k) / math.sqrt(2 * math.pi * k))
        for k in range(1, _SERIES_FROM + 1)
    ]
)


def _stirling_series(x: jax.Array) -> jax.Array:
    """The sum of B₂ₖ/(2k(2k − 1)·x^(2k − 1)) for k from 1 to 6, where the B₂ₖ are Bernoulli's numbers."""
    inverse = 1 / x
    s = inverse * inverse
    return inverse * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188 - s * 691 / 360360)))))


def stirling_error(x: Number) -> jax.Array:
    """log Γ(x + 1) − log(√(2πx)·(x/e)^x), for any x > 0."""
    small = jnp.minimum(x, float(_SHIFT))
    rising = math.prod(small + step for step in range(1, _SHIFT + 1))
    # The error at x less that at x + _SHIFT, from Γ(x + 1) = x·Γ(x).
    raised = (small + (_SHIFT + 0.5)) * jnp.log(small + _SHIFT)
    shift = raised - (small + 0.5) * jnp.log(small) - jnp.log(rising) - _SHIFT
    return _stirling_series(jnp.where(x < _SHIFT, x + _SHIFT, x)) + jnp.where(x < _SHIFT, shift, 0)


def whole_stirling_error(k: Number) -> jax.Array:
    """`stirling_error` for a whole number, without logarithms. It is 0 at 0."""
    small = jnp.asarray(_SMALL_ERRORS)[jnp.clip(k, 0, _SERIES_FROM).astype(jnp.int32)]
    return jnp.where(k < _SERIES_FROM, small, _stirling_series(jnp.maximum(k, 1.0)))


def deviance(count: Number, mean: Number, excess: Number | None = None) -> jax.Array:
    """count·log(count/mean) + mean − count. Pass `excess`, count − mean, where it is known more exactly."""
    count = jnp.asarray(count)
    mean = jnp.asarray(mean)
    excess = count - mean if excess is None else excess
    ratio = excess / (count + mean)
    square = ratio * ratio
    series: Number = 0.0
    for power in range(_LAST_POWER, 1, -2):
        series = square * (1 / power + series)
    near = ratio * (excess + 2 * count * series)
    far = count * jnp.log(count / mean) - excess
    return jnp.where(count == 0, mean, jnp.where(jnp.abs(ratio) < _NEAR, near, far))


def binomial_deviance(successes: Number, failures: Number, p: Number, q: Number) -> jax.Array:
    """The exponent of Chernoff's bound on a binomial tail, with q = 1 − p."""
    successes = jnp.asarray(successes)
    failures = jnp.asarray(failures)
    total = successes + failures
    excess = successes * q - failures * p
    return deviance(successes, total * p, excess) + deviance(failures, total * q, -excess)


def binomial_mass(successes: Number, failures: Number, p: Number, q: Number, *, whole: bool = True) -> jax.Array:
    """The binomial probability of so many successes and failures, accurate at any number of trials.

    It is C(s + f, s)·p^s·q^f for s successes and f failures, in Loader's (2000) saddle-point form.

    Args:
        successes: the number of successes.
        failures: the number of failures.
        p: the probability of a success.
        q: 1 − p. It is given apart so that it keeps its digits when p is near 1.
        whole: whether both numbers are whole, which is faster. If not, gamma functions stand for the factorials.

    Returns:
        The probability, which is 0 if either number is negative.

    Examples:
        >>> with jax.enable_x64():
        ...     mass = binomial_mass(3, 7, 0.5, 0.5)
        >>> round(float(mass) * 2**10, 6)
        120.0
    """
    error = whole_stirling_error if whole else stirling_error
    total = successes + failures
    inside = (successes > 0) & (failures > 0)
    correction = jnp.where(inside, error(total) - error(successes) - error(failures), 0)
    scale = jnp.where(inside, total / (2 * math.pi * successes * failures), 1)
    mass = jnp.sqrt(scale) * jnp.exp(correction - binomial_deviance(successes, failures, p, q))
    return jnp.where((successes >= 0) & (failures >= 0), mass, 0)


def poisson_mass(count: Number, mean: Number) -> jax.Array:
    """The Poisson probability of a whole count."""
    scale = jnp.where(count > 0, 2 * math.pi * count, 1)
    return jnp.where(count >= 0, jnp.exp(-whole_stirling_error(count) - deviance(count, mean)) / jnp.sqrt(scale), 0)
