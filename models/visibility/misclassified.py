"""`visibility-training` where the cursory search also reports events that are not there.

Below, a and A are the two areas. In the training area the cursory search misses u events, and makes c reports of which
a share w are true. It makes s reports in both areas together.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp

from planner import intervals
from planner.contract import COUNT, NON_NEGATIVE, POSITIVE, Count, Example, Method, Note, Number, Values, Variable
from planner.distributions import Poisson

from .. import words
from ..averages import likely_counts, mixed
from ..limits import Limits, profile_of_many_counts
from . import search, training
from .training import whole_area


def is_unchecked(v: Values) -> jax.Array:
    """Whether there were reports, but none in the training area."""
    return (v.seen + v.false_seen == 0) & (v.survey_seen > 0)


def _rate_and_variance(v: Values, added: float = 0) -> tuple[jax.Array, jax.Array]:
    """With so much added to each count of the training area: u/a + ws/(a + A), and its variance."""
    checked = v.seen + v.false_seen + 2 * added
    true_share = (v.seen + added) / jnp.where(checked > 0, checked, 1)
    missed = (v.missed + added) / v.training_area
    reports = (checked + v.survey_seen) / whole_area(v)
    # The number of reports in the training area is taken at its expected value, as the information has it.
    variance = (missed + reports * true_share * (1 - true_share)) / v.training_area
    variance += true_share**2 * reports / whole_area(v)
    return missed + true_share * reports, variance


def rate(v: Values) -> jax.Array:
    """λ̂."""
    return jnp.where(is_unchecked(v), jnp.nan, _rate_and_variance(v)[0])


def rate_variance(v: Values) -> jax.Array:
    """(u/a + w(1 − w)s/(a + A))/a + w²s/(a + A)²."""
    return jnp.where(is_unchecked(v), jnp.nan, _rate_and_variance(v)[1])


def rate_moments(v: Values) -> tuple[Number, Number]:
    """The exact bias and variance. Given c, the share that is true and the other counts are independent."""
    reports = v.rate * v.p + v.false_rate
    area = whole_area(v)
    true_share = v.rate * v.p / jnp.where(reports > 0, reports, 1)
    further = v.survey_area * reports
    checked, weights = likely_counts(Poisson(v.training_area * reports))
    # With no report in the training area, there is an estimate only if there is none elsewhere.
    weights *= jnp.where(checked == 0, jnp.exp(-further), 1)
    further = jnp.where(checked == 0, 0, further)
    seen = (checked + further) / area
    spread = further / area**2
    variance = true_share**2 * spread + (seen**2 + spread) * true_share * (1 - true_share) / jnp.maximum(checked, 1)
    return mixed(weights, true_share * (seen - reports), variance + v.rate * (1 - v.p) / v.training_area)


def chance_unchecked(v: Values) -> jax.Array:
    """The probability of `is_unchecked`."""
    reports = v.rate * v.p + v.false_rate
    return -jnp.exp(-v.training_area * reports) * jnp.expm1(-v.survey_area * reports)


def effective_limits(v: Values, alpha: Number) -> Limits:
    """The score limits of a Poisson count, in the area that would be as precise if it were searched thoroughly."""
    # A half in each count keeps a search from seeming perfect.
    smoothed, variance = _rate_and_variance(v, 0.5)
    area = smoothed / variance
    z = intervals.normal_point(alpha)
    count = jnp.where(is_unchecked(v), smoothed, rate(v)) * area
    larger = count + z**2 / 2 + z * jnp.sqrt(count + z**2 / 4)
    return count**2 / larger / area, larger / area


UNCHECKED = (
    Note(
        "There is no estimate: the cursory search reported nothing in the training area, so nothing shows how many "
        "of its reports are true. The likelihood-ratio interval allows for that.",
        is_unchecked,
    ),
)
RATE = search.rate(
    methods=(
        Method(
            "mle",
            "maximum likelihood",
            rate,
            rate_variance,
            moments=rate_moments,
            undefined=chance_unchecked,
            notes=UNCHECKED,
            title="maximum likelihood",
        ),
        intervals.wald(rate, rate_variance, notes=UNCHECKED),
        Method(
            "effective",
            "Poisson score limits at the effective area",
            limits=effective_limits,
            title="effective-area Poisson score",
        ),
        profile_of_many_counts(),
    ),
    estimator="mle",
    interval="effective",
    also_shown=("wald",),
)

_TRAINING = training.MODEL
MODEL = replace(
    _TRAINING,
    name="visibility-misclassified",
    summary="a cursory search that also reports false events, corrected by a thorough search of part of the area",
    words=words.VISIBILITY_MISCLASSIFIED,
    truth=(
        *search.TRUTH,
        Variable("false_rate", "false reports of the cursory search in a unit of area", NON_NEGATIVE),
    ),
    data=(
        Variable("training_area", training.TRAINING, POSITIVE, symbol="a"),
        *(variable for variable in _TRAINING.data if variable.name in ("survey_area", "present", "seen")),
        Variable("false_seen", "false reports of the cursory search in the training area", COUNT),
        replace(search.SURVEY_SEEN, meaning="reports of the cursory search in the survey area, true and false"),
    ),
    reduce=lambda v: {"missed": v.present - v.seen},
    counts=(
        Count("missed", lambda v: Poisson(v.training_area * v.rate * (1 - v.p))),
        Count("seen", lambda v: Poisson(v.training_area * v.rate * v.p)),
        Count("false_seen", lambda v: Poisson(v.training_area * v.false_rate)),
        Count("survey_seen", lambda v: Poisson(v.survey_area * (v.rate * v.p + v.false_rate))),
    ),
    measures=(RATE,),
    priors={**search.PRIORS, "false_rate": {"gamma": [0.5, 0]}},
    unidentified=None,
    example=Example(
        data={"training_area": 0.5, "survey_area": 4.3, "present": 11, "seen": 7, "false_seen": 2, "survey_seen": 29},
        design={"training_area": 1, "survey_area": 2},
        truth={"rate": 8, "p": 0.7, "false_rate": 1},
    ),
)
