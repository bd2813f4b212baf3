"""Cases over a set exposure in each of two groups. Below, a group has x cases in an exposure T."""

import jax
import jax.numpy as jnp

from planner import intervals
from planner.contract import COUNT, POSITIVE, Count, Example, Method, Model, Number, Values
from planner.distributions import Poisson

from .. import words
from ..limits import Limits
from . import conditional_binomial, measures
from .roots import invert, positive_root

# The search for a score limit goes at least this many standard errors past the estimate.
_REACH = 1e3


def difference(v: Values) -> jax.Array:
    """x1/T1 − x2/T2."""
    return v.cases1 / v.exposure1 - v.cases2 / v.exposure2


def difference_variance(v: Values) -> jax.Array:
    """x1/T1² + x2/T2²."""
    return v.cases1 / v.exposure1**2 + v.cases2 / v.exposure2**2


def score_test(v: Values, gap: Number) -> Number:
    """(estimate − δ)/se, with the variance at the likeliest rates that differ by δ."""
    gap = jnp.asarray(gap)
    exposure = v.exposure1 + v.exposure2
    cases = v.cases1 + v.cases2
    cases_at_smaller = jnp.where(gap > 0, v.cases2, v.cases1)
    smaller = positive_root(exposure, exposure * jnp.abs(gap) - cases, cases_at_smaller * jnp.abs(gap))
    rate1 = smaller + jnp.maximum(gap, 0)
    rate2 = smaller + jnp.maximum(-gap, 0)
    score = difference(v) - gap
    return jnp.where(score == 0, 0.0, score / jnp.sqrt(rate1 / v.exposure1 + rate2 / v.exposure2))


def score_limits(v: Values, alpha: Number) -> Limits:
    """The differences at which that statistic is ±z."""
    # One more case in each group keeps the scale of the search above 0.
    se = jnp.sqrt(difference_variance(v.replace(cases1=v.cases1 + 1, cases2=v.cases2 + 1)))
    reach = jnp.abs(difference(v)) + _REACH * se
    return invert(lambda gap: score_test(v, gap), difference(v), se, reach, alpha)


RATIO = measures.rate_ratio(
    conditional_binomial.methods(
        lambda v: v.cases1, lambda v: v.cases2, events="cases", scale=lambda v: v.exposure2 / v.exposure1
    ),
    estimator="mle",
    interval="score",
    also_shown=("log", "exact"),
)
UNBIASED = measures.with_moments(
    Method(
        "mle",
        "maximum likelihood; unbiased",
        estimate=difference,
        variance=difference_variance,
        title="maximum likelihood",
    ),
    lambda v: v.rate1 / v.exposure1 + v.rate2 / v.exposure2,
)
SCORE = Method(
    "score", "inverts the score test", limits=score_limits, work=40, inverts=score_test, ordered=True, title="Rao score"
)
DIFFERENCE = measures.rate_difference(
    (UNBIASED, intervals.wald(difference, difference_variance), SCORE),
    estimator="mle",
    interval="score",
    also_shown=("wald",),
)

EXPOSURES = measures.each_group("exposure", "person-time or other amount observed", POSITIVE)
CASES = measures.each_group("cases", "cases", COUNT)
COUNTS = (
    Count("cases1", lambda v: Poisson(v.exposure1 * v.rate1)),
    Count("cases2", lambda v: Poisson(v.exposure2 * v.rate2)),
)

MODEL = Model(
    name="two-poisson",
    summary="cases over a set exposure in each of two groups",
    words=words.TWO_POISSON,
    groups=(("exposure1", "exposure2"),),
    family=measures.FAMILY,
    design=EXPOSURES,
    truth=measures.RATES,
    alternatives=measures.RATE_EFFECTS,
    data=(EXPOSURES[0], CASES[0], EXPOSURES[1], CASES[1]),
    counts=COUNTS,
    measures=(RATIO, DIFFERENCE),
    priors=measures.SCALE_FREE,
    prices={"exposure1": 1, "exposure2": 1},
    example=Example(
        data={"exposure1": 54308, "cases1": 30, "exposure2": 51477, "cases2": 60},
        design={"exposure1": 20000, "exposure2": 20000},
        truth={"rate1": 0.0006, "rate2": 0.0012},
    ),
)
