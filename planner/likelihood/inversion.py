"""Score and likelihood-ratio limits from a model's declared likelihood."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from planner.base.values import Number, Values
from planner.contract import Measure, Model
from planner.likelihood.coordinates import Chart, supports
from planner.likelihood.outcome import at_expected_counts, distribution, log_likelihood
from planner.numerics.roots import find_root, with_slope

# Where a method finds the declarations that it belongs to. No variable can have these names.
MODEL = "(model)"
MEASURE = "(measure)"

# A point comes no closer to an end than exp(−33) of that end's size, which is some twenty units of rounding.
_DIGITS = 33.0
# An end at 0 or at infinity loses no digits, and there the coordinates stop at these.
_FARTHEST_MEASURE = 60
_FARTHEST_NUISANCE = 100
# The errors allowed in the nuisance parameter's coordinate, and in the log of a limit's distance from the estimate.
_NUISANCE_TOLERANCE = 1e-8
_LIMIT_TOLERANCE = 1e-10
# A limit that is this near to the end of the search, on the same scale, is the end of the measure's span.
_AT_THE_END = 1e-9
# The search for a limit starts no nearer than exp(−31), or 3e-14, and reaches at least a little further.
_NEAREST_LOG_DISTANCE = -31.0
_LEAST_DISTANCE = 1e-13
# Its first guess is a usual distance. An estimate past this coordinate is at an end, and then the guess is the middle.
_USUAL_DISTANCE = 0.2
_ESTIMATE_AT_AN_END = 30
# A statistic is kept between these, so that its log is finite.
_LEAST_STATISTIC = 1e-300
_MOST_STATISTIC = 1e300

Statistic = Callable[[Model, Values, Values], jax.Array]


def score_statistic(model: Model, restricted: Values, _: Values) -> jax.Array:
    """U′I⁻¹U at the restricted estimate. With as many parameters as counts, that is Pearson's sum of squares."""
    expected = at_expected_counts(model, restricted)
    total: Number = 0.0
    for count in model.counts:
        residual = restricted[count.name] - distribution(count, restricted).mean
        total += jnp.where(residual == 0, 0, residual**2 / distribution(count, expected).variance)
    return jnp.asarray(total)


def ratio_statistic(model: Model, restricted: Values, best: Values) -> jax.Array:
    """Twice the fall of the log likelihood from its maximum."""
    return 2 * (log_likelihood(model, best) - log_likelihood(model, restricted))


def _restricted(model: Model, chart: Chart, real: jax.Array, start: Number) -> tuple[Values, Number]:
    """The likeliest parameters at a coordinate of the measure, and the nuisance parameter's coordinate."""
    value = chart.span.place(real)[0]
    spans = chart.nuisance_spans(value)
    if not spans:
        return chart.point(value, [], [])[0], start

    (name,) = chart.nuisance
    (span,) = spans

    def inside(name: str, parameter: Number) -> jax.Array:
        # A parameter that was rounded onto an end must keep its derivative, or that end would pass for the maximum.
        moving = jnp.subtract(parameter, jax.lax.stop_gradient(parameter))
        return jax.lax.stop_gradient(chart.spans[name].inside(parameter)) + moving

    def loss(nuisance: jax.Array) -> jax.Array:
        v = chart.v.replace(**{name: inside(name, nuisance)})
        pivot = inside(chart.pivot, chart.solve[chart.pivot](value, v))
        return -log_likelihood(model, v.replace(**{chart.pivot: pivot}))

    def gradient(real: jax.Array) -> tuple[jax.Array, jax.Array]:
        # The chain rule is written out, as differentiating the logistic map loses every digit near its upper end.
        nuisance, stretch = span.place(real)
        first, second = with_slope(lambda x: with_slope(loss)(x)[1])(nuisance)
        bend = jnp.where(jnp.isfinite(span.high), 1 - 2 * (nuisance - span.low) / span.length, 1.0)
        return first * stretch, (second * stretch + first * bend) * stretch

    found = find_root(
        gradient, *span.reach(_DIGITS, _FARTHEST_NUISANCE), start, tolerance=_NUISANCE_TOLERANCE, try_ends=True
    )
    return chart.point(value, spans, [found])[0], found


def _chart(v: Values) -> tuple[Model, Chart, jax.Array]:
    """The model, the chart of the measure, and the least and greatest coordinates that rounding allows."""
    # These two are the only values that are not arrays.
    model: object = v[MODEL]
    measure: object = v[MEASURE]
    assert isinstance(model, Model) and isinstance(measure, Measure)
    if not len(model.priors) == len(model.counts) <= 2:
        raise ValueError(f"{model.name}: these limits need one or two parameters, and as many counts")
    chart = Chart(measure, v, supports(model, v))
    return model, chart, jnp.stack(chart.span.reach(_DIGITS, _FARTHEST_MEASURE))


def deviate(statistic: Statistic, estimate: Number, v: Values, value: Number) -> jax.Array:
    """The root of a χ² statistic at a value of the measure, positive where the estimate is above that value."""
    model, chart, reach = _chart(v)
    centre, trial = (jnp.clip(jnp.nan_to_num(chart.span.locate(x)), reach[0], reach[1]) for x in (estimate, value))
    restricted, _ = _restricted(model, chart, trial, 0.0)
    # The score statistic does not read the unrestricted fit, and the compiler then leaves it out.
    best, _ = _restricted(model, chart, centre, 0.0)
    size = jnp.sqrt(jnp.maximum(statistic(model, restricted, best), 0))
    # No interval reaches past the values that the outcome allows.
    size = jnp.where((value < chart.span.low) | (value > chart.span.high), jnp.inf, size)
    return jnp.where(jnp.isnan(estimate), 0.0, jnp.where(estimate > value, size, -size))


def invert(statistic: Statistic, estimate: Number, v: Values, alpha: Number) -> tuple[jax.Array, jax.Array]:
    """The values on either side of the maximum-likelihood estimate at which a χ² statistic on one degree reaches z²."""
    model, chart, reach = _chart(v)
    centre = jnp.clip(jnp.nan_to_num(chart.span.locate(estimate)), reach[0], reach[1])
    best, start = _restricted(model, chart, centre, 0.0)
    critical = jnp.log(-ndtri(alpha / 2))

    def limit(sign: jax.Array, edge: jax.Array, end: jax.Array) -> jax.Array:
        # The root of the statistic is nearly proportional to the distance from the estimate, so on log scales the
        # gap is a line of slope 1 whatever the sample size.
        def gap(log_distance: jax.Array) -> jax.Array:
            restricted, _ = _restricted(model, chart, centre + sign * jnp.exp(log_distance), start)
            return (
                jnp.log(jnp.clip(statistic(model, restricted, best), _LEAST_STATISTIC, _MOST_STATISTIC)) / 2 - critical
            )

        farthest = jnp.log(jnp.maximum(jnp.abs(edge - centre), _LEAST_DISTANCE))
        guess = jnp.log(jnp.where(jnp.abs(centre) > _ESTIMATE_AT_AN_END, jnp.abs(centre), _USUAL_DISTANCE))
        found = find_root(gap, _NEAREST_LOG_DISTANCE, farthest, guess, tolerance=_LIMIT_TOLERANCE, try_ends=True)
        return jnp.where(found >= farthest - _AT_THE_END, end, chart.span.place(centre + sign * jnp.exp(found))[0])

    ends = jnp.stack(chart.span)
    # Data that say nothing of the measure (0/0) reject no value of it.
    lower, upper = jnp.where(jnp.isnan(estimate), ends, jax.vmap(limit)(jnp.array([-1.0, 1.0]), reach, ends))
    return lower, upper
