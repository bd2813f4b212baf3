"""One step of sequential quadratic programming: towards a maximum, or towards a profile limit.

The log likelihood is replaced by its quadratic expansion, in a basis whose last direction alone moves the measure.
Along the others the step is Newton's. What is left is a parabola for the profile,

    height + slope·δ − bend·δ²/2,

on which the measure's own move δ is chosen. But for the bound on its length, a step is the same under any linear change
of the parameters, and so does not depend on the scale or the centre of a covariate.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from planner.numerics.ascent import Expansion, curvature_of

# Its square root can still divide any slope.
TINY = 1e-200
# With the diagonal scaled to 1, no curvature counts as less than the first, and one under minus the second is a saddle.
_LEAST_CURVATURE = 1e-12
_SADDLE = 1e-3
# A direction that promises less of a rise than this is left alone, or rounding would push it along a ridge.
_NEGLIGIBLE = 1e-11
_ROUNDING = 1e-13
# As a parameter runs to an end, each of Newton's steps is between these multiples of the last. They are then doubled.
_STEADY = (0.6, 2.1)
# Until then a step goes at most this share of the way that it may.
_FIRST_SHARE = 0.3


class Local(NamedTuple):
    """The log likelihood and the measure near a point."""

    point: jax.Array
    likelihood: Expansion
    measure: Expansion


class Pace(NamedTuple):
    """For each direction, the length of Newton's last step, and the multiple of it that was taken."""

    lengths: jax.Array
    multiples: jax.Array


class Parabola(NamedTuple):
    """The profile near a point.

    Attributes:
        move: the step of the nuisance parameters.
        promise: twice the rise that this should give.
        direction: the move of all parameters that raises the measure by 1 along the profile.
        longest: the most that the measure may move in one step.
    """

    height: jax.Array
    slope: jax.Array
    bend: jax.Array
    move: jax.Array
    promise: jax.Array
    direction: jax.Array
    longest: jax.Array
    pace: Pace


def _product(first: jax.Array, second: jax.Array) -> jax.Array:
    """That of two small matrices. Written so it is fused, where a batch of `@` would call a library for each."""
    return (first[:, :, None] * second[None]).sum(axis=1)


def _basis(gradient: jax.Array, scales: jax.Array) -> jax.Array:
    """Directions in rows. The last raises the measure by 1 through the parameter that does so most easily."""
    size = len(gradient)
    places = jnp.arange(size)
    pivot = jnp.argmax(jnp.abs(gradient) / scales)
    raising = jnp.where(places == pivot, 1 / gradient[pivot], 0)
    others = jnp.where(places == pivot, size - 1, places)[:, None] == places
    level = others - (others * gradient).sum(axis=1, keepdims=True) * raising
    return jnp.where(places[:, None] == size - 1, raising, level)


class Directions(NamedTuple):
    """Directions in rows that do not interact, with the slope and the curvature of the log likelihood along each."""

    rows: jax.Array
    slopes: jax.Array
    bends: jax.Array
    diagonal: jax.Array

    @property
    def firmness(self) -> jax.Array:
        """The curvatures, made positive."""
        return jnp.maximum(jnp.abs(self.bends), _LEAST_CURVATURE * self.diagonal)

    def standard_move(self, gradient: jax.Array) -> tuple[jax.Array, jax.Array]:
        """A measure's standard error, and the likeliest move of the parameters that raises it by as much."""
        slopes = (self.rows * gradient).sum(axis=1)
        error = jnp.sqrt(jnp.sum(slopes**2 / self.firmness))
        return error, (self.rows * (slopes / self.firmness)[:, None]).sum(axis=0) / jnp.maximum(error, TINY)


def directions_at(local: Local, is_free: jax.Array) -> Directions:
    """Those at a point. Unless the measure `is_free`, only the last one moves it."""
    _, gradient, hessian = local.likelihood
    size = len(gradient)
    normal = jnp.where(is_free, jnp.arange(size) == size - 1, local.measure[1])
    diagonal = jnp.abs(jnp.diagonal(hessian)) + TINY
    # The Lagrangian has the curvature of the measure's contours too. Its multiplier is found by least squares.
    weights = normal * diagonal.min() / diagonal
    multiplier = jnp.sum(weights * gradient) / jnp.sum(weights * normal)
    hessian = hessian - jnp.where(is_free, 0, multiplier * local.measure[2])
    basis = _basis(normal, jnp.sqrt(diagonal))
    hessian = _product(_product(basis, hessian), basis.T)
    diagonal = jnp.abs(jnp.diagonal(hessian)) + TINY
    scales = jnp.sqrt(diagonal)
    scaled = curvature_of(hessian / scales / scales[:, None])
    rows = _product(scaled.directions * scales[:, None] / scales, basis)
    return Directions(rows, (rows * gradient).sum(axis=1), scaled.along * diagonal, diagonal)


def parabola_at(local: Local, directions: Directions, is_free: jax.Array, reach: jax.Array, pace: Pace) -> Parabola:
    """The profile at a point, where no parameter may move by more than its `reach`."""
    rows, slopes, bends, diagonal = directions
    firmness = directions.firmness
    longest = 1 / jnp.max(jnp.abs(rows) / reach, axis=1)
    is_a_saddle = (bends < -_SADDLE * diagonal) & (firmness * longest**2 > _ROUNDING)
    lengths = jnp.maximum(jnp.abs(slopes) / firmness, jnp.where(is_a_saddle, firmness**-0.5, 0))
    lengths = jnp.minimum(lengths, _FIRST_SHARE * longest)
    promises = jnp.maximum(jnp.abs(slopes) * lengths, firmness * lengths**2)
    # Far out in a tail that rises inwards, the next step gains little, but much is still to be had.
    promises = jnp.where(is_a_saddle, 1, promises)
    moves = (is_free | (jnp.arange(len(rows)) < len(rows) - 1)) & (promises > _NEGLIGIBLE)
    lengths = jnp.where(moves, jnp.where(slopes < 0, -lengths, lengths), 0)
    ratios = lengths / pace.lengths
    multiples = jnp.where((ratios > _STEADY[0]) & (ratios < _STEADY[1]), 2 * pace.multiples, 1.0)
    taken = jnp.clip(multiples * lengths, -longest, longest)
    return Parabola(
        height=local.likelihood[0] + jnp.sum(slopes * lengths - firmness * lengths**2 / 2),
        slope=slopes[-1],
        bend=bends[-1],
        move=(rows * taken[:, None]).sum(axis=0),
        promise=jnp.sum(jnp.where(moves, promises, 0)),
        direction=rows[-1],
        longest=longest[-1],
        pace=Pace(lengths, multiples),
    )


def distance_to_level(parabola: Parabola, level: jax.Array, sign: jax.Array) -> jax.Array:
    """The move of the measure to where the profile has a level on one side, or to its top if that is lower."""
    slack = parabola.height - level
    slope = sign * parabola.slope
    bend = jnp.maximum(parabola.bend, TINY)
    root = jnp.sqrt(jnp.maximum(slope**2 + 2 * bend * slack, 0))
    # The first form of the root keeps its digits where the profile is nearly a straight line.
    return sign * jnp.where((slope < 0) & (root > 0), 2 * slack / (root - slope), (slope + root) / bend)
