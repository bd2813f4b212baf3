"""Limits for a binomial proportion, which several models share. The counts may be fractional."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from planner.contract import Number
from planner.intervals import normal_point, tail_deviate
from planner.numerics import beta_log_tails, beta_logit_quantile, beta_quantile, find_root, first_whole

from .limits import IS_UPPER, Limits, as_pair

# A search for a logit stops here, a little short of where its exponential overflows.
_FARTHEST_LOGIT = 700.0


def wilson_at(cases: jax.Array, n: jax.Array, z: Number) -> tuple[jax.Array, jax.Array]:
    """`wilson` at a normal point z, which a design may have scaled, even to 0."""
    larger = cases + z**2 / 2 + z * jnp.sqrt(cases * (n - cases) / n + z**2 / 4)
    # The roots multiply to cases²/(n(n + z²)), which gives the lower one without cancellation.
    lower = cases**2 / (n * jnp.where(larger == 0, 1.0, larger))
    upper = jnp.where(cases == n, 1.0, larger / (n + z**2))
    return lower, upper


def wilson(cases: jax.Array, n: jax.Array, alpha: Number) -> tuple[jax.Array, jax.Array]:
    """The roots in p of (cases − np)² = z²np(1 − p). Wilson (1927)."""
    return wilson_at(cases, n, normal_point(alpha))


def clopper_pearson(cases: jax.Array, n: jax.Array, alpha: Number) -> Limits:
    """The values of p at which each binomial tail holds α/2. Clopper and Pearson (1934).

    With x cases, they are the lower α/2 point of Beta(x, n − x + 1) and the upper one of Beta(x + 1, n − x).
    """
    return as_pair(beta_quantile(cases + IS_UPPER, n - cases + ~IS_UPPER, alpha / 2, upper=IS_UPPER))


def binomial_deviate(cases: Number, noncases: Number, logit: Number, own_share: float = 1.0) -> Number:
    """The two exact tests of a p with this logit, as a normal deviate. Each counts `own_share` of the count seen."""
    beyond = jnp.array([0.0, 1.0])
    # With x cases, these are P(X ≥ x) and P(X ≥ x + 1), and then P(X < x) and P(X < x + 1).
    at_least, fewer, _ = map(jnp.exp, beta_log_tails(cases + beyond, noncases + 1 - beyond, logit))
    shares = jnp.array([own_share, 1 - own_share])
    return tail_deviate(at_least @ shares, fewer[::-1] @ shares)


def jeffreys(cases: jax.Array, n: jax.Array, alpha: Number) -> Limits:
    """The α/2 tails of Beta(cases + ½, n − cases + ½), but 0 with no cases and 1 with all."""
    lower, upper = as_pair(beta_quantile(cases + 0.5, n - cases + 0.5, alpha / 2, upper=IS_UPPER))
    return jnp.where(cases == 0, 0.0, lower), jnp.where(cases == n, 1.0, upper)


def _mid_p_lower(cases: jax.Array, noncases: jax.Array, alpha: Number) -> jax.Array:
    """The logit of the lower `mid_p` limit."""
    # With no cases the limit is known, but the search still runs, and needs a problem that it can solve.
    some_cases = jnp.where(cases == 0, 1.0, cases)
    beyond = jnp.array([0.0, 1.0])

    def gap_and_slope(logit: Number) -> tuple[Number, Number]:
        # P(X ≥ x) and P(X ≥ x + 1), whose mean is the mid-p tail.
        tails, _, slopes = beta_log_tails(some_cases + beyond, noncases + 1 - beyond, logit)
        total = jnp.logaddexp(*as_pair(tails))
        return total - jnp.log(alpha), jnp.exp(slopes - total).sum()

    # The search starts at the Wald limit for the logit, with 0.5 added to each count.
    a = some_cases + 0.5
    b = noncases + 0.5
    start = jnp.log(a / b) - normal_point(alpha) * jnp.sqrt(1 / a + 1 / b)
    root = find_root(gap_and_slope, -_FARTHEST_LOGIT, _FARTHEST_LOGIT, start, tolerance=1e-9)
    return jnp.where(cases == 0, -jnp.inf, root)


def _blaker_lower(cases: jax.Array, noncases: jax.Array, alpha: Number) -> jax.Array:
    """The logit of the lower `blaker` limit.

    Below the Clopper-Pearson limit every p is rejected, and from there the p-value is U + F(k − 1).
    Here U = P(X ≥ x), F is the distribution function, and k is the first count with F(k) > α/2 at that limit. The
    sum starts at α or less, falls, then rises, so it crosses α once; and where U overtakes F(k), the p-value jumps
    to 2U > α. The earlier of the two is the outermost accepted p, whatever gaps lie further in.
    """
    some_cases = jnp.where(cases == 0, 1.0, cases)
    n = some_cases + noncases
    # The limit lies between Clopper and Pearson's and the estimate, whose logit a quarter of a noncase keeps finite.
    low = beta_logit_quantile(some_cases, noncases + 1, alpha / 2)
    high = jnp.log(some_cases / jnp.maximum(noncases, 0.25))

    def tail_exceeds_level(count: Number) -> Number:
        _, log_at_most, _ = beta_log_tails(count + 1, n - count, low)
        return log_at_most > jnp.log(alpha / 2)

    k = first_whole(tail_exceeds_level, 0, jnp.ceil(some_cases) - 1)
    counts = jnp.stack([some_cases, k, k + 1])

    def gap_and_slope(logit: Number) -> tuple[Number, Number]:
        # On the log scale, at_least[0] is U, fewer[1] is F(k − 1) and fewer[2] is F(k).
        at_least, fewer, slopes = map(jnp.asarray, beta_log_tails(counts, n - counts + 1, logit))
        p_value = jnp.logaddexp(at_least[0], fewer[1])
        crossing = p_value - jnp.log(alpha)
        jump = at_least[0] - fewer[2]
        # How fast each of the two terms of `crossing` changes with the logit, and then each of the two of `jump`.
        rates = jnp.exp(slopes[jnp.array([0, 1, 0, 2])] - jnp.stack([p_value, p_value, at_least[0], fewer[2]]))
        return jnp.maximum(crossing, jump), jnp.where(crossing > jump, rates[0] - rates[1], rates[2] + rates[3])

    root = find_root(gap_and_slope, low, jnp.maximum(high, low), low, tolerance=1e-11)
    return jnp.where(cases == 0, -jnp.inf, root)


def _both_logits(
    lower: Callable[[jax.Array, jax.Array, Number], jax.Array], cases: Number, noncases: Number, alpha: Number
) -> jax.Array:
    """The logits of both limits. The upper is the mirror image of the `lower` limit for the noncases."""
    counts = jnp.stack([cases, noncases])
    return jnp.array([1, -1]) * jax.vmap(lower, in_axes=(0, 0, None))(counts, counts[::-1], alpha)


def mid_p_logits(cases: Number, noncases: Number, alpha: Number) -> jax.Array:
    """The logits of the two `mid_p` limits."""
    return _both_logits(_mid_p_lower, cases, noncases, alpha)


def mid_p(cases: jax.Array, n: jax.Array, alpha: Number) -> Limits:
    """The values of p at which each tail, with half the probability of the count seen, holds α/2."""
    return as_pair(jax.nn.sigmoid(mid_p_logits(cases, n - cases, alpha)))


def blaker(cases: jax.Array, n: jax.Array, alpha: Number) -> Limits:
    """The outermost p at which the smaller tail, plus the largest opposite tail not above it, exceeds α."""
    return as_pair(jax.nn.sigmoid(_both_logits(_blaker_lower, cases, n - cases, alpha)))


def at_least_once(p: Number, tries: Number) -> jax.Array:
    """1 − (1 − p)^tries, with its digits at a small p and finite derivatives at 1."""
    return jnp.where(p < 1, -jnp.expm1(tries * jnp.log1p(-jnp.where(p < 1, p, 0))), 1.0)
