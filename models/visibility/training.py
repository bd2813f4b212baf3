"""A thorough and a cursory search of a training area, and the cursory one alone of a survey area.

J. D. Stamey, D. M. Young and M. Cecchini, "A double-sampling approach for maximum likelihood estimation for a
Poisson rate parameter with visibility-biased data". Below, a and A are the two areas, u = t − x is the number that
the cursory search missed in the training area, and s = x + z is the number that it sighted in both.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from planner import intervals
from planner.contract import (
    COUNT,
    NON_NEGATIVE,
    POSITIVE,
    Count,
    Example,
    Method,
    Model,
    Note,
    Number,
    Rule,
    Values,
    Variable,
)
from planner.distributions import Poisson
from planner.numerics import find_root, gamma_quantile, with_slope

from .. import proportions, references, words
from ..limits import IS_UPPER, Interval, Limits, as_pair
from . import search

# A count too small to change a result, which stands in for 0 in the search for score limits.
_TRACE = 1e-30
# That search runs between these places, which reach far enough for the trace to tell.
_NEAREST_PLACE = -100.0
_FARTHEST_PLACE = 200.0
# Added to the counts, this keeps its first guess finite when there are no events.
_GUESS_COUNT = 1e-3


def whole_area(v: Values) -> jax.Array:
    """a + A."""
    return v.training_area + v.survey_area


def rate(v: Values) -> jax.Array:
    """λ̂ = u/a + s/(a + A)."""
    return v.missed / v.training_area + v.sighted / whole_area(v)


def rate_variance(v: Values) -> jax.Array:
    """u/a² + s/(a + A)², which is λ(a + A(1 − p))/(a(a + A)) at the estimates."""
    return v.missed / v.training_area**2 + v.sighted / whole_area(v) ** 2


def rate_moments(v: Values) -> tuple[Number, Number]:
    """No bias, and the variance λ(1 − p)/a + λp/(a + A)."""
    return 0.0, v.rate * ((1 - v.p) / v.training_area + v.p / whole_area(v))


def rate_score_limits(v: Values, alpha: Number) -> Limits:
    """The score limits, by one search on the Lagrange multiplier and no inner maximisation.

    Given the rate, the likeliest means are u/(1 + m) and s/(1 + rm) for some m above −1, where r = a/(a + A).
    The statistic there is m²·(u/(1 + m) + r²s/(1 + rm)), which is nearly a power of |m| on each side of 0.
    """
    share = v.training_area / whole_area(v)
    z_squared = intervals.normal_point(alpha) ** 2
    # With none missed, the upper limit lies at m = −1, where that mean is free. A trace of one leads there smoothly.
    missed = v.missed + _TRACE

    def means(place: Number, upper: Number) -> tuple[jax.Array, jax.Array, jax.Array]:
        """|m| and the two means. The place is log m for the lower limit, and logit(−m) for the upper one."""
        growth = jnp.exp(place)
        size = jnp.where(upper, growth / (1 + growth), growth)
        one_plus_m = jnp.where(upper, 1 / (1 + growth), 1 + growth)
        return size, missed / one_plus_m, v.sighted / (1 - share + share * one_plus_m)

    def limit(upper: Number) -> Number:
        def gap(place: Number) -> Number:
            size, mean_missed, mean_sighted = means(place, upper)
            return jnp.log(size**2 * (mean_missed + share**2 * mean_sighted) / z_squared) / 2

        guess = jnp.log(z_squared / (v.missed + share**2 * v.sighted + _GUESS_COUNT)) / 2
        place = find_root(with_slope(gap), _NEAREST_PLACE, _FARTHEST_PLACE, guess, tolerance=1e-8)
        _, mean_missed, mean_sighted = means(place, upper)
        return (mean_missed + share * mean_sighted) / v.training_area

    lower, upper = as_pair(jax.vmap(limit)(IS_UPPER))
    return jnp.where(no_events(v), 0.0, lower), upper


def rate_gamma_limits(v: Values, alpha: Number) -> Limits:
    """Fay and Feuer's (1997) limits for a weighted sum of Poisson counts. The upper adds one event at weight 1/a."""
    added = jnp.asarray(IS_UPPER)
    mean = rate(v) + added / v.training_area
    variance = rate_variance(v) + added / v.training_area**2
    scale = jnp.where(mean > 0, variance / mean, 1)
    return as_pair(scale * gamma_quantile(mean / scale, alpha / 2, upper=IS_UPPER))


def detection(v: Values) -> jax.Array:
    """p̂ = s/((a + A)λ̂)."""
    sighted = v.sighted * v.training_area
    return sighted / (sighted + v.missed * whole_area(v))


def detection_variance(v: Values) -> jax.Array:
    """p(1 − p)(a + Ap)/(a(a + A)λ) at the estimates."""
    p = detection(v)
    return p * (1 - p) * (v.training_area + v.survey_area * p) / (v.training_area * whole_area(v) * rate(v))


def from_binomial(limits: Callable[[jax.Array, jax.Array, Number], Limits]) -> Interval:
    """Limits for p from those for π: given s + u, s is binomial with π = (a + A)p/(a + Ap)."""

    def transformed(v: Values, alpha: Number) -> Limits:
        events = v.sighted + v.missed
        share = jnp.where(events == 0, jnp.array([0.0, 1.0]), jnp.stack(limits(v.sighted, events, alpha)))
        return as_pair(v.training_area * share / (v.training_area + v.survey_area * (1 - share)))

    return transformed


def no_events(v: Values) -> jax.Array:
    """Whether nothing was found at all."""
    return v.missed + v.sighted == 0


NO_LOG = (Note("Undefined: with no events the estimate is 0, which has no logarithm.", no_events),)
NOTHING_TO_DETECT = (Note("With no events, the data say nothing of detection.", no_events),)

RATE = search.rate(
    methods=(
        Method(
            "mle",
            "maximum likelihood; unbiased",
            estimate=rate,
            variance=rate_variance,
            moments=rate_moments,
            title="maximum likelihood",
        ),
        intervals.wald(rate, rate_variance),
        intervals.log(rate, rate_variance, notes=NO_LOG),
        Method("score", "inverts the score test", limits=rate_score_limits, work=20, ordered=True, title="Rao score"),
        intervals.likelihood_ratio(rate),
        Method(
            "gamma",
            "Fay and Feuer's, for a weighted sum of counts",
            limits=rate_gamma_limits,
            work=200,
            title="Fay-Feuer gamma",
            references=(references.FAY_FEUER_1997,),
        ),
    ),
    estimator="mle",
    interval="score",
    also_shown=("wald",),
)
DETECTION = search.detection(
    methods=(
        Method(
            "mle",
            "maximum likelihood",
            estimate=detection,
            variance=detection_variance,
            notes=NOTHING_TO_DETECT,
            title="maximum likelihood",
        ),
        intervals.wald(detection, detection_variance, notes=NOTHING_TO_DETECT),
        Method(
            "wilson",
            "Wilson's, given the total",
            limits=from_binomial(proportions.wilson),
            notes=NOTHING_TO_DETECT,
            title="conditional Wilson score",
            references=(references.WILSON_1927,),
        ),
        Method(
            "exact",
            "Clopper and Pearson's, given the total",
            limits=from_binomial(proportions.clopper_pearson),
            notes=NOTHING_TO_DETECT,
            guaranteed=True,
            work=200,
            title="conditional Clopper-Pearson exact",
            references=(references.CLOPPER_PEARSON_1934,),
        ),
        intervals.score(detection),
        intervals.likelihood_ratio(detection),
    ),
    estimator="mle",
    interval="wilson",
    also_shown=("wald",),
)

TRAINING = "area that both searches cover"
SURVEY_AREA = Variable("survey_area", "area that only the cursory search covers", NON_NEGATIVE, symbol="A")

MODEL = Model(
    name="visibility-training",
    summary="a cursory search, corrected by a thorough search of part of the area",
    words=words.VISIBILITY_TRAINING,
    family=search.FAMILY,
    design=(Variable("training_area", TRAINING, POSITIVE, symbol="a"), SURVEY_AREA),
    truth=search.TRUTH,
    data=(
        Variable("training_area", TRAINING, NON_NEGATIVE, symbol="a"),
        SURVEY_AREA,
        Variable("present", "events that the thorough search found in the training area", COUNT, symbol="t"),
        Variable("seen", "of those, how many the cursory search saw", COUNT, symbol="x", at_most="present"),
        search.SURVEY_SEEN,
    ),
    rules=(
        Rule(("training_area", "survey_area"), lambda v: whole_area(v) > 0, "some area must be searched"),
        Rule(
            ("training_area", "present"),
            lambda v: (v.training_area > 0) | (v.present == 0),
            "an area of 0 cannot hold events",
        ),
        Rule(
            ("survey_area", "survey_seen"),
            lambda v: (v.survey_area > 0) | (v.survey_seen == 0),
            "an area of 0 cannot hold events",
        ),
    ),
    reduce=lambda v: {"missed": v.present - v.seen, "sighted": v.seen + v.survey_seen},
    counts=(
        Count("missed", lambda v: Poisson(v.training_area * v.rate * (1 - v.p))),
        Count("sighted", lambda v: Poisson(whole_area(v) * v.rate * v.p)),
    ),
    measures=(RATE, DETECTION),
    priors=search.PRIORS,
    prices={"training_area": 1, "survey_area": 1},
    unidentified=Note(
        "With no training area, the data identify only the product of rate and p.", lambda v: v.training_area == 0
    ),
    pools=True,
    example=Example(
        data={"training_area": 0.5, "survey_area": 4.3, "present": 11, "seen": 7, "survey_seen": 21},
        design={"training_area": 1, "survey_area": 2.5},
        truth={"rate": 20, "p": 0.4},
    ),
)
