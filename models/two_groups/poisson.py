"""Cases over a set exposure in each of two groups. Below, a group has x cases in an exposure T."""

import jax.numpy as jnp

from planner import intervals
from planner.contract import COUNT, POSITIVE, Count, Example, Method, Model, Number, Values
from planner.distributions import Poisson

from . import conditional, measures
from .contrasts import Limits
from .score import invert


def difference(v: Values) -> Number:
    """x1/T1 − x2/T2."""
    return v.cases1 / v.exposure1 - v.cases2 / v.exposure2


def difference_variance(v: Values) -> Number:
    """x1/T1² + x2/T2²."""
    return v.cases1 / v.exposure1**2 + v.cases2 / v.exposure2**2


def score_test(v: Values, gap: Number) -> Number:
    """(estimate − δ)/se, with the variance at the likeliest rates that differ by δ."""
    exposure, cases = v.exposure1 + v.exposure2, v.cases1 + v.cases2
    linear, constant = exposure * jnp.abs(gap) - cases, jnp.where(gap > 0, v.cases2, v.cases1) * jnp.abs(gap)
    root = jnp.sqrt(linear**2 + 4 * exposure * constant)
    smaller = jnp.where(linear > 0, 2 * constant / (linear + root), (root - linear) / (2 * exposure))
    rates = smaller + jnp.maximum(gap, 0), smaller + jnp.maximum(-gap, 0)
    score = difference(v) - gap
    return jnp.where(score == 0, 0.0, score / jnp.sqrt(rates[0] / v.exposure1 + rates[1] / v.exposure2))


def score_limits(v: Values, alpha: Number) -> Limits:
    """The differences at which that statistic is ±z."""
    se = jnp.sqrt(difference_variance(v.replace(cases1=v.cases1 + 1, cases2=v.cases2 + 1)))
    lower, upper = invert(lambda gap: score_test(v, gap), difference(v), se, jnp.abs(difference(v)) + 1e3 * se, alpha)
    return lower, upper


RATIO = measures.rate_ratio(
    conditional.binomial_methods(lambda v: v.cases1, lambda v: v.cases2, lambda v: v.exposure2 / v.exposure1, "cases"),
    "mle",
    "score",
    ("log", "exact"),
)
UNBIASED = measures.with_moments(
    Method("mle", "maximum likelihood; unbiased", estimate=difference, variance=difference_variance),
    lambda v: v.rate1 / v.exposure1 + v.rate2 / v.exposure2,
)
SCORE = Method("score", "inverts the score test", limits=score_limits, work=40, inverts=score_test, ordered=True)
DIFFERENCE = measures.rate_difference(
    (UNBIASED, intervals.wald(difference, difference_variance), SCORE), "mle", "score", ("wald",)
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
    family=measures.FAMILY,
    source=measures.SOURCE,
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
