"""A thorough and a cursory search for events that are clumped.

The two searches of the training area meet the same plots, so their counts are no longer independent. Below, t are
present in the area a and x of them are seen, z are seen in the area A, and c is plot·dispersion.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp

from planner import intervals
from planner.contract import Count, Measure, Method, Model, Note, Number, Values
from planner.distributions import Binomial
from planner.numerics import find_root

from .. import proportions, references
from ..limits import Limits, as_pair
from ..visibility import training
from .gamma_poisson import Clumped, shape_in
from .parts import naive

COUNTS = (
    Count("survey_seen", lambda v: Clumped(v.survey_area * v.rate * v.p, shape_in(v.survey_area, v)), is_wide=True),
    Count("present", lambda v: Clumped(v.training_area * v.rate, shape_in(v.training_area, v))),
    Count("seen", lambda v: Binomial(v.present, v.p)),
)
# Roots are sought within this of the log of a first estimate.
_REACH = 40.0
# With no events the search starts from this many.
_TRACE = 1e-12
_ROOT_WORK = 20


def _as_unclumped(v: Values) -> Values:
    return v.replace(missed=v.present - v.seen, sighted=v.seen + v.survey_seen)


def _unbiased(v: Values) -> Number:
    return training.rate(_as_unclumped(v))


def _moments(v: Values) -> tuple[Number, Number]:
    """No bias, and the variance without clumping plus cλ²((1 − p)²/a + (1 − (1 − p)²)/(a + A))."""
    missed = (1 - v.p) ** 2
    of_plots = missed / v.training_area + (1 - missed) / training.whole_area(v)
    return 0.0, training.rate_moments(v)[1] + v.plot * v.dispersion * v.rate**2 * of_plots


def _variance(v: Values) -> Number:
    return _moments(v.replace(rate=_unbiased(v), p=jnp.nan_to_num(training.detection(_as_unclumped(v)))))[1]


def _likeliest_detection(v: Values, rate: Number) -> jax.Array:
    """The root in 0 to 1 of (x − tp)(1 + cλp) + (z − Aλp)(1 − p)."""
    spread = v.plot * v.dispersion * rate
    square = v.survey_area * rate - v.present * spread
    linear = v.present + v.survey_seen + v.survey_area * rate - v.seen * spread
    sighted = v.seen + v.survey_seen
    root = 2 * sighted / (linear + jnp.sqrt(jnp.maximum(linear**2 - 4 * square * sighted, 0)))
    return jnp.where(sighted > 0, jnp.minimum(root, 1), 0.0)


def _profile(v: Values, log_rate: Number) -> tuple[Number, Number]:
    """The profile log likelihood, and its slope in the log of the rate."""
    rate = jnp.exp(log_rate)
    at = v.replace(rate=rate, p=_likeliest_detection(v, rate))
    survey, present, seen = (count.distribution(at) for count in COUNTS)
    height = survey.log_kernel(v.survey_seen) + present.log_kernel(v.present) + seen.log_kernel(v.seen)
    pairs = ((survey, v.survey_seen), (present, v.present))
    return height, sum((count - own.rate) / (1 + own.rate / own.size) for own, count in pairs)


def _events(v: Values) -> Number:
    return v.present + v.survey_seen


def _log_mle(v: Values) -> jax.Array:
    start = jnp.log(_unbiased(v) + _TRACE / v.training_area)
    information = jnp.exp(2 * start) / _variance(v)
    root = find_root(lambda x: -_profile(v, x)[1] / information, start - _REACH, start + _REACH, start, tolerance=1e-9)
    return jnp.where(_events(v) > 0, root, start)


def _mle(v: Values) -> jax.Array:
    return jnp.where(_events(v) > 0, jnp.exp(_log_mle(v)), 0.0)


def _large_sample(v: Values) -> Number:
    """One over the information on λ. On the log of its mean, each area gives its squared mean over its variance."""
    survey, present = (count.distribution(v) for count in COUNTS[:2])
    of_survey, of_present = (own.rate / (1 + own.rate / own.size) for own in (survey, present))
    of_detection = present.rate * v.p
    # This is what is left of the survey's once the detection has been estimated too.
    through_p = of_survey * of_detection / (of_detection + (1 - v.p) * of_survey + _TRACE)
    variance: Number = v.rate**2 / (of_present + through_p + _TRACE)
    return variance


def _mle_variance(v: Values) -> Number:
    rate = _mle(v)
    return _large_sample(v.replace(rate=rate, p=_likeliest_detection(v, rate)))


def _rising_deviate(v: Values, centre: Number, log_rate: Number) -> tuple[Number, Number]:
    """The signed root of the likelihood-ratio statistic, and its slope."""
    height, slope = _profile(v, log_rate)
    root = jnp.sign(log_rate - centre) * jnp.sqrt(2 * jnp.maximum(_profile(v, centre)[0] - height, 0))
    return root, -slope / root


def _limits(v: Values, alpha: Number) -> Limits:
    centre = _log_mle(v)
    z = intervals.normal_point(alpha)

    def limit(sign: jax.Array) -> jax.Array:
        def gap(distance: jax.Array) -> tuple[Number, Number]:
            root, slope = _rising_deviate(v, centre, centre + sign * distance)
            return sign * root - z, slope

        start = z * jnp.sqrt(_variance(v)) / jnp.exp(centre)
        return jnp.exp(
            centre + sign * find_root(gap, 0, 2 * _REACH, jnp.where(start > 0, start, jnp.nan), tolerance=1e-9)
        )

    lower, upper = as_pair(jax.vmap(limit)(jnp.array([-1.0, 1.0])))
    return jnp.where(_events(v) > 0, lower, 0.0), upper


def _rate(model: Model, measure: Measure) -> Measure:
    methods = (
        Method(
            "area-weighted",
            "as without clumping; unbiased, but less precise",
            _unbiased,
            _variance,
            moments=_moments,
            title="unbiased",
        ),
        Method("mle", "maximum likelihood", _mle, _mle_variance, work=_ROOT_WORK, title="maximum likelihood"),
        replace(intervals.wald(_mle, _mle_variance), work=_ROOT_WORK),
        Method(
            "likelihood-ratio",
            "inverts the likelihood-ratio test",
            limits=_limits,
            inverts=lambda v, rate: -_rising_deviate(v, _log_mle(v), jnp.log(rate))[0],
            work=3 * _ROOT_WORK,
            title="profile likelihood",
        ),
    )
    return replace(
        measure,
        methods=(*methods, *naive(model, measure, _as_unclumped)),
        large_sample=_large_sample,
        interval="likelihood-ratio",
        also_shown=("naive-score",),
    )


def _detection(model: Model, measure: Measure) -> Measure:
    def wilson(v: Values, alpha: Number) -> Limits:
        lower, upper = proportions.wilson(v.seen, v.present, alpha)
        return jnp.where(v.present > 0, lower, 0.0), jnp.where(v.present > 0, upper, 1.0)

    methods = (
        Method(
            "mle",
            "maximum likelihood",
            lambda v: jnp.where(_events(v) > 0, _likeliest_detection(v, _mle(v)), jnp.nan),
            notes=(Note("With no events, the data say nothing of detection.", lambda v: _events(v) == 0),),
            work=_ROOT_WORK,
            title="maximum likelihood",
        ),
        Method(
            "wilson",
            "Wilson's, from the training area alone",
            limits=wilson,
            title="Wilson score",
            references=(references.WILSON_1927,),
        ),
    )
    return replace(measure, methods=(*methods, *naive(model, measure, _as_unclumped)), also_shown=())


def clumped(model: Model) -> Model:
    """`visibility-training` once it has its `plot` and its `dispersion`."""
    rate, detection = model.measures
    return replace(model, counts=COUNTS, reduce=None, measures=(_rate(model, rate), _detection(model, detection)))
