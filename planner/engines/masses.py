"""The probabilities of a count's values, computed and kept on the device.

A table holds the windows of several distributions end to end, each cut into runs and filled up with zeros:

    run      0         1         2         3         4
    masses   a a a a | a a 0 0 | b b b 0 | c c c c | c 0 0 0
    start    0                   8         12                     where each distribution's first value is
"""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number, Numbers, Values
from planner.compute import batching, kernels
from planner.compute.columns import Columns, bucket, places, starts_of, take
from planner.contract import Count
from planner.engines.windows import Window
from planner.likelihood.outcome import distribution
from planner.numerics.in_kernels import entries_at

_SMALLEST_TABLE = 2**16
_VALUES_IN_A_BATCH = 2**16
_MOST_RUNS_IN_A_BATCH = 2048


def run_values(run: Window, size: int) -> jax.Array:
    """The values of one run. One that is short repeats its last, so that every value is possible."""
    return jnp.add(run.first, run.stride * jnp.minimum(jnp.arange(size), run.length - 1))


def run_weights(count: Count, size: int, thinned: bool, row: Mapping[str, Numbers], run: Window) -> jax.Array:
    """The weight of each value of one run, under the distribution that a row gives a count. Past its end it is 0."""
    own = distribution(count, Values(row))
    place = jnp.arange(size).reshape(-1, *[1] * jnp.ndim(run.first))
    weights: Number
    if thinned or size == 1:
        weights = run.stride * own.mass(run.first + run.stride * place)
    else:
        weights = own.masses(run.first + place, run.first)
    return jnp.where(place < run.length, weights, 0)


def _table_row(count: Count, size: int, thinned: bool, task: tuple[Columns, Window]) -> jax.Array:
    return run_weights(count, size, thinned, *task)


def running_sums(masses: jax.Array, step: Numbers) -> jax.Array:
    """The running sums within each distribution. `step` is the number of its runs before each one."""
    size = masses.shape[1]
    runs = jnp.arange(len(masses))
    within = jnp.einsum("rv...,vw->rw...", masses, np.triu(np.ones((size, size))))
    step = step.reshape(-1, *[1] * (masses.ndim - 2))

    def before(totals: jax.Array, gap: jax.Array | int) -> jax.Array:
        return jnp.where(step >= gap, entries_at(totals, jnp.maximum(runs - gap, 0)), 0)

    # Hillis and Steele's scan: each pass doubles the number of earlier runs that a total includes.
    def double(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        totals, gap = state
        return totals + before(totals, gap), 2 * gap

    longest = step.max()
    through = jax.lax.while_loop(lambda state: state[1] <= longest, double, (within[:, -1], jnp.int32(1)))[0]
    return (within + before(through, 1)[:, None]).reshape(-1, *masses.shape[2:])


@dataclass(frozen=True)
class MassTable:
    """The weights of several distributions' windows.

    Attributes:
        masses: on the device, indexed by run, by value and then by entry if the count is a list.
        start: the place of each distribution's first value, when runs and values are counted as one axis.
        step: for each run, how many of its distribution's come before it.
    """

    masses: jax.Array
    start: Array
    step: Array

    def cumulative(self) -> jax.Array:
        """On the device: the running sums within each window, with runs and values as one axis."""
        step = np.zeros(self.masses.shape[0], np.int32)
        step[: len(self.step)] = self.step
        sums: jax.Array = kernels.launch(running_sums, (), self.masses, step, quick=True)
        return sums


def mass_table(
    count: Count,
    rows: Columns,
    window: Window,
    size: int,
    *,
    thinned: bool,
    growth: int,
) -> MassTable:
    """A table of the distribution that each row gives a count, over that row's window.

    Args:
        count, rows, window: the distributions.
        size: the length of a run.
        thinned: whether any stride may be above 1.
        growth: the factor between the lengths that the table can have. The longer the kernel that reads it takes to
            compile, the larger this should be.
    """
    runs = window.runs(size)
    entries = bucket(window.first[0].size)
    row, step = places(runs)
    batch = int(np.clip(_VALUES_IN_A_BATCH // (size * entries), 1, _MOST_RUNS_IN_A_BATCH))
    tasks = (take(rows, row), window.run(row, step, size))
    parts = batching.start(_table_row, (count, size, thinned), tasks, batch=batch, light=True)
    masses = batching.hold([parts], max(_SMALLEST_TABLE // (size * entries), 1), growth)
    return MassTable(masses, size * starts_of(runs), step)


def weight_before(cumulative: Numbers, start: Numbers, place: jax.Array) -> jax.Array:
    """The weight of a window's values before a place in it, which may be from 0 to its length."""
    return jnp.where(place > 0, entries_at(cumulative, jnp.maximum(start + place - 1, 0)), 0)
