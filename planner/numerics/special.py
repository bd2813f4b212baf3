"""Beta and gamma tails and quantiles. JAX has no such quantiles, and its `betainc` loses digits at large n."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from planner.base.values import Number
from planner.numerics.roots import find_root
from planner.numerics.saddle import binomial_deviance, stirling_error

# Beta(a, b) times b is Gamma(a) to within a/b, far below rounding at this b.
HUGE_SHAPE = 1e32
# A continued fraction ends once a term changes it by less than this share, which is some ten units of rounding.
_SETTLED = 2e-15
_MOST_TERMS = 1_000_000
# exp() of a number much past this leaves the range of a float64.
_LARGEST_LOGIT = 700.0
# After a step of Halley's method this small, the error that is left is about its cube.
_LAST_STEP = 1e-5
# The bits of a float64 below its exponent, and the last power of atanh's series that can change them.
_FRACTION_BITS = 52
_LAST_POWER = 21


def _fraction(a: jax.Array, b: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array:
    """The continued fraction of DiDonato and Morris (1992), which takes x and y = 1 − x apart, by Lentz's method."""
    gap = a * y - b * x + 1

    def step(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        m, value, c, d, _ = state
        odd = a + 2 * m - 1
        shared = m * (b - m) * x / odd
        numerator = (a + m - 1) * (a + b + m - 1) * x * shared / odd
        denominator = m + shared + (a + m) * (gap + m * (1 + y)) / (odd + 2)
        d = 1 / (denominator + numerator * d)
        c = denominator + numerator / c
        return m + 1, value * c * d, c, d, jnp.abs(c * d - 1)

    first = a * gap / (a + 1)

    def unsettled(state: tuple[jax.Array, ...]) -> jax.Array:
        m, *_, change = state
        return jnp.any(change > _SETTLED) & (m < _MOST_TERMS)

    start: tuple[jax.Array, ...] = (jnp.asarray(1.0), first, first, jnp.zeros_like(first), jnp.ones_like(first))
    return jax.lax.while_loop(unsettled, step, start)[1]


def log_logit_density(a: Number, b: Number, x: Number, y: Number) -> jax.Array:
    """The log density of logit X, for X ~ Beta(a, b), accurate at any size of the shapes.

    It is log(x^a·y^b/B(a, b)), where B is the beta function.

    Args:
        a: the first shape.
        b: the second shape.
        x: the value of X, from 0 to 1.
        y: 1 − x. It is given apart so that it keeps its digits when x is near 1.

    Returns:
        The log density at logit x.

    Examples:
        >>> with jax.enable_x64():
        ...     density = jnp.exp(log_logit_density(2.0, 3.0, 0.5, 0.5))
        >>> round(float(density), 6)
        0.375
    """
    errors = stirling_error(jnp.stack(jnp.broadcast_arrays(a + b, a, b)))
    peak = jnp.log(a * b / (2 * math.pi * (a + b))) / 2 + errors[0] - errors[1] - errors[2]
    return peak - binomial_deviance(a, b, x, y)


def _log_tails(a: Number, b: Number, x: Number, y: Number) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The logs of P(X ≤ x), of P(X > x), and of the density of logit X."""
    a, b, x, y = jnp.broadcast_arrays(*(jnp.asarray(value, float) for value in (a, b, x, y)))
    density = log_logit_density(a, b, x, y)
    # The fraction converges fast only in the tail on the near side of (a + 1)/(a + b + 2). The other is what remains.
    left = (b + 1) * x < (a + 1) * y
    fraction = _fraction(jnp.where(left, a, b), jnp.where(left, b, a), jnp.where(left, x, y), jnp.where(left, y, x))
    near = jnp.minimum(density - jnp.log(fraction), 0)
    far = jnp.log1p(-jnp.exp(near))
    return jnp.where(left, near, far), jnp.where(left, far, near), density


def _with_empty_shapes(a: Number, b: Number, x: Number, y: Number) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`_log_tails`, where a shape of 0 puts all the mass at its end."""
    below, above, density = _log_tails(jnp.where(a <= 0, 1, a), jnp.where(b <= 0, 1, b), x, y)
    return (
        jnp.where(a <= 0, 0, jnp.where(b <= 0, -jnp.inf, below)),
        jnp.where(a <= 0, -jnp.inf, jnp.where(b <= 0, 0, above)),
        jnp.where((a <= 0) | (b <= 0), -jnp.inf, density),
    )


def beta_log_tails(a: Number, b: Number, logit: Number) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The logs of both tails of a beta distribution at a point that is given by its logit, and the log density there.

    The point is x = 1/(1 + exp(−logit)). The slope of log P(X ≤ x) in the logit is exp(density − below), which is
    what Newton's method needs.

    Args:
        a: the first shape. At 0, all the mass is at 0.
        b: the second shape. At 0, all the mass is at 1.
        logit: the logit of the point.

    Returns:
        Three logs: `below` of P(X ≤ x), `above` of P(X > x), and `density` as from `log_logit_density`.

    Examples:
        >>> with jax.enable_x64():
        ...     logs = beta_log_tails(2.0, 3.0, 0.0)
        >>> [round(math.exp(each), 6) for each in logs]
        [0.6875, 0.3125, 0.375]
    """
    return _with_empty_shapes(a, b, jax.nn.sigmoid(logit), jax.nn.sigmoid(jnp.negative(logit)))


def beta_tails(a: Number, b: Number, x: Number) -> tuple[jax.Array, jax.Array]:
    """Both tails of a beta distribution, each accurate even when it is tiny.

    The lower one is the regularised incomplete beta function Iₓ(a, b), by the continued fraction of DiDonato and
    Morris (1992). For a binomial count K of n trials, P(K ≥ k) is the lower tail of Beta(k, n − k + 1) at p.

    Args:
        a: the first shape. At 0, all the mass is at 0.
        b: the second shape. At 0, all the mass is at 1.
        x: the point, from 0 to 1.

    Returns:
        P(X ≤ x) and P(X > x), for X ~ Beta(a, b).

    Examples:
        The probabilities of at least 2 heads in 4 tosses, and of fewer:

        >>> with jax.enable_x64():
        ...     tails = beta_tails(2, 3, 0.5)
        >>> [round(float(tail), 6) for tail in tails]
        [0.6875, 0.3125]
    """
    below, above, _ = _with_empty_shapes(a, b, x, 1 - x)
    return jnp.exp(below), jnp.exp(above)


def gamma_tails(shape: Number, x: Number) -> tuple[jax.Array, jax.Array]:
    """Both tails of a gamma distribution of rate 1, each accurate even when it is tiny.

    The lower one is γ(shape, x)/Γ(shape). For a Poisson count K, P(K ≥ k) is the lower tail of Gamma(k, 1) at its mean.

    Args:
        shape: the shape. At 0, all the mass is at 0.
        x: the point. For another rate, multiply the point by that rate.

    Returns:
        P(X ≤ x) and P(X > x), for X ~ Gamma(shape, 1).

    Examples:
        The probabilities of some events and of none, where 3 are expected:

        >>> with jax.enable_x64():
        ...     tails = gamma_tails(1, 3.0)
        >>> [round(float(tail), 4) for tail in tails]
        [0.9502, 0.0498]
    """
    return beta_tails(shape, HUGE_SHAPE, jnp.clip(x / HUGE_SHAPE, 0, 1))


def _logit_quantile(a: jax.Array, b: jax.Array, tail: jax.Array) -> jax.Array:
    # The log of a beta distribution function is concave in logit x, so Newton's method cannot be led astray.
    def gap(t: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = jax.nn.sigmoid(t)
        y = jax.nn.sigmoid(-t)
        below, _, density = _log_tails(a, b, x, y)
        value = below - jnp.log(tail)
        slope = jnp.exp(density - below)
        # Near the root, Halley's correction for the bend triples the digits at each step, where Newton's doubles them.
        correction = value * (a * y - b * x - slope) / (2 * slope)
        return value, slope * (1 - jnp.where(jnp.abs(correction) < 0.5, correction, 0))

    # Start from the Cornish-Fisher expansion of logit X.
    z = ndtri(tail)
    variance = 1 / a + 1 / b
    skew = (1 / b**2 - 1 / a**2) / variance
    start = jnp.log(a / b) + (1 / b - 1 / a) / 2 + z * jnp.sqrt(variance) + skew * (z * z - 1) / 6
    return find_root(
        gap, -_LARGEST_LOGIT, _LARGEST_LOGIT, start, tolerance=_LAST_STEP * jnp.minimum(jnp.sqrt(variance), 1)
    )


def beta_logit_quantile(a: Number, b: Number, tail: Number, *, upper: Number = False) -> jax.Array:
    """The logit of a quantile of a beta distribution, which keeps its digits near 1 as well as near 0.

    It is log(x/(1 − x)) for the x of `beta_quantile`, so its exponential is a quantile of the odds.

    Args:
        a: the first shape. At 0, all the mass is at 0.
        b: the second shape. At 0, all the mass is at 1.
        tail: the probability below the point.
        upper: whether `tail` is the probability above the point instead, which keeps the digits of a small one.

    Returns:
        The logit, which is infinite where the quantile is 0 or 1.

    Examples:
        >>> with jax.enable_x64():
        ...     odds = jnp.exp(beta_logit_quantile(1, 1, 1e-20, upper=True))
        >>> f"{float(odds):.4g}"
        '1e+20'
    """
    safe_a = jnp.where(a <= 0, 1.0, a)
    safe_b = jnp.where(b <= 0, 1.0, b)
    first = jnp.where(upper, safe_b, safe_a)
    second = jnp.where(upper, safe_a, safe_b)
    logit = jnp.vectorize(_logit_quantile)(first, second, jnp.where(tail <= 0, 0.5, tail))
    logit = jnp.where(tail <= 0, -jnp.inf, logit)
    return jnp.where(a <= 0, -jnp.inf, jnp.where(b <= 0, jnp.inf, jnp.where(upper, -logit, logit)))


def beta_quantile(a: Number, b: Number, tail: Number, *, upper: Number = False) -> jax.Array:
    """A quantile of a beta distribution.

    It is the x at which P(X ≤ x) = tail, or with `upper` P(X > x) = tail, for X ~ Beta(a, b).

    Args:
        a: the first shape. At 0, all the mass is at 0.
        b: the second shape. At 0, all the mass is at 1.
        tail: the probability below the point.
        upper: whether `tail` is the probability above the point instead, which keeps the digits of a small one.

    Returns:
        The point, from 0 to 1.

    Examples:
        Clopper and Pearson's 95% limits for 3 cases among 20 subjects:

        >>> cases, n = 3, 20
        >>> with jax.enable_x64():
        ...     lower = beta_quantile(cases, n - cases + 1, 0.025)
        ...     upper = beta_quantile(cases + 1, n - cases, 0.025, upper=True)
        >>> round(float(lower), 4), round(float(upper), 4)
        (0.0321, 0.3789)
    """
    return jax.nn.sigmoid(beta_logit_quantile(a, b, tail, upper=upper))


def gamma_quantile(shape: Number, tail: Number, *, upper: Number = False) -> jax.Array:
    """A quantile of a gamma distribution of rate 1.

    It is the x at which P(X ≤ x) = tail, or with `upper` P(X > x) = tail, for X ~ Gamma(shape, 1).

    Args:
        shape: the shape. At 0, all the mass is at 0.
        tail: the probability below the point.
        upper: whether `tail` is the probability above the point instead, which keeps the digits of a small one.

    Returns:
        The point. For another rate, divide it by that rate.

    Examples:
        The exact upper 95% limit for a Poisson mean after no events, which is the "rule of three":

        >>> with jax.enable_x64():
        ...     limit = gamma_quantile(1, 0.05, upper=True)
        >>> round(float(limit), 4)
        2.9957
    """
    return HUGE_SHAPE * jnp.exp(beta_logit_quantile(shape, HUGE_SHAPE, tail, upper=upper))


@jax.custom_jvp
def vector_log(x: Number) -> jax.Array:
    """log(x) for a positive, finite and normal x. XLA's own takes one number at a time on a CPU, five times as long.

    With x = m·2^e and m between √½ and √2, it is e·log 2 + 2·atanh((m − 1)/(m + 1)), by the series.
    """
    bits = jax.lax.bitcast_convert_type(jnp.asarray(x, jnp.float64), jnp.int64)
    exponent = (bits - np.float64(np.sqrt(0.5)).view(np.int64)) >> _FRACTION_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << _FRACTION_BITS), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series: Number = 0.0
    for power in range(_LAST_POWER, 0, -2):
        series = 1 / power + series * (ratio * ratio)
    log: jax.Array = exponent.astype(jnp.int32) * np.log(2) + 2 * ratio * series
    return log


vector_log.defjvps(lambda change, _, x: change / x)


def normal_point(alpha: Number) -> jax.Array:
    """The critical value of a two-sided normal interval.

    It is z = −Φ⁻¹(α/2), the upper α/2 point of the standard normal distribution.

    Args:
        alpha: α, which is 1 minus the confidence level.

    Returns:
        z.

    Examples:
        >>> with jax.enable_x64():
        ...     z = normal_point(0.05)
        >>> round(float(z), 4)
        1.96
    """
    return -ndtri(alpha / 2)
