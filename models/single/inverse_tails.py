"""Limits for the odds (1 − p)/p from the exact tails of the noncases that come before a set number of cases.

With x cases, P(Y ≤ y) is the probability that Beta(x, y + 1) is under p. Every search is for the log of the odds.
"""

import jax
import jax.numpy as jnp

from planner import intervals
from planner.contract import Number, Values
from planner.numerics import beta_log_tails, beta_logit_quantile, find_root, first_whole

from ..limits import IS_UPPER, Limits, as_pair

# For each limit, the way in which the count seen is extreme there: too many at the lower, too few at the upper.
_OUTWARDS = (1, -1)
# No count that is summed or seen is larger than this.
_LARGEST_COUNT = 2.0**52
# A search for the log of the odds stops here, a little short of where its exponential overflows.
_FARTHEST = 700.0
_TOLERANCE = 1e-12
_OVERLAP = 1e-10


def _exact_logs(v: Values, alpha: Number) -> jax.Array:
    # The odds fall as p rises, so their upper limit comes from the lower limit of p.
    return jnp.negative(beta_logit_quantile(v.cases, v.noncases + IS_UPPER, alpha / 2, upper=~IS_UPPER))


def exact_odds_limits(v: Values, alpha: Number) -> Limits:
    """(1 − p)/p at the upper α/2 point of Beta(x, y) and at the lower one of Beta(x, y + 1)."""
    return as_pair(jnp.exp(_exact_logs(v, alpha)))


def exact_odds_test(v: Values, odds: Number, own_share: float = 1.0) -> Number:
    """The two exact tests of (1 − p)/p, as a normal deviate. Each counts `own_share` of the outcome seen."""
    as_few, as_many, _ = map(jnp.exp, beta_log_tails(v.cases, v.noncases + jnp.array([1.0, 0.0]), -jnp.log(odds)))
    shares = jnp.array([own_share, 1 - own_share])
    return intervals.tail_deviate(as_many[::-1] @ shares, as_few @ shares)


def _log_tails(cases: Number, counts: Number, way: Number, log_odds: Number) -> tuple[jax.Array, jax.Array]:
    """The logs of P(Y ≥ count), or where `way` is −1 of P(Y ≤ count), and the logs of how fast they change."""
    shape = jnp.maximum(counts + (way < 0), 0)
    as_few, as_many, slopes = map(jnp.asarray, beta_log_tails(cases, shape, jnp.negative(log_odds)))
    return jnp.where(way > 0, as_many, as_few), slopes


def mid_p_odds_limits(v: Values, alpha: Number) -> Limits:
    """The odds at which each tail, with half the probability of the count seen, holds α/2."""

    def limit(way: jax.Array, exact: jax.Array) -> jax.Array:
        # With no noncases the lower limit is 0, but its search still runs, and needs a problem that it can solve.
        seen = jnp.where(way > 0, jnp.maximum(v.noncases, 1), v.noncases)

        def gap_and_slope(inwards: jax.Array) -> tuple[Number, Number]:
            tails, slopes = _log_tails(v.cases, seen + way * jnp.array([0.0, 1.0]), way, way * inwards)
            total = jnp.logaddexp(*as_pair(tails))
            return total - jnp.log(alpha), jnp.exp(slopes - total).sum()

        start = jnp.where(jnp.isfinite(exact), way * exact, 0.0)
        root = way * find_root(gap_and_slope, -_FARTHEST, _FARTHEST, start, tolerance=_TOLERANCE)
        return jnp.where(jnp.isfinite(exact), root, exact)

    return as_pair(jnp.exp(jax.vmap(limit)(jnp.array(_OUTWARDS, float), _exact_logs(v, alpha))))


def blaker_odds_limits(v: Values, alpha: Number) -> Limits:
    """The outermost odds at which the smaller tail, plus the largest opposite tail not above it, exceeds α.

    The argument is that of `proportions.blaker`. From the exact limit inwards, the p-value is the count's own tail and
    the opposite one that held at most α/2 there, until it crosses α or the next opposite tail is overtaken.
    """

    def limit(way: jax.Array, exact: jax.Array) -> jax.Array:
        start = jnp.where(jnp.isfinite(exact), exact, 0.0)

        def is_small(steps: Number) -> Number:
            return _log_tails(v.cases, v.noncases - way * steps, -way, start)[0] <= jnp.log(alpha / 2)

        # By Markov's inequality, a count of 2/α times the mean is far enough.
        farthest = jnp.minimum(jnp.ceil(2 * v.cases * jnp.exp(start) / alpha), _LARGEST_COUNT)
        opposite = v.noncases - way * first_whole(is_small, 1, jnp.where(way > 0, v.noncases, farthest) + 1)
        counts = jnp.stack([v.noncases, opposite, opposite + way])
        ways = way * jnp.array([1, -1, -1])

        def gap_and_slope(inwards: jax.Array) -> tuple[Number, Number]:
            (own, small, larger), slopes = _log_tails(v.cases, counts, ways, way * inwards)
            p_value = jnp.logaddexp(own, small)
            crossing = p_value - jnp.log(alpha)
            jump = own - larger
            rates = jnp.exp(slopes[jnp.array([0, 1, 0, 2])] - jnp.stack([p_value, p_value, own, larger]))
            return jnp.maximum(crossing, jump), jnp.where(crossing > jump, rates[0] - rates[1], rates[2] + rates[3])

        root = find_root(gap_and_slope, way * start, _FARTHEST, way * start, tolerance=_TOLERANCE)
        # At a jump this limit is also another count's. Rounding must not leave a sliver that neither covers.
        return jnp.where(jnp.isfinite(exact), way * (root - _OVERLAP), exact)

    return as_pair(jnp.exp(jax.vmap(limit)(jnp.array(_OUTWARDS, float), _exact_logs(v, alpha))))
