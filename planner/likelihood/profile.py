"""Profile-likelihood limits for any measure of any number of parameters.

A stiff spring pulls the measure to a target while the likelihood is maximised. Wherever it comes to rest, no other
parameters with that measure are likelier, so the point is on the profile. The measure need not be solved for a
parameter, and a target past the end of its range shows as a stretched spring.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from planner.base.values import Number, Values
from planner.likelihood.fitting import Surface, fit_on, flat_directions
from planner.numerics.ascent import Expansion, maximise
from planner.numerics.special import normal_point

# The spring's stiffness, with the distance from the estimate as the unit. A formula of several parameters has curved
# contours, which a stiffer spring would make slow to follow. The error is about the square of one over these.
_STIFF_FOR_A_PARAMETER = 1e8
_STIFF_FOR_A_FORMULA = 1e4
# A spring with this much energy is held back by the end of the measure's range, and not by the likelihood.
_STRETCHED = 0.05
# A target this many times further than the measure can go pulls too weakly to show where the end is.
_TOO_FAR = 30
# A limit is sought from exp(−25) times the first guess, out to a height of 140 past the estimate.
_NEAREST = 25
_FARTHEST = 140.0
_TOLERANCE = 1e-8
# No step of that search is longer than this, and after so many every other one halves the bracket.
_LONGEST_STEP = 3.0
_SECANTS = 10
# A limit whose height is beyond this, or about 5e12, is infinite.
_INFINITE_HEIGHT = 30
# The search starts this many standard errors off an end, where the measure has no slope to pull on.
_NUDGE = 0.1
# A coordinate that comes to rest this near to an end is at it.
_AT_AN_END = 1e-6
_TINY = 1e-300
_MIDDLE = 0.7


class _Rest(NamedTuple):
    """Where the spring came to rest, the height and the fall of the log likelihood there, and the spring's energy."""

    point: jax.Array
    height: jax.Array
    fall: jax.Array
    energy: jax.Array

    @property
    def statistic(self) -> jax.Array:
        """Twice the fall at the target itself. The energy is half of the force times the way that is left."""
        return jnp.maximum(2 * (self.fall + 2 * self.energy), _TINY)


def _secant(
    gap: Callable[[jax.Array, jax.Array], tuple[jax.Array, _Rest]],
    low: Number,
    high: Number,
    start: jax.Array,
    origin: jax.Array,
) -> tuple[jax.Array, _Rest]:
    """The root of a rising function, with its last fit.

    `find_root` would need that fit to be compiled a second time.
    """
    gap = jax.jit(gap)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        point, low, high, last, last_value, rest, steps = state
        # Each fit starts from the last, unless that was pulled against an end.
        value, rest = gap(point, jnp.where(rest.energy < _STRETCHED, rest.point, origin))
        low = jnp.where(value < 0, point, low)
        high = jnp.where(value < 0, high, point)
        slope = jnp.where(steps == 0, 1.0, (value - last_value) / (point - last))
        onward = point - jnp.clip(value / slope, -_LONGEST_STEP, _LONGEST_STEP)
        is_usable = (onward > low) & (onward < high) & ((steps < _SECANTS) | (steps % 2 == 0))
        is_done = (jnp.abs(value) < _TOLERANCE) | (high - low < _TOLERANCE) | jnp.isnan(value)
        onward = jnp.where(is_done, point, jnp.where(is_usable, onward, (low + high) / 2))
        return (
            jnp.where(jnp.isnan(value), value, onward),
            low,
            high,
            point,
            value,
            rest,
            jnp.where(is_done, -1, steps + 1),
        )

    blank = _Rest(origin, *jnp.zeros(3))
    state = jax.lax.while_loop(lambda state: state[-1] >= 0, advance, (start, low, high, start, start, blank, 0))
    return state[0], state[-2]


class _Profile:
    def __init__(self, v: Values) -> None:
        self.surface = Surface(v)
        self.fit = fit_on(self.surface)
        point = self.fit.point
        bend = self.fit.bend
        self.centre = self.surface.height(point)
        # Where the likelihood is flat, a standard error is taken to be half a radian.
        self.errors = bend.directions / jnp.sqrt(jnp.maximum(bend.along, 4))[:, None]
        end = self.surface.nearest_end(point)
        nudge = _NUDGE / jnp.sqrt(jnp.maximum(bend.diagonal, 4))
        self.start = jnp.where(point == end, end + jnp.where(end > 0, -nudge, nudge), point)
        # A parameter that makes no difference at the estimate may have been left on a plateau, and starts afresh.
        is_idle = flat_directions(bend._replace(along=bend.diagonal))
        self.start = jnp.where(is_idle & self.surface.is_bounded, _MIDDLE, self.start)

    def pulled(self, shift: jax.Array, start: jax.Array) -> _Rest:
        """The fit whose measure is pulled to a height so far from the estimate's."""
        surface = self.surface
        stiffness = _STIFF_FOR_A_PARAMETER if isinstance(surface.measure.truth, str) else _STIFF_FOR_A_FORMULA
        unit = jnp.minimum(jnp.abs(shift), 1)

        def expand(point: jax.Array) -> Expansion:
            value, gradient, hessian = surface.expand(point)
            height, slope, bend = surface.expand_height(point)
            stretch = (height - self.centre - shift) / unit
            slope = slope / unit
            bend = bend / unit
            curving = jnp.outer(slope, slope) + stretch * bend
            return (
                value - stiffness / 2 * stretch**2,
                gradient - stiffness * stretch * slope,
                hessian - stiffness * curving,
            )

        point = maximise(expand, start).point
        height = surface.height(point)
        energy = stiffness / 2 * ((height - self.centre - shift) / unit) ** 2
        return _Rest(surface.folded(point), height, self.fit.best - surface.log_likelihood(point), energy)

    def limit(self, sign: jax.Array, z: Number) -> jax.Array:
        """The limit on one side."""
        surface = self.surface
        allowed = z**2 / 2
        around = self.fit.point + z * jnp.concatenate([self.errors, -self.errors])
        moves = sign * (jax.vmap(surface.height)(around) - self.centre)
        # An estimate at an end can move only the other way.
        guess = jnp.clip(jnp.where(jnp.nanmax(moves) > 0, jnp.nanmax(moves), -jnp.nanmin(moves)), _TINY, _FARTHEST)

        def gap(log_distance: jax.Array, start: jax.Array) -> tuple[jax.Array, _Rest]:
            # The root of the statistic is nearly proportional to the distance, so this is a line of slope 1.
            distance = jnp.exp(log_distance)
            rest = self.pulled(sign * distance, start)
            gone = jnp.abs(rest.height - self.centre)
            is_at_the_end = (rest.energy > allowed) & (rest.fall < allowed)
            is_at_the_end &= distance <= _TOO_FAR * jnp.maximum(gone, guess)
            is_unbounded = (sign * self.centre + distance > _INFINITE_HEIGHT) & (rest.statistic < 2 * allowed)
            return jnp.where(is_at_the_end | is_unbounded, 0.0, jnp.log(rest.statistic / (2 * allowed)) / 2), rest

        start = jnp.log(guess)
        root, rest = _secant(gap, start - _NEAREST, jnp.log(_FARTHEST), start, self.start)
        height = self.centre + sign * jnp.exp(root)
        end = surface.nearest_end(rest.point)
        reached = surface.value(jnp.where(jnp.abs(rest.point - end) < _AT_AN_END, end, rest.point))
        found = jnp.where((rest.energy > _STRETCHED) & ~jnp.isnan(reached), reached, jnp.sinh(height))
        is_infinite = (sign * height > _INFINITE_HEIGHT) & (rest.energy <= _STRETCHED)
        found = jnp.where(is_infinite, sign * jnp.inf, found)
        # The estimate is inside the interval, whatever rounding has done.
        return jnp.where(
            jnp.isnan(self.fit.best + height), jnp.nan, sign * jnp.fmax(sign * found, sign * self.fit.value)
        )


def limits(v: Values, alpha: Number) -> tuple[jax.Array, jax.Array]:
    """The values of the measure whose profile log likelihood is within z²/2 of the maximum."""
    profile = _Profile(v)
    z = normal_point(alpha)
    lower, upper = jax.vmap(lambda sign: profile.limit(sign, z))(jnp.array([-1.0, 1.0]))
    return lower, upper


def deviate(v: Values, value: Number) -> jax.Array:
    """The root of the likelihood-ratio statistic at a value of the measure, positive where the estimate is above it."""
    profile = _Profile(v)
    shift = jnp.arcsinh(value) - profile.centre
    is_the_estimate = (value == profile.fit.value) | (shift == 0)
    size = jnp.sqrt(profile.pulled(jnp.where(is_the_estimate, 1.0, shift), profile.start).statistic)
    return jnp.where(is_the_estimate & ~jnp.isnan(size), 0.0, -jnp.sign(shift) * size)
