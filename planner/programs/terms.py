"""A site's log probability as a sum of products, each of a factor from the data and a factor from the parameters.

The data's factors can then be added up over a unit's entries once, before any search begins. The usual families are
written out, as NumPyro's own forms clamp a probability, lose digits, or have derivatives that are slow.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from numpyro.distributions import discrete

from planner.base.values import Number
from planner.distributions.base import log_choose
from planner.distributions.mixture import LEAST_LOG
from planner.numerics.saddle import stirling_error
from planner.numerics.special import vector_log

Term = tuple[Number, Number]

_BINOMIAL = (dist.BinomialProbs, dist.BernoulliProbs)
_BY_LOGITS = (dist.BinomialLogits, dist.BernoulliLogits)
_NEGATIVE_BINOMIAL = (
    dist.GammaPoisson,
    dist.NegativeBinomial2,
    dist.NegativeBinomialProbs,
    dist.NegativeBinomialLogits,
)
ZERO_INFLATED = (discrete.ZeroInflatedProbs, discrete.ZeroInflatedLogits, dist.ZeroInflatedPoisson)
_MULTINOMIAL = (dist.MultinomialProbs, dist.MultinomialLogits)
# A probability may pass its ends by this much, and shares may miss a sum of 1 by the second.
_ROUNDING = 1e-12
_ROUNDED_SHARES = 1e-6
# The series for the digamma function is accurate from here on. Its terms are B₂ₖ/(2k), from the highest power of 1/x².
_SHIFT = 10
_DIGAMMA_SERIES = np.array([1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12, 0])
# A concentration is kept between these.
_SIZES = (1e-100, 1e100)


def _log(value: Number) -> jax.Array:
    return jnp.where(value > 0, jnp.log(jnp.where(value > 0, value, 1)), LEAST_LOG)


def _log_of_rest(share: Number) -> jax.Array:
    return jnp.where(share < 1, jnp.log1p(-jnp.where(share < 1, share, 0)), LEAST_LOG)


def _where_possible(is_possible: Number, log: Number) -> jax.Array:
    return jnp.where(jnp.logical_and(is_possible, log > LEAST_LOG), log, LEAST_LOG)


@jax.custom_jvp
def _softplus(logits: jax.Array) -> jax.Array:
    """JAX's own takes its logarithms one at a time, and an exponential more for each derivative."""
    return jnp.maximum(logits, 0) + vector_log(1 + jnp.exp(-jnp.abs(logits)))


@jax.custom_jvp
def _logistic(logits: jax.Array) -> jax.Array:
    odds = jnp.exp(-jnp.abs(logits))
    return jnp.where(logits > 0, 1, odds) / (1 + odds)


_softplus.defjvps(lambda tangent, _, logits: tangent * _logistic(logits))
_logistic.defjvps(lambda tangent, share, _: tangent * (share * (1 - share)))


def _stirling_slope(x: jax.Array) -> jax.Array:
    """The derivative of Stirling's error, ψ(x + 1) − log x − 1/(2x), by the recurrence and then the series for ψ."""
    small = jnp.minimum(x, _SHIFT)
    raised = jnp.where(x < _SHIFT, x + _SHIFT, x)
    series = -jnp.polyval(_DIGAMMA_SERIES, raised**-2, unroll=len(_DIGAMMA_SERIES))
    between = (1 / (small[..., None] + np.arange(1, _SHIFT))).sum(axis=-1)
    return series + jnp.where(x < _SHIFT, jnp.log1p(_SHIFT / small) - between - 0.5 / small - 0.5 / (small + _SHIFT), 0)


_stirling_error = jax.custom_jvp(stirling_error)
_stirling_error.defjvps(lambda tangent, _, x: tangent * _stirling_slope(x))


def _log_rising(size: Number, count: Number) -> jax.Array:
    """The log of (1 + 1/size)···(1 + (count − 1)/size), which keeps its digits as the size grows."""
    size = jnp.clip(jnp.asarray(size, float), *_SIZES)
    stirling = _stirling_error(size + count) - _stirling_error(size)
    return jnp.asarray((size + count - 0.5) * jnp.log1p(count / size) - count + stirling)


def base_of(inflated: Any) -> Any:
    """The distribution to which zeros are added."""
    found = inflated.base_dist
    return found.base_dist if isinstance(found, dist.ExpandedDistribution) else found


def is_valid(own: Any) -> Any:
    """For each entry, whether a distribution's arguments are ones that it can have."""
    valid: Any = True
    if type(own) in ZERO_INFLATED:
        valid = is_valid(base_of(own))
    if type(own) in (dist.MultinomialProbs, dist.CategoricalProbs):
        return jnp.all(own.probs >= -_ROUNDING, axis=-1) & (jnp.abs(own.probs.sum(axis=-1) - 1) < _ROUNDED_SHARES)
    for name, allowed in own.arg_constraints.items():
        value = vars(own).get(name)
        if value is not None and not allowed.event_dim:
            # The ends themselves are let in, as a hidden state often makes a rate 0.
            valid &= value >= getattr(allowed, "lower_bound", -jnp.inf) - _ROUNDING
            valid &= value <= getattr(allowed, "upper_bound", jnp.inf) + _ROUNDING
    return valid


def _of_binomial(own: Any, count: jax.Array) -> list[Term]:
    trials = getattr(own, "total_count", None)
    if trials is None:
        trials = 1.0
        ways = _where_possible(count <= 1, 0.0)
    else:
        ways = _where_possible(count <= trials, log_choose(jnp.maximum(trials, count), count))
    if type(own) in _BY_LOGITS:
        logits = jnp.clip(jnp.asarray(own.logits, float), LEAST_LOG, -LEAST_LOG)
        return [(ways, 1.0), (count, logits), (-trials, _softplus(logits))]
    return [(ways, 1.0), (count, _log(own.probs)), (jnp.maximum(trials - count, 0), _log_of_rest(own.probs))]


def _of_beta_binomial(own: Any, count: jax.Array) -> list[Term]:
    """The binomial's terms, and one that tends to 0 as the concentration grows."""
    both = own.concentration1 + own.concentration0
    others = jnp.maximum(own.total_count - count, 0)
    stacked = jnp.stack(
        jnp.broadcast_arrays(own.concentration1, own.concentration0, both, count, others, count + others)
    )
    first, second, whole = _log_rising(stacked[:3], stacked[3:])
    binomial = dist.BinomialProbs(own.concentration1 / both, own.total_count, validate_args=False)
    return [*_of_binomial(binomial, count), (1.0, first + second - whole)]


def _of_negative_binomial(own: Any, count: jax.Array) -> list[Term]:
    """In a form that tends to Poisson's as the concentration grows."""
    size = own.concentration
    is_certain = ~jnp.isfinite(own.rate)
    odds = jnp.where(is_certain, 0, 1 / jnp.where(is_certain, 1, own.rate))
    spread = jnp.log1p(odds)
    rising = _log_rising(size, count)
    return [(-gammaln(count + 1), 1.0), (1.0, rising), (count, _log(size * odds) - spread), (-1.0, size * spread)]


def _of_family(own: Any, count: jax.Array) -> list[Term]:
    kind = type(own)
    if kind in (*_BINOMIAL, *_BY_LOGITS):
        return _of_binomial(own, count)
    if kind is dist.Poisson:
        return [(-gammaln(count + 1), 1.0), (count, _log(own.rate)), (-1.0, own.rate)]
    if kind in _NEGATIVE_BINOMIAL:
        return _of_negative_binomial(own, count)
    if kind in ZERO_INFLATED:
        drawn = _log_of_rest(own.gate) + added_up(_of_family(base_of(own), count))
        return [(1.0, jnp.where(count == 0, jnp.logaddexp(_log(own.gate), drawn), drawn))]
    if kind in _MULTINOMIAL:
        ways = gammaln(own.total_count + 1.0) - gammaln(count + 1).sum(axis=-1)
        is_whole = count.sum(axis=-1) == own.total_count
        return [(_where_possible(is_whole, ways), 1.0), (1.0, (count * _log(own.probs)).sum(axis=-1))]
    if kind is dist.BetaBinomial:
        return _of_beta_binomial(own, count)
    # Some distributions use the count as an index.
    return [(1.0, _where_possible(own.support(count), own.log_prob(count.astype(int))))]


def added_up(terms: list[Term]) -> jax.Array:
    """The log probability of each entry."""
    return jnp.asarray(sum(first * second for first, second in terms))


def log_below(own: Any, least: int) -> jax.Array:
    """The log probability of less than some count."""
    logs = [added_up(_of_family(own, jnp.asarray(float(count)))) for count in range(least)]
    return jax.nn.logsumexp(jnp.stack(logs), axis=0)


def terms_of(own: Any, value: Number, least: int = 0) -> list[Term]:
    """Those of a count, which may be truncated to some `least` value or more. What cannot happen has `LEAST_LOG`."""
    count = jnp.asarray(value, float)
    found = [*_of_family(own, count), (1.0, _where_possible(is_valid(own), 0.0))]
    if least:
        found.append((1.0, _where_possible(count >= least, -jnp.log(-jnp.expm1(log_below(own, least))))))
    return found
