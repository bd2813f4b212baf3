"""Coordinates in which a measure is one axis and the nuisance parameters are the others.

Profile likelihoods and marginal posteriors both hold the measure still and move the rest. Every axis is the whole
real line: a log scale for an unbounded range and a logit scale for a bounded one.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from planner.base.values import Number, Values
from planner.contract import Measure, Model

# The reach of a coordinate is at least this on either side of 0, however few digits the ends leave.
_LEAST_REACH = 4
# A point is kept off an end by about one unit of rounding, and off an end at 0 by an amount that can still be cubed.
_ROUNDING = 2e-16
_OFF_ZERO = 1e-100
# A pivot that is no further than this outside its span is taken to have been rounded out of it.
_SLACK = 1e-12


class Span(NamedTuple):
    """An interval with a finite lower end, and its map to the real line."""

    low: jax.Array
    high: jax.Array

    @property
    def length(self) -> jax.Array:
        """The length, or 1 if it is infinite."""
        return jnp.where(jnp.isfinite(self.high), self.high - self.low, 1.0)

    def place(self, real: Number) -> tuple[jax.Array, jax.Array]:
        """The point at a coordinate, and the derivative of that map."""
        odds = jnp.exp(real)
        shrink = jnp.where(jnp.isfinite(self.high), 1 / (1 + odds), 1.0)
        offset = self.length * odds * shrink
        return self.low + offset, offset * shrink

    def locate(self, point: Number) -> jax.Array:
        """The coordinate of a point, infinite at or past an end."""
        rest = jnp.where(jnp.isfinite(self.high), jnp.maximum(self.high - point, 0), 1.0)
        return jnp.log(jnp.maximum(jnp.subtract(point, self.low), 0) / rest)

    def reach(self, digits: float, farthest: float) -> tuple[jax.Array, jax.Array]:
        """The coordinates at which a point comes within a share exp(−digits) of each end, and rounding takes over."""
        below = digits + jnp.log(self.length / jnp.abs(self.low))
        above = jnp.where(jnp.isfinite(self.high), digits + jnp.log(self.length / jnp.abs(self.high)), jnp.inf)
        return -jnp.fmin(jnp.fmax(below, _LEAST_REACH), farthest), jnp.fmin(jnp.fmax(above, _LEAST_REACH), farthest)

    def inside(self, point: Number) -> jax.Array:
        """The point, moved off an end onto which it was rounded."""
        high = jnp.where(jnp.isfinite(self.high), self.high - _ROUNDING * jnp.abs(self.high), jnp.inf)
        return jnp.clip(point, self.low + _ROUNDING * jnp.abs(self.low) + _OFF_ZERO, high)


def has_chart(model: Model, measure: Measure) -> bool:
    """Whether a measure declares enough for a chart."""
    return measure.truth in model.priors if isinstance(measure.truth, str) else bool(measure.solve)


def supports(model: Model, v: Values, bounds: Mapping[str, tuple[Number, Number]] | None = None) -> dict[str, Span]:
    """Where each parameter can lie, given its range or narrower bounds, and the outcome."""
    feasible = model.feasible(v) if model.feasible else {}
    spans = {}
    for name in model.priors:
        low, high = bounds[name] if bounds else (model.range_of(name).low, model.range_of(name).high)
        if name in feasible:
            low = jnp.maximum(low, feasible[name][0])
            high = jnp.minimum(high, feasible[name][1])
        spans[name] = Span(jnp.asarray(low, float), jnp.asarray(high, float))
    return spans


class Chart:
    """The chart of one measure for one outcome. The measure takes the place of one parameter, the pivot.

    Attributes:
        solve: for each parameter that the measure can be solved for, its value given the measure's and the others'.
        pivot, nuisance: the first of those parameters, and all the model's other ones.
        open: whether the measure also reads parameters that it is not solved for. Its span is then its whole range.
        span: where the measure can lie.
    """

    def __init__(self, measure: Measure, v: Values, spans: Mapping[str, Span]) -> None:
        self.measure = measure
        self.v = v
        self.spans = spans
        self.solve: Mapping[str, Callable[[jax.Array, Values], Number]]
        self.solve = {measure.truth: lambda value, _: value} if isinstance(measure.truth, str) else measure.solve
        self.pivot = next(iter(self.solve))
        self.nuisance = [name for name in spans if name != self.pivot]
        # The measure is at its extremes where each parameter that it is solved for is at an end.
        corners = itertools.product(*(spans[name] for name in self.solve))
        read: set[str] = set()
        probe = v.replace(**{name: spans[name].low for name in self.nuisance}).watched(read)
        values = jnp.stack(
            [measure.true_value(probe.replace(**dict(zip(self.solve, c, strict=True)))) for c in corners]
        )
        self.open = bool(read & (spans.keys() - self.solve.keys()))
        if self.open:
            values = jnp.array([measure.range.low, measure.range.high], float)
        self.span = Span(jnp.nanmin(values), jnp.nanmax(values))
        # The value inside the span, if any, at which both parameters reach an end together.
        self.corner = jnp.nanmax(jnp.where((values > self.span.low) & (values < self.span.high), values, jnp.nan))

    def nuisance_spans(self, value: jax.Array) -> list[Span]:
        """Where each nuisance parameter can lie when the measure has this value."""
        found = []
        for name in self.nuisance:
            span = self.spans[name]
            if name in self.solve:
                one, other = (
                    self.solve[name](value, self.v.replace(**{self.pivot: e})) for e in self.spans[self.pivot]
                )
                span = Span(jnp.maximum(span.low, jnp.fmin(one, other)), jnp.minimum(span.high, jnp.fmax(one, other)))
            found.append(span)
        return found

    def point(self, value: jax.Array, spans: Sequence[Span], reals: Sequence[jax.Array]) -> tuple[Values, jax.Array]:
        """All parameters at a value of the measure and coordinates of the rest, and the Jacobian's determinant."""
        v = self.v
        jacobian: jax.Array | float = 1.0
        for name, span, real in zip(self.nuisance, spans, reals, strict=True):
            parameter, slope = span.place(real)
            v = v.replace(**{name: self.spans[name].inside(parameter)})
            jacobian = jacobian * slope
        pivot, slope = jax.jvp(lambda x: self.solve[self.pivot](x, v), (value,), (jnp.ones_like(value),))
        if self.open:
            low, high = self.spans[self.pivot]
            slope = jnp.where((pivot >= low - _SLACK) & (pivot <= high + _SLACK), slope, 0)
        return v.replace(**{self.pivot: self.spans[self.pivot].inside(pivot)}), jacobian * jnp.abs(slope)
