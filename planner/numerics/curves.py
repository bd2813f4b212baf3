"""A density on the real line, held as a piecewise cubic of its log.

`tracing` finds the nodes of a curve, and `density` reads probabilities from it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Number
from planner.compute import kernels

# A tail whose log density falls more slowly than this counts as flat.
FLAT = 1e-4
# The mean of exp(growth·x) counts as infinite unless the right tail falls faster than `growth` by this much.
LEAST_NET_FALL = 2e-3

# Gauss and Legendre's five-point rule from −½ to ½. Its error goes as the tenth power of a piece's rise and of its
# bend, and is taken to be 1 at these sizes of them.
_POINTS, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(5))
_RULE_ORDER = 10
_STEEP = 16
_CURVED = 5
# How far a cubic may rise above the higher of its two nodes.
_MOST_OVERSHOOT = 0.5
# An end this low may have been clipped and so look flat. It holds no mass, and any brisk fall will do for it.
_VANISHED = -600
_FALL_WHERE_VANISHED = 10.0


def shift(array: jax.Array, by: int) -> jax.Array:
    """Element i + by in place i, with NaN past the ends."""
    blank = jnp.full(abs(by), jnp.nan)
    return jnp.concatenate([array[by:], blank] if by > 0 else [blank, array[:by]])


def _either(first: jax.Array, second: jax.Array) -> jax.Array:
    return jnp.where(jnp.isnan(first), second, first)


def running_sum(values: jax.Array) -> jax.Array:
    """The sum of the values up to and including each."""
    if kernels.for_a_card():
        return jnp.cumsum(values)

    def add(total: Number, value: jax.Array) -> tuple[Number, jax.Array]:
        through = jnp.add(total, value)
        return through, through

    start: Number = 0.0
    return jax.lax.scan(add, start, values)[1]


class Pieces(NamedTuple):
    """From each node x to the next, the log density is f + rise·s + s(s − 1)(bend + twist·s), for s from 0 to 1."""

    x: jax.Array
    step: jax.Array
    f: jax.Array
    rise: jax.Array
    bend: jax.Array
    twist: jax.Array

    def log_density(self, s: Number) -> jax.Array:
        """The log density at the share s of each piece."""
        value = self.f + s * (self.rise + (s - 1) * (self.bend + self.twist * s))
        # Beside a cliff a cubic can overshoot wildly. Pieces that matter are refined until it does not.
        return jnp.minimum(value, self.f + jnp.maximum(self.rise, 0) + _MOST_OVERSHOOT)

    def mass(self, s: Number = 1.0, times: Callable[[jax.Array], jax.Array] = jnp.ones_like) -> jax.Array:
        """The integral of the density, times a function of x, over the first share s of each piece."""
        shares = [s * (point + 0.5) for point in _POINTS]
        parts = [jnp.exp(self.log_density(t)) * times(self.x + t * self.step) for t in shares]
        return jnp.nan_to_num(s * self.step * sum(w * part for w, part in zip(_WEIGHTS, parts, strict=True)))


def fit(x: jax.Array, f: jax.Array) -> tuple[Pieces, jax.Array]:
    """Cubics through four neighbouring nodes, and each one's error, judged by the fourth differences around it."""
    differences = [f]
    for order in range(1, 5):
        differences.append((shift(differences[-1], 1) - differences[-1]) / (shift(x, order) - x))
    _, first, second, third, fourth = differences
    step = shift(x, 1) - x
    before = x - shift(x, -1)
    after = shift(x, 2) - x
    # A piece takes a node from either side, or at an end both from the side that has them.
    cubic = _either(shift(third, -1), _either(third, shift(third, -2)))
    bend = _either(shift(second, -1) + cubic * before, second - cubic * after)
    around = jnp.fmax(jnp.abs(shift(fourth, -1)), jnp.abs(shift(fourth, -2)))
    around = _either(around, jnp.abs(_either(fourth, shift(fourth, -3))))
    error = around * step**2 / 4 * (_either(before, after) + step / 2) * (_either(after, before + 2 * step) - step / 2)
    pieces = Pieces(x, step, f, first * step, bend * step**2, cubic * step**3)
    # The last two terms are the error of the five-point rule on a steep or a strongly curved piece.
    return pieces, error + (pieces.rise / _STEEP) ** _RULE_ORDER + (pieces.bend / _CURVED) ** _RULE_ORDER


class Curve(NamedTuple):
    """A log density, which past its nodes is a straight line.

    Attributes:
        x: the sorted nodes, padded with NaN.
        f: the log density there, less its maximum.
        nodes: how many nodes there are.
    """

    x: jax.Array
    f: jax.Array
    nodes: jax.Array

    def tails(self) -> tuple[jax.Array, jax.Array, jax.Array]:
        """For the left and the right tail: the last node, the log density there, and how fast it falls outwards."""
        last = jnp.stack([0, self.nodes - 1])
        inner = jnp.stack([1, self.nodes - 2])
        fall = (self.f[inner] - self.f[last]) / jnp.abs(self.x[inner] - self.x[last])
        return self.x[last], self.f[last], jnp.where(self.f[last] < _VANISHED, _FALL_WHERE_VANISHED, fall)
