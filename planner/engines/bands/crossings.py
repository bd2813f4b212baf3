"""The probability that a value is above a threshold, along the rows of a band, for many thresholds at once.

    value        ╱‾╲                      A row is cut into stretches on which it only rises or only falls. Most rows
    threshold ──╱───╲──────╱──            have one. A stretch crosses a threshold at most once, and bisection finds
               ╱     ╲____╱               where.
    stretches  ├──┤├───────┤├─┤
    crossings   −    +      −

With F the probability of the band's columns before a place, the row's probability is the sum of ±F at its crossings,
plus F at its end if it ends above. So it is exact for any method, however that wavers.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from planner.base.values import Numbers
from planner.engines.masses import weight_before
from planner.numerics.in_kernels import entries_at, last_where, part_of, sum_each, written

_LEVELS_AT_ONCE = 32
# Further than any window is long, and safe in 32 bits.
_FAR = 2**30


class Levels(NamedTuple):
    """The distinct values that the cells have of something, padded; how many there are; and which each cell has."""

    values: Numbers
    number: jax.Array | int
    of_cell: Numbers


class Thresholds(NamedTuple):
    """`Levels` of a threshold, with the lowest and the highest."""

    values: jax.Array
    number: jax.Array
    of_cell: jax.Array
    lowest: jax.Array
    highest: jax.Array


class ColumnTable(NamedTuple):
    """The distributions of the columns' count.

    Attributes:
        masses, cumulative: as in `MassTable`.
        first, length, start: each distribution's first value, how many it has, and where they are in those tables.
        of_cell: which distribution each cell has.
    """

    masses: jax.Array
    cumulative: jax.Array
    first: Numbers
    length: Numbers
    start: Numbers
    of_cell: Numbers

    def seen_from(self, left: Numbers, distributions: jax.Array) -> "ColumnWindows":
        """Some of the distributions, with their values counted as columns from the value `left`."""
        first, length, start = (entries_at(each, distributions) for each in (self.first, self.length, self.start))
        return ColumnWindows(self, jnp.clip(first - left, -_FAR, _FAR).astype(jnp.int32), length, start)


class ColumnWindows(NamedTuple):
    """Some distributions of a `ColumnTable`: the first column of each, how many it has, and its start in the table."""

    table: ColumnTable
    first: jax.Array
    length: jax.Array
    start: jax.Array

    def mass(self, column: jax.Array) -> jax.Array:
        """The probability of a column."""
        inside = (column >= self.first) & (column < self.first + self.length)
        return inside * entries_at(self.table.masses.ravel(), self.start + inside * (column - self.first))

    def before(self, column: Numbers | int) -> jax.Array:
        """The probability of all values before a column."""
        return weight_before(self.table.cumulative, self.start, jnp.minimum(column - self.first, self.length))

    def above(self, crossing: jax.Array, weight: jax.Array, width: Numbers) -> jax.Array:
        """What some stretches add to each cell's probability. Their crossings and weights are by cell and row."""
        column = crossing >> 1
        ends_above = crossing & 1
        outside = self.before(0)
        crossed = jnp.sign(column) * (self.before(jnp.abs(column)) - outside)
        at_crossings, at_end = sum_each([weight * crossed, weight * ends_above], (1,))
        return at_crossings + at_end * (self.before(width) - outside)[:, 0]


def flattened(values: jax.Array, thresholds: Thresholds) -> jax.Array:
    """Values that compare with the thresholds as these do, but that never waver outside their range, nor are NaN."""
    lowest = thresholds.lowest
    highest = thresholds.highest
    return jnp.where(values > highest, jnp.inf, jnp.where(values > lowest, values, lowest))


def stretch_ends(values: jax.Array, start: jax.Array, width: Numbers, step: int) -> jax.Array:
    """The last column of the stretch that begins at `start` in each row. The rows are read `step` columns at a time."""

    def read(turn: jax.Array, found: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        column = (turn * step + jnp.arange(step)).astype(jnp.int32)
        here, following = (part_of(values, turn * step + k, step, axis=1) for k in (0, 1))
        ahead = column >= start[:, None]
        changes = [jnp.where(ahead & change, column, _FAR) for change in (following > here, following < here)]
        rise, fall = jax.lax.reduce(changes, [jnp.int32(_FAR)] * 2, lambda a, b: list(map(jnp.minimum, a, b)), (1,))
        return jnp.minimum(found[0], rise), jnp.minimum(found[1], fall)

    last = jnp.full_like(start, width - 1)
    first_rise, first_fall = jax.lax.fori_loop(start.min() // step, -(-width // step), read, (last, last))
    return jnp.maximum(first_rise, first_fall)


def find_crossings(
    crossings: jax.Array, values: jax.Array, start: jax.Array, end: jax.Array, width: Numbers, thresholds: Thresholds
) -> tuple[jax.Array, jax.Array]:
    """Fill in the crossing of each row's stretch, by threshold and row; and say whether any is not 0.

    A crossing is twice the column that follows it: negative where the row rises past the threshold, and 0 if there is
    none. 1 is added if the stretch is its row's last and ends above. A row that is finished starts at `width`.
    """
    origin = jnp.arange(len(values), dtype=jnp.int32) * values.shape[1]
    ends_now = (start < width) & (end == width - 1)
    first = origin + jnp.minimum(start, end)
    last = origin + end
    longest = (last - first).max()
    at = partial(entries_at, values.ravel())

    def some_levels(turn: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        threshold = part_of(thresholds.values, turn * _LEVELS_AT_ONCE, _LEVELS_AT_ONCE)[:, None]
        starts_above = at(first) > threshold
        ends_above = at(last) > threshold
        crosses = starts_above != ends_above

        def uncrossed(place: jax.Array) -> jax.Array:
            return (at(place) > threshold) == starts_above

        column = (
            last_where(uncrossed, jnp.broadcast_to(first, crosses.shape), last, longest * crosses.any()) + 1 - origin
        )
        found = 2 * crosses * jnp.where(starts_above, column, -column) + (ends_above & ends_now)
        filled = written(state[0], found.astype(jnp.int32), turn * _LEVELS_AT_ONCE, 0)
        return filled, state[1] | found.any()

    filled, any_found = jax.lax.fori_loop(0, -(-thresholds.number // _LEVELS_AT_ONCE), some_levels, (crossings, False))
    return filled, any_found
