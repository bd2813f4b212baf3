"""The one root finder, and its twin for whole numbers. Both are scalar; `jax.vmap` makes them batched."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from planner.base.values import Number

_MOST_STEPS = 200
# A secant is trusted to end the search only if its two points are within this many tolerances of each other.
_LONGEST_TRUSTED_SECANT = 1e5
# The numbers of the steps that try the ends. They share the loop so that the function is compiled once.
_TRY_LOW = -2
_TRY_HIGH = -1

# A function's value, alone or with its slope.
_Result = Number | tuple[Number, Number]


class _Search(NamedTuple):
    """The point to try next, the bracket around the root, and what the last two steps found."""

    point: jax.Array
    low: jax.Array
    high: jax.Array
    last_point: jax.Array
    last_value: jax.Array
    last_step: jax.Array
    older_step: jax.Array
    done: jax.Array | bool
    steps: jax.Array | int


def _value_of(result: _Result) -> jax.Array:
    return jnp.asarray(result[0] if isinstance(result, tuple) else result)


def find_root(
    function: Callable[[jax.Array], _Result],
    low: Number,
    high: Number,
    start: Number | None = None,
    *,
    tolerance: Number = 1e-12,
    try_ends: bool = False,
) -> jax.Array:
    """Find where a rising function of one number crosses zero.

    Each step goes from x to x − f(x)/slope. A function that returns `(value, slope)` gets Newton steps, and one that
    returns a value gets secant steps, the first on a slope of 1. A step that leaves the bracket or shrinks too slowly
    becomes a bisection, so the search always ends. Use `jax.vmap` to find many roots.

    Args:
        function: f, which is negative at `low` and positive at `high`. JAX must be able to trace it.
        low: the lower end of the bracket, which is finite.
        high: the upper end of the bracket, which is finite.
        start: the first guess. If it is absent or NaN, that is the middle of the bracket.
        tolerance: the absolute error that the root may have.
        try_ends: whether to try both ends first. That saves steps where there is often no change of sign.

    Returns:
        The root. Without a change of sign it is the end nearer to one, and if the function gives NaN it is NaN.

    Examples:
        >>> with jax.enable_x64():
        ...     root = find_root(lambda x: x**2 - 2, 0, 2)
        >>> round(float(root), 6)
        1.414214
    """
    # `vmap` goes over a loop's body several times, but remembers what it made of a jitted function.
    function = jax.jit(function)
    low = jnp.asarray(low, float)
    high = jnp.asarray(high, float)
    middle = (low + high) / 2
    start = middle if start is None else jnp.where(jnp.isnan(start), middle, jnp.clip(start, low, high))

    def advance(s: _Search, result: _Result) -> _Search:
        value = _value_of(result)
        if isinstance(result, tuple):
            slope = jnp.asarray(result[1])
            trusted: jax.Array | bool = True
        else:
            slope = jnp.where(s.steps == 0, 1.0, (value - s.last_value) / (s.point - s.last_point))
            # A secant through a distant point can be steep enough to give a tiny step far from the root.
            trusted = jnp.abs(s.last_step) < _LONGEST_TRUSTED_SECANT * tolerance
        below = jnp.where(value < 0, s.point, s.low)
        above = jnp.where(value < 0, s.high, s.point)
        move = -value / slope
        usable = (slope > 0) & jnp.isfinite(slope) & (jnp.abs(move) <= jnp.abs(s.older_step) / 2)
        converged = (value == 0) | (usable & trusted & (jnp.abs(move) <= tolerance))
        # A step of at least half the tolerance lands past a root that is nearer, and so closes the bracket.
        move = jnp.where(converged, move, jnp.sign(move) * jnp.maximum(jnp.abs(move), tolerance / 2))
        usable &= converged | ((s.point + move > below) & (s.point + move < above))
        point = jnp.where(value == 0, s.point, jnp.where(usable, s.point + move, (below + above) / 2))
        point = jnp.where(jnp.isnan(value), jnp.nan, point)
        done = converged | ~(above - below > tolerance) | jnp.isnan(value) | (point == s.point)
        return _Search(point, below, above, s.point, value, point - s.point, s.last_step, done, s.steps + 1)

    def step(s: _Search) -> _Search:
        if not try_ends:
            return advance(s, function(s.point))
        point = jnp.where(s.steps == _TRY_LOW, low, jnp.where(s.steps == _TRY_HIGH, high, s.point))
        result = function(point)
        value = _value_of(result)
        at_end = jnp.where(s.steps == _TRY_LOW, value > 0, value < 0)
        tried = s._replace(point=jnp.where(at_end, point, s.point), done=at_end, steps=s.steps + 1)
        return _Search(*(jnp.where(s.steps < 0, a, b) for a, b in zip(tried, advance(s, result), strict=True)))

    # No earlier step holds the first two back, so they may cross the whole bracket.
    span = 2 * (high - low)
    first = _Search(start, low, high, start, jnp.zeros_like(start), span, span, False, _TRY_LOW if try_ends else 0)
    return jax.lax.while_loop(lambda s: jnp.invert(s.done) & (s.steps < _MOST_STEPS), step, first).point


def with_slope(function: Callable[[jax.Array], Number]) -> Callable[[Number], tuple[jax.Array, jax.Array]]:
    """Give a function of one number its derivative, so that `find_root` takes Newton steps.

    Args:
        function: f, which JAX must be able to differentiate.

    Returns:
        The function that takes x to f(x) and f′(x).

    Examples:
        >>> with jax.enable_x64():
        ...     value, slope = with_slope(lambda x: x**3)(2.0)
        >>> float(value), float(slope)
        (8.0, 12.0)
    """
    return lambda x: tuple(jax.jvp(function, (x,), (jnp.ones_like(x),)))


def first_whole(holds: Callable[[jax.Array], Number], low: Number, high: Number) -> jax.Array:
    """Find, by bisection, the first whole number at which a condition holds.

    It is the least k with low ≤ k < high and holds(k). Use `jax.vmap` to find many.

    Args:
        holds: the condition, which stays true once it is true. It is given whole numbers as floats.
        low: the first whole number to try.
        high: the whole number at which to give up.

    Returns:
        That number as a float, or `high` if the condition holds nowhere before it.

    Examples:
        The fewest subjects that give a 95% chance of a case, at a risk of 1%:

        >>> with jax.enable_x64():
        ...     n = first_whole(lambda n: 1 - 0.99**n >= 0.95, 1, 10_000)
        >>> int(n)
        299
    """

    def halve(state: tuple[jax.Array, jax.Array, jax.Array | int]) -> tuple[jax.Array, jax.Array, jax.Array | int]:
        below, above, steps = state
        middle = jnp.floor((below + above) / 2)
        found = holds(middle)
        return jnp.where(found, below, middle + 1), jnp.where(found, middle, above), steps + 1

    start: tuple[jax.Array, jax.Array, jax.Array | int] = (jnp.asarray(low, float), jnp.asarray(high, float), 0)
    return jax.lax.while_loop(lambda s: (s[0] < s[1]) & (s[2] < _MOST_STEPS), halve, start)[1]
