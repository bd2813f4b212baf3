"""The marginal posterior of a measure, by adaptive quadrature of the model's likelihood, for up to three parameters."""

from collections.abc import Mapping
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Number, Values
from planner.bayes.priors import Prior
from planner.compute import batching, kernels
from planner.compute.batching import Batches, each_row
from planner.compute.columns import Columns, bucket
from planner.compute.kernels import Fixed, Function
from planner.contract import Measure, Model, Summary
from planner.likelihood.coordinates import Chart, Span, supports
from planner.likelihood.outcome import log_likelihood
from planner.likelihood.summaries import summarise
from planner.numerics.curves import Curve
from planner.numerics.density import Density
from planner.numerics.peaks import Peak, Point, find_peak, log_integral
from planner.numerics.tracing import Aim, Sketch, Tracing, first_sketch, trace_curves

MOST_PARAMETERS = 3

# Closer to an end than exp(−27) of its size, a parameter's distance from it has under five good digits.
_DIGITS = 27.0
# An end at 0 or at infinity loses no digits, and there the coordinates stop at these.
_FARTHEST_MEASURE = 60
_FARTHEST_PARAMETER = 100
# Past this coordinate exp() is about to overflow, so the point is the end of its span.
_LARGEST_COORDINATE = 700
# The bounds on the first guess at a posterior's standard deviation, in its coordinate.
_NARROWEST_SCALE = 1e-13
_WIDEST_SCALE = 3
# A search whose first guess is at or past an end starts from this coordinate on that side.
_START_NEAR_AN_END = 3.0
# A measure without a lower end is cut off at this multiple of the sum of the parameters' modes.
_FAR_BEYOND = 1000
# A measure that is like odds is followed this far from its centre.
_ODDS_REACH = 20.0
# Where it squeezes a nuisance parameter, it is followed upwards to this coordinate, or this far past its centre.
_SQUEEZED_TOP = 17
_SQUEEZED_REACH = 8
# A lens is a log scale down to this distance from its corner, and a plain one within it.
_FINEST = 1e-10
# The first guess at a standard deviation as seen through a lens, and the log density that its corner must be below.
_SCALE_IN_A_LENS = 4.0
_NEGLIGIBLE_AT_A_CORNER = -7.0
# By the number of parameters. Each further one is another integral at every node.
_ROWS_IN_A_BATCH = {1: 128, 2: 128, 3: 4}


class Posterior:
    """The joint posterior for one outcome, with each parameter on a log or logit scale."""

    def __init__(self, model: Model, v: Values, priors: Mapping[str, Prior]) -> None:
        self.model = model
        self.v = v
        self.priors = priors
        self.spans = supports(model, v, {name: (prior.low, prior.high) for name, prior in priors.items()})
        self.reach = [span.reach(_DIGITS, _FARTHEST_PARAMETER) for span in self.spans.values()]

    def log_density(self, v: Values) -> jax.Array:
        """The log of likelihood times prior, on the parameters' own scales."""
        return log_likelihood(self.model, v) + sum(prior.log_density(v[name]) for name, prior in self.priors.items())

    def place(self, point: Point) -> tuple[Values, jax.Array]:
        """The parameters at some coordinates, and the log density of those coordinates."""
        v = self.v
        log_jacobian = jnp.zeros(())
        for (name, span), real in zip(self.spans.items(), point, strict=True):
            parameter, slope = span.place(real)
            v = v.replace(**{name: span.inside(parameter)})
            log_jacobian = log_jacobian + jnp.log(slope)
        return v, self.log_density(v) + log_jacobian

    def peak(self) -> Peak:
        """The mode, and the shape around it."""
        return find_peak(lambda point: self.place(point)[1], [0.0] * len(self.spans), self.reach)


def _centre_and_scale(posterior: Posterior, chart: Chart, peak: Peak) -> tuple[jax.Array, jax.Array]:
    """Where the measure's posterior roughly lies, on its own log or logit scale."""

    def coordinate(z: jax.Array) -> jax.Array:
        return chart.span.locate(chart.measure.true_value(posterior.place(peak.at(list(z)))[0]))

    size = len(peak.point)
    values = jax.vmap(coordinate)(jnp.concatenate([jnp.zeros((1, size)), jnp.eye(size), -jnp.eye(size)]))
    scale = jnp.sqrt(jnp.sum((values[1 : 1 + size] - values[1 + size :]) ** 2)) / 2
    return jnp.nan_to_num(values[0]), jnp.clip(jnp.nan_to_num(scale, nan=1.0), _NARROWEST_SCALE, _WIDEST_SCALE)


class _Context(NamedTuple):
    """A row of design and outcome, its measure's span, its joint mode, and the span's corner if it has one."""

    row: Columns
    span: Span
    mode: Mapping[str, jax.Array]
    corner: jax.Array


def _prepare(model: Model, measure: Measure, row: Columns, priors: Mapping[str, Prior], tail: jax.Array) -> Tracing:
    """One row's tracing before it has any nodes, aimed by the joint mode."""
    posterior = Posterior(model, Values(row), priors)
    chart = Chart(measure, posterior.v, posterior.spans)
    peak = posterior.peak()
    mode = posterior.place(peak.point)[0]
    # A difference of rates has no ends, so it is given some, far beyond its posterior.
    far = jnp.where(jnp.isinf(chart.span.low), _FAR_BEYOND * sum(mode[name] for name in priors), jnp.inf)
    chart.span = Span(jnp.maximum(chart.span.low, -far), jnp.minimum(chart.span.high, far))
    possible = jnp.all(jnp.stack([each.low <= each.high for each in posterior.spans.values()]))
    span = Span(*(jnp.where(possible, end, jnp.nan) for end in chart.span))
    reach = jnp.stack(chart.span.reach(_DIGITS, _FARTHEST_MEASURE))
    centre, scale = _centre_and_scale(posterior, chart, peak)
    # Odds grow without end as a probability nears 1, which loses its digits long before one near 0 does.
    tops = {name: posterior.spans[name].high for name in chart.solve}
    endless = [jnp.isfinite(top) & jnp.isinf(measure.true_value(mode.replace(**{k: top}))) for k, top in tops.items()]
    like_odds = jnp.any(jnp.stack(endless))
    reach = jnp.where(like_odds, jnp.clip(reach, centre - _ODDS_REACH, centre + _ODDS_REACH), reach)
    # If it is the nuisance parameter that is squeezed against 1, its integral needs some of those digits too.
    squeezed = like_odds & ~endless[0]
    reach = jnp.where(squeezed, jnp.minimum(reach, jnp.maximum(centre + _SQUEEZED_REACH, _SQUEEZED_TOP)), reach)
    aim = Aim(centre, scale, reach, tail, jnp.isinf(span.high).astype(float))
    context = _Context(row, span, {name: mode[name] for name in priors}, chart.span.locate(chart.corner))
    return Tracing(first_sketch(aim, np.True_), aim, context)


def _start(span: Span, guess: Number) -> jax.Array:
    """The finite coordinate from which to search, given a guess at a parameter."""
    real = span.locate(guess)
    return jnp.where(jnp.isfinite(real), real, jnp.where(real > 0, _START_NEAR_AN_END, -_START_NEAR_AN_END))


def _log_marginal(
    model: Model,
    measure: Measure,
    node: tuple[Columns, Mapping[str, jax.Array], Span, jax.Array, jax.Array],
    priors: Mapping[str, Prior],
) -> tuple[jax.Array, jax.Array]:
    """The log density of the measure's coordinate at one node, with the rest integrated out, and its error."""
    row, mode, span, real, negligible = node
    posterior = Posterior(model, Values(row), priors)
    chart = Chart(measure, posterior.v, posterior.spans)
    value, slope = span.place(real)
    spans = chart.nuisance_spans(value)

    def log_density(point: Point) -> jax.Array:
        parameters, jacobian = chart.point(value, spans, point)
        return posterior.log_density(parameters) + jnp.log(jacobian * slope)

    if not spans:
        return log_density([]), jnp.zeros_like(real)
    reach = [span.reach(_DIGITS, _FARTHEST_PARAMETER) for span in spans]
    start = [_start(span, mode[name]) for name, span in zip(chart.nuisance, spans, strict=True)]
    if len(chart.solve) == 2 == len(priors):
        # Far out, either parameter may be the one that has moved. The search starts from whichever is likelier.
        moved = chart.solve[chart.nuisance[0]](value, posterior.v.replace(**{chart.pivot: mode[chart.pivot]}))
        both = jnp.clip(jnp.stack([start[0], _start(spans[0], moved)]), *reach[0])
        heights = jax.vmap(log_density)([both])
        start = [jnp.where(heights[1] > jnp.nan_to_num(heights[0], nan=-jnp.inf), both[1], both[0])]
    return log_integral(log_density, find_peak(log_density, start, reach), reach, negligible)


class Lens(NamedTuple):
    """A coordinate that magnifies the neighbourhood of a `corner` on a log scale, or none where that is NaN.

    Priors that are infinite at an edge can make the density of a difference infinite at 0. Seen so, it is smooth.
    """

    corner: jax.Array | np.float64

    def place(self, seen: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The coordinate on the span's own scale, and the log of the derivative of that map."""
        offset = jnp.arcsinh(_FINEST * jnp.sinh(seen))
        log_slope = jnp.log(_FINEST) + jnp.logaddexp(seen, -seen) - jnp.logaddexp(offset, -offset)
        plain = jnp.isnan(self.corner)
        return jnp.where(plain, seen, self.corner + offset), jnp.where(plain, 0, log_slope)

    def locate(self, real: jax.Array) -> jax.Array:
        """The inverse of `place`."""
        return jnp.where(jnp.isnan(self.corner), real, jnp.arcsinh(jnp.sinh(jnp.subtract(real, self.corner)) / _FINEST))


class Marginal(NamedTuple):
    """The posterior of a measure, on the log or logit scale of its span, as seen through a lens."""

    curve: Curve
    span: Span
    lens: Lens
    accurate: jax.Array

    def summary(self) -> Summary:
        """The answers for one outcome. They are NaN if the posterior is improper or was not resolved."""
        density = Density(self.curve)
        span = self.span
        lens = self.lens

        def checked(value: jax.Array, if_certain: Number) -> jax.Array:
            # The outcome can fix the measure outright, as no deaths fix the share of the infected who died.
            return jnp.where(
                span.low == span.high, if_certain, jnp.where(self.accurate & density.proper, value, jnp.nan)
            )

        def quantile(probability: Number) -> jax.Array:
            real = lens.place(density.quantile(probability))[0]
            return checked(jnp.where(real > _LARGEST_COORDINATE, span.high, span.place(real)[0]), span.low)

        def log_density(value: jax.Array) -> jax.Array:
            real = span.locate(value)
            seen = lens.locate(real)
            return density.at(seen)[1] - lens.place(seen)[1] - jnp.log(span.place(real)[1])

        def mean() -> jax.Array:
            return density.mean_of(lambda seen: span.place(lens.place(seen)[0])[0], 1.0 * jnp.isinf(span.high))

        return summarise(
            quantile,
            lambda value: checked(density.at(lens.locate(span.locate(value)))[0], value > span.low),
            log_density,
            lambda: checked(mean(), span.low),
        )


def _at_nodes(
    model: Model, measure: Measure, task: tuple[_Context, jax.Array, jax.Array], priors: Mapping[str, Prior]
) -> tuple[jax.Array, jax.Array]:
    context, reals, negligible = task

    def at(real: jax.Array, height: jax.Array) -> tuple[jax.Array, jax.Array]:
        return _log_marginal(model, measure, (context.row, context.mode, context.span, real, height), priors)

    return jax.vmap(at)(reals, negligible)


def _finish(task: tuple[Sketch, Span, jax.Array]) -> tuple[Marginal, jax.Array]:
    """The marginal, and whether to try again through a lens."""
    sketch, span, corner = task
    curve, accurate = sketch.curve()
    return Marginal(curve, span, Lens(np.float64("nan")), accurate), ~accurate & jnp.isfinite(corner)


def _through_lens(task: tuple[Tracing, jax.Array]) -> Tracing:
    (_, aim, context), again = task
    reach = Lens(context.corner).locate(aim.reach)
    aim = aim._replace(centre=np.float64(0), scale=np.float64(_SCALE_IN_A_LENS), reach=reach)
    return Tracing(first_sketch(aim, again), aim, context)


def _behind_lens(task: tuple[Sketch, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A sketch's next nodes and their negligible heights on the span's own scale, and the log slope of the lens."""
    sketch, corner = task
    # The corner itself is stepped over, so that no node can have an infinite density.
    real, log_slope = Lens(corner).place(jnp.copysign(jnp.maximum(jnp.abs(sketch.next_x), 1), sketch.next_x))
    return real, sketch.negligible - log_slope, log_slope


def _finish_again(task: tuple[tuple[Marginal, jax.Array], Sketch, jax.Array]) -> Marginal:
    (first, again), sketch, corner = task
    curve, accurate = sketch.curve()
    # The mass nearer to the corner than the lens can see must be negligible.
    accurate &= curve.f[jnp.nanargmin(jnp.abs(curve.x))] < _NEGLIGIBLE_AT_A_CORNER
    second = Marginal(curve, first.span, Lens(corner), accurate)
    chosen: Marginal = jax.tree.map(lambda old, new: jnp.where(again, new, old), first, second)
    return chosen


def marginals(model: Model, measure: Measure, rows: Columns, priors: Mapping[str, Prior], alpha: float) -> Batches:
    """The `Marginal` for each row of design and outcome, on the device. It is accurate out to tails of α/2."""
    entries = bucket(max(column[0].size for column in rows.values()))
    # Each round of a batch waits for the host many times, so a card takes more rows than its memory alone would say.
    batch = max(1, kernels.batch_factor() * _ROWS_IN_A_BATCH[len(priors)] // entries)
    tracings = batching.start(_prepare, (model, measure), dict(rows), priors, alpha / 2, batch=batch)
    spans, corners = (tracings.pick(attrgetter(f"context.{name}")) for name in ("span", "corner"))

    def on_batch(function: Function, fixed: Fixed, turn: int, *arguments: Any) -> Any:
        return kernels.launch(each_row, (function, fixed), *arguments, quick=tracings.quick, turn=turn)

    def plainly(tracing: Tracing, turn: int) -> tuple[jax.Array, jax.Array]:
        task = (tracing.context, tracing.sketch.next_x, tracing.sketch.negligible)
        values, errors = on_batch(_at_nodes, (model, measure), turn, task, priors)
        return values, errors

    def magnified(tracing: Tracing, turn: int) -> tuple[jax.Array, jax.Array]:
        reals, negligible, log_slope = on_batch(_behind_lens, (), turn, (tracing.sketch, tracing.context.corner))
        values, errors = on_batch(_at_nodes, (model, measure), turn, (tracing.context, reals, negligible), priors)
        return kernels.launch(jnp.add, (), values, log_slope, quick=True), errors

    first = batching.start(_finish, (), (trace_curves(plainly, tracings), spans, corners))
    again = first.pick(itemgetter(1))
    if not batching.fetch(again).any():
        return first.pick(itemgetter(0))
    closer = trace_curves(magnified, batching.start(_through_lens, (), (tracings, again)))
    return batching.start(_finish_again, (), (first, closer, corners))
