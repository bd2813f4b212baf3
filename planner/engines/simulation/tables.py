"""Draws of one count, by looking uniform numbers up in tables of its distribution function."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base import size_limits
from planner.base.values import Array, Numbers, Values
from planner.compute import kernels
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, bucket, distinct, numbered, row_count, slices, take
from planner.contract import Count, Model
from planner.distributions import CountDistribution, Multinomial
from planner.engines.masses import mass_table
from planner.engines.windows import LONG_RUN, Window, complete_windows
from planner.likelihood.outcome import Shapes, distribution, shapes_of, trace
from planner.numerics.draws import absorb, look_up, uniform
from planner.numerics.in_kernels import entries_at

# The most probabilities that are held at once, unless one distribution has more.
MOST_IN_TABLES = 2**22
_TABLE_GROWTH = 4
_DRAWS_IN_A_BATCH = 2**15


class Source(NamedTuple):
    """What decides the uniform numbers of each draw. Those of a list count on from `entry`."""

    stream: Numbers
    replicate: Numbers
    entry: Numbers


class Stretch(NamedTuple):
    """Where a distribution is in a `Table`: its first value, that value's place, and how many places on its last is."""

    first: Array
    start: Array
    last: Array

    def of(self, rows: Array) -> "Stretch":
        """Those of some rows."""
        return Stretch(self.first[rows], self.start[rows], self.last[rows])


class Table(NamedTuple):
    """Distribution functions on the device, as from `MassTable.cumulative`, and how long the longest is."""

    cumulative: jax.Array
    longest: jax.Array | int

    def reader(self, stretch: Stretch) -> Callable[[Numbers], jax.Array]:
        """One distribution's function at places from its first value. For a list, each entry has its own."""
        entries = math.prod(self.cumulative.shape[1:])
        entry = jnp.arange(entries, dtype=jnp.int32).reshape(self.cumulative.shape[1:])
        return lambda place: entries_at(self.cumulative.ravel(), (stretch.start + place) * entries + entry)

    def draw_place(self, stretch: Stretch, source: Source) -> jax.Array:
        """How far a draw is from its distribution's first value."""
        read = self.reader(stretch)
        shape = self.cumulative.shape[1:]
        uniforms = uniform(source.stream, source.replicate, source.entry + jnp.arange(math.prod(shape)).reshape(shape))
        # The window's own total counts as 1, so that what it omits is shared out.
        targets = uniforms * read(stretch.last)
        reach = len(self.cumulative) if kernels.for_a_card() else self.longest
        return look_up(targets, read, jnp.int32(0), stretch.last, reach)

    def draw(self, stretch: Stretch, source: Source) -> jax.Array:
        """One count, or one list of them."""
        return jnp.add(stretch.first, self.draw_place(stretch, source))


def table_sizes(count: Count, window: Window) -> Array:
    """How many probabilities the table of each distribution holds."""
    entries = window.first[0].size
    longest = float(window.length.max()) * entries
    size_limits.require_within(longest, size_limits.TABLE_LENGTH, f"values of {count.name}", "Use a smaller design.")
    return np.asarray(window.runs(LONG_RUN) * LONG_RUN * entries)


def table_of(count: Count, rows: Columns, window: Window) -> tuple[Table, Stretch]:
    """A table of the distribution that each row gives a count, and where each one is in it."""
    masses = mass_table(count, rows, window, LONG_RUN, thinned=False, growth=_TABLE_GROWTH)
    stretch = Stretch(window.first, masses.start.astype(np.int32), (window.length - 1).astype(np.int32))
    return Table(masses.cumulative(), int(window.length.max())), stretch


def _draw(task: tuple[Stretch, Source], table: Table) -> jax.Array:
    return table.draw(*task)


def draw(model: Model, count: Count, rows: Columns, which: Array, source: Source) -> Array:
    """A count on the host for each source, from the distribution in the row that `which` gives it."""
    (window,) = complete_windows(model, (count,), rows)
    drawn = np.empty((len(which), *window.first.shape[1:]))
    parts = slices(table_sizes(count, window), MOST_IN_TABLES)
    batch = _DRAWS_IN_A_BATCH // bucket(drawn[0].size)
    for part in parts:
        chosen = np.flatnonzero((which >= part.start) & (which < part.stop)) if len(parts) > 1 else slice(None)
        table, stretch = table_of(count, take(rows, part), window.of(part))
        tasks = (stretch.of(which[chosen] - part.start), Source(*(column[chosen] for column in source)))
        drawn[chosen] = over_rows(_draw, (), tasks, table, batch=max(batch, 1))
    return drawn


def _multinomial(count: Count, v: Values) -> Multinomial:
    own = distribution(count, v)
    assert isinstance(own, Multinomial)
    return own


def _in_turn(count: Count, row: Columns) -> tuple[jax.Array, Sequence[jax.Array]]:
    own = _multinomial(count, Values(row))
    return jnp.broadcast_to(own.total_count, own.batch_shape), [jnp.broadcast_to(x, own.shape()) for x in own.in_turn()]


@cache
def _one_category(count: Count, shapes: Shapes) -> tuple[Count, list[str]]:
    """The count of one category, and the names that it reads: the number left, then those of `in_turn`."""
    kinds: list[type[CountDistribution]] = []
    trace(lambda v: kinds.append(_multinomial(count, v).one_category), shapes)
    names = list(kinds[0].arg_constraints)
    return Count(count.name, lambda v: kinds[0](*(v[name] for name in names))), names


def draw_categories(model: Model, count: Count, rows: Columns, row_of: Array, source: Source) -> Array:
    """`draw` for a multinomial count: each category in turn, from the number that the earlier ones leave.

    `row_of` gives each source the row that holds its distribution.
    """
    step, names = _one_category(count, shapes_of(rows))
    totals, parameters = over_rows(_in_turn, (count,), dict(rows), batch=min(bucket(row_count(rows), 4, 8), 256))
    entries = totals[0].size
    categories = parameters[0].shape[-1]
    left = totals[row_of].ravel().astype(np.int64)
    drawn = np.zeros((len(row_of) * entries, categories))
    for category in range(categories - 1):
        active = np.flatnonzero(left)
        if not len(active):
            break
        own = [each[..., category].ravel() for each in parameters]
        one, same = distinct(own, totals.size)
        row, entry = np.divmod(active, entries)
        # Draws that have the same parameters and the same number left share a table, so the two are packed in a key.
        least = left[active].min()
        span = np.ptp(left[active]) + 1
        keys, which = numbered(same[row_of[row] * entries + entry] * span + left[active] - least)
        columns = (keys % span + float(least), *(each[one[keys // span]] for each in own))
        turn = Source(absorb(np.asarray(source.stream), category)[row], source.replicate[row], entry)
        found = draw(model, step, dict(zip(names, columns, strict=True)), which, turn)
        drawn[active, category] = found
        left[active] -= found.astype(np.int64)
    drawn[:, -1] = left
    return drawn.reshape(len(row_of), *parameters[0].shape[1:])
