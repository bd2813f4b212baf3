"""The maximum of a model's declared likelihood, for any number of counts and of parameters.

A bounded parameter is low + length·sin²x, and one without an upper end is low + sinh²x. An estimate at an end of its
range is then an ordinary maximum in x, which Newton's method finds as fast as any other.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.errors import InputError
from planner.base.values import Values
from planner.contract import Measure, Method, Model
from planner.likelihood.coordinates import supports
from planner.likelihood.inversion import MEASURE, MODEL
from planner.likelihood.outcome import log_likelihood
from planner.numerics.ascent import Curvature, curvature_of, maximise, with_derivatives

_RIGHT_ANGLE = np.pi / 2
# The likelihood is taken no nearer to an end than these shares of the length, so that its logarithms stay finite.
_OFF_LOW = 1e-30
_OFF_HIGH = 4e-16
# Log likelihoods that differ by less than this, and by this share of their size, are equal.
_AS_LIKELY = 1e-9
_ROUNDING = 1e-13
# This much further out, which multiplies a parameter by some 400, stands for the end of one that has none.
_FURTHER = 3.0
# A direction is flat if its curvature is under these: in all, and as a share of that of its coordinate.
_FLAT = 1e-5
_FLAT_SHARE = 1e-9
# A measure is unsettled if it changes by more than this along a flat direction, or between equally likely fits.
_UNSETTLED = 1e-4
_STRIDE = 0.3


class Fitted(Method):
    """A method that fits the likelihood.

    It is so slow to compile that it is compiled for a short wait, and not for speed.
    """


class Surface:
    """The log likelihood of one study and its measure, as functions of the coordinates."""

    def __init__(self, v: Values) -> None:
        # These two are the only values that are not arrays.
        model: object = v[MODEL]
        measure: object = v[MEASURE]
        assert isinstance(model, Model) and isinstance(measure, Measure)
        if any(variable.shape != "scalar" for variable in model.parameters):
            raise InputError(
                f"model: to be fitted from its likelihood, each parameter of {model.name} must be one number."
            )
        self.model = model
        self.measure = measure
        self._v = v
        spans = supports(model, v).values()
        self._low = jnp.stack([s.low for s in spans])
        self._length = jnp.stack([s.length for s in spans])
        self.is_bounded = jnp.isfinite(jnp.stack([span.high for span in spans]))
        # It is used in many places, and is traced once for them all. It is known up to a constant.
        self.log_likelihood = jax.jit(lambda point: log_likelihood(model, self._inside(point)))
        self.expand = with_derivatives(self.log_likelihood)
        self.expand_height = with_derivatives(self.height)

    def _values(self, shares: jax.Array) -> Values:
        return self._v.replace(**dict(zip(self.model.priors, self._low + self._length * shares, strict=True)))

    def _shares(self, point: jax.Array) -> jax.Array:
        return jnp.where(self.is_bounded, jnp.sin(point), jnp.sinh(jnp.where(self.is_bounded, 0, point))) ** 2

    def _inside(self, point: jax.Array) -> Values:
        return self._values(_OFF_LOW + (1 - _OFF_HIGH) * self._shares(point))

    def height(self, point: jax.Array) -> jax.Array:
        """The inverse hyperbolic sine of the measure, which keeps a huge value within reach of the others."""
        return jnp.arcsinh(self.measure.true_value(self._inside(point)))

    def value(self, point: jax.Array) -> jax.Array:
        """The measure, with the parameters right at any ends that they have reached."""
        return jnp.asarray(self.measure.true_value(self._values(self._shares(point))), float)

    def folded(self, point: jax.Array) -> jax.Array:
        """The same parameters, with coordinates from 0 and up to any right angle."""
        return jnp.abs(jnp.where(self.is_bounded, point - np.pi * jnp.round(point / np.pi), point))

    def nearest_end(self, point: jax.Array) -> jax.Array:
        """For each folded coordinate, the finite end that is nearer."""
        return jnp.where(self.is_bounded & (point > _RIGHT_ANGLE / 2), _RIGHT_ANGLE, 0.0)


class Fit(NamedTuple):
    """The likeliest parameters, and what they say of the measure.

    Attributes:
        point: their coordinates, which are finite.
        best: the log likelihood there, or NaN if no maximum was found.
        bend: its curvature there.
        value: the measure there.
        is_settled: whether the measure is the same wherever the likelihood is as high.
        variance: by the delta method, from the observed information. A parameter at an end adds nothing.
    """

    point: jax.Array
    best: jax.Array
    bend: Curvature
    value: jax.Array
    is_settled: jax.Array
    variance: jax.Array

    @property
    def estimate(self) -> jax.Array:
        """The measure, or NaN if the data do not settle it."""
        return jnp.where(self.is_settled, self.value, jnp.nan)


def _starts(size: int) -> jax.Array:
    """The middle, and for several parameters also two opposite corners, which lead to other maxima if there are any."""
    # No two coordinates start equal, as a likelihood that is symmetric in them would keep them so.
    middle = _RIGHT_ANGLE / 2 + 0.05 * np.cos(np.arange(size))
    corner = 0.55 * (-1.0) ** np.arange(size)
    return jnp.asarray([middle, middle + corner, middle - corner] if size > 1 else [middle])


def flat_directions(bend: Curvature) -> jax.Array:
    """Along which directions the likelihood does not change."""
    return bend.along < _FLAT + _FLAT_SHARE * bend.diagonal


def _tie(best: jax.Array) -> jax.Array:
    return _AS_LIKELY + _ROUNDING * jnp.abs(best)


def _at_ends(surface: Surface, point: jax.Array, best: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The point with each coordinate at any end that it runs to, which may be infinite; and which ones do.

    A likelihood can be too flat for rounding well before an end, as when every large pool is positive. It runs to an
    end if that is as likely as the point, and the other end is not.
    """
    ends = jnp.stack([jnp.zeros_like(point), jnp.where(surface.is_bounded, _RIGHT_ANGLE, point + _FURTHER)])
    moved = jnp.where(jnp.eye(len(point), dtype=bool), ends[:, None], point).reshape(-1, len(point))
    low, high = (jax.vmap(surface.log_likelihood)(moved) >= best - _tie(best)).reshape(ends.shape)
    end = jnp.where(low, 0.0, jnp.where(surface.is_bounded, _RIGHT_ANGLE, jnp.inf))
    return jnp.where(low != high, end, point), low != high


def _strides(surface: Surface, point: jax.Array, bend: Curvature, is_pinned: jax.Array) -> jax.Array:
    """Other points that may be as likely, which no derivative would show.

    At an end the measure has no slope. And a ridge can turn a corner, as where either of two factors may be 0. So a
    stride is tried along each direction, and along each coordinate once another is at an end. One that runs to an end
    stays there, unless that other has moved.
    """
    size = len(point)
    own = jnp.eye(len(point), dtype=bool)
    along = point + _STRIDE * jnp.where(is_pinned, 0, bend.directions)
    ends = jnp.stack([jnp.zeros(size), jnp.where(surface.is_bounded, _RIGHT_ANGLE, point)])
    corners = jnp.where(own, ends[:, None], point)[:, :, None] + _STRIDE * own
    return jnp.concatenate([along, jnp.where(is_pinned[:, None, None], point, corners).reshape(-1, size)])


def fit(v: Values) -> Fit:
    """Fit one study."""
    return fit_on(Surface(v))


def fit_on(surface: Surface) -> Fit:
    """The same, from its surface."""

    def from_start(start: jax.Array) -> tuple[jax.Array, ...]:
        peak = maximise(surface.expand, start)
        point = surface.folded(peak.point)
        ended, is_pinned = _at_ends(surface, point, peak.value)
        finite = jnp.where(jnp.isfinite(ended), ended, point)
        return finite, jnp.where(peak.converged, peak.value, -jnp.inf), surface.value(ended), is_pinned

    points, likelihoods, values, pinned = jax.vmap(from_start)(_starts(len(surface.model.priors)))
    top = jnp.argmax(likelihoods)
    point = points[top]
    best = likelihoods[top]
    value = values[top]
    at_the_ends, _, hessian = surface.expand(point)
    # Ends that are as likely one at a time may not be so together, and then the fit has failed.
    best = jnp.where(jnp.isfinite(best) & (at_the_ends >= best - _FLAT), jnp.maximum(best, at_the_ends), -jnp.inf)
    bend = curvature_of(hessian)
    gradient = surface.expand_height(point)[1]
    slopes = (bend.directions * gradient).sum(axis=1)
    is_flat = flat_directions(bend)
    drifts = jnp.any(is_flat & (jnp.abs(slopes) > _UNSETTLED)) & ~jnp.isinf(value)
    strides = _strides(surface, point, bend, pinned[top])
    points = jnp.concatenate([points, strides])
    likelihoods = jnp.concatenate([likelihoods, jax.vmap(surface.log_likelihood)(strides)])
    values = jnp.concatenate([values, jnp.where(jnp.isinf(value), value, jnp.full(len(strides), jnp.nan))])
    heights = jax.vmap(surface.height)(points)
    is_apart = (jnp.abs(heights - heights[top]) > _UNSETTLED) & (values != value)
    has_a_rival = jnp.any((likelihoods >= best - _tie(best)) & is_apart)
    is_settled = jnp.isfinite(best) & ~drifts & ~has_a_rival & ~jnp.isnan(value)
    # A right angle is not exact in floating point, and would leave a variance of 1e-33 at an upper end.
    inward = jnp.where(point == surface.nearest_end(point), 0, gradient)
    terms = (bend.directions * inward).sum(axis=1) ** 2 / bend.along
    variance = jnp.where(jnp.isinf(value), jnp.nan, (1 + value**2) * jnp.sum(jnp.where(is_flat, 0, terms)))
    found = jnp.where(jnp.isfinite(best), best, jnp.nan)
    return Fit(point, found, bend, value, is_settled, jnp.where(is_settled, variance, jnp.nan))
