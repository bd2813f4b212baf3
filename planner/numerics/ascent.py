"""Newton's method for the maximum of a smooth function of a few numbers. `jax.vmap` makes it batched."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

_MOST_STEPS = 300
# The coordinates are taken to be like angles, in which this is a long way.
_LONGEST_STEP = 0.7
# A rise under this share of the function's size is lost in rounding.
_NOISE = 1e-13
# No curvature counts as less than this share of its diagonal entry, so that a ridge gives no huge steps.
_LEAST_CURVATURE = 1e-12
# A point where the function bends upwards by more than this is a saddle, and is left.
_SADDLE = 1e-3
# A step that fails is cut to this share, and the search ends when it has been cut to the second.
_CUT = 0.25
_SHORTEST_SHARE = 1e-12


# A function's value, gradient and Hessian at a point.
Expansion = tuple[jax.Array, jax.Array, jax.Array]


class Curvature(NamedTuple):
    """Minus the Hessian, as directions that do not interact and the curvature along each.

    Attributes:
        directions: a matrix with one in each row.
        along: the curvature along each, which is positive at a strict maximum.
        diagonal: the curvature along each coordinate, as a scale for the rounding error of `along`.
    """

    directions: jax.Array
    along: jax.Array
    diagonal: jax.Array


def _floored(along: jax.Array, diagonal: jax.Array) -> jax.Array:
    return jnp.maximum(jnp.abs(along), _LEAST_CURVATURE * (1 + diagonal))


def curvature_of(hessian: jax.Array) -> Curvature:
    """By elimination, written out: for so few numbers that is far quicker than a call of LAPACK for each."""
    rest = -hessian
    size = len(hessian)
    directions = jnp.eye(size)
    diagonal = jnp.abs(jnp.diagonal(hessian))
    along = []
    for place in range(size):
        along.append(rest[place, place])
        pivot = jnp.where(along[-1] < 0, -1, 1) * _floored(along[-1], diagonal[place])
        shares = jnp.where(jnp.arange(size) > place, rest[place] / pivot, 0)[:, None]
        rest = rest - shares * rest[place]
        directions = directions - shares * directions[place]
    return Curvature(directions, jnp.stack(along), diagonal)


def _step(gradient: jax.Array, bend: Curvature) -> tuple[jax.Array, jax.Array]:
    """A step uphill, and twice the rise that it promises."""
    slopes = (bend.directions * gradient).sum(axis=1)
    firmness = _floored(bend.along, bend.diagonal)
    lengths = jnp.abs(slopes) / firmness
    lengths = jnp.where(bend.along < -_SADDLE, jnp.maximum(lengths, firmness**-0.5), lengths)
    promise = jnp.sum(firmness * lengths**2)
    lengths = jnp.minimum(lengths, _LONGEST_STEP / jnp.abs(bend.directions).max(axis=1))
    return (jnp.where(slopes < 0, -lengths, lengths)[:, None] * bend.directions).sum(axis=0), promise


def with_derivatives(function: Callable[[jax.Array], jax.Array]) -> Callable[[jax.Array], Expansion]:
    """A function that also gives the gradient and the Hessian. It is traced once, however many loops use it."""

    def first(point: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        gradient, value = jax.jacfwd(lambda at: (function(at),) * 2, has_aux=True)(point)
        return gradient, (value, gradient)

    def expanded(point: jax.Array) -> Expansion:
        hessian, (value, gradient) = jax.jacfwd(first, has_aux=True)(point)
        return value, gradient, hessian

    return jax.jit(expanded)


class Peak(NamedTuple):
    """Where the steps ended, the function's value there, and whether that is a maximum."""

    point: jax.Array
    value: jax.Array
    converged: jax.Array


def maximise(expand: Callable[[jax.Array], Expansion], start: jax.Array) -> Peak:
    """The maximum that is reached by going uphill from a start. Points where the function is not finite are avoided."""

    # `vmap` goes over a loop's body several times, but remembers what it made of a jitted function.
    @jax.jit
    def advance(state: tuple[Peak, jax.Array, jax.Array, int]) -> tuple[Peak, jax.Array, jax.Array, int]:
        peak, step, share, steps = state
        trial = peak.point + share * step
        value, gradient, hessian = expand(trial)
        noise = _NOISE * (1 + jnp.abs(value))
        onward, promise = _step(gradient, curvature_of(hessian))
        rose = jnp.isfinite(value + promise) & (value >= peak.value - noise)
        arrived = rose & (promise <= noise)
        # The last step is too small for the values to judge, and doubles the digits. On a ridge it is mere noise.
        polished = trial + jnp.where(arrived & (jnp.abs(onward).max() < _SADDLE), onward, 0)
        share = jnp.where(rose, 1.0, _CUT * share)
        stalled = (share < _SHORTEST_SHARE) & jnp.isfinite(peak.value)
        peak = Peak(jnp.where(rose, polished, peak.point), jnp.where(rose, value, peak.value), arrived | stalled)
        return peak, jnp.where(rose, onward, step), share, steps + 1

    def goes_on(state: tuple[Peak, jax.Array, jax.Array, int]) -> jax.Array:
        peak, _, share, steps = state
        return ~peak.converged & (share >= _SHORTEST_SHARE) & (steps < _MOST_STEPS)

    nowhere = Peak(start, jnp.asarray(-jnp.inf, float), jnp.asarray(False))
    return jax.lax.while_loop(goes_on, advance, (nowhere, jnp.zeros_like(start), jnp.ones(()), 0))[0]
