"""Many replicates of a few independent counts, as how often each outcome was drawn.

tally    0 3 0 0 7 1 │ 2 0 0 5         Each cell has a box, with a place for every outcome within its windows.
met      0 1 1 1 2 3 │ 4 4 4 5         The running number of outcomes that were drawn at all. The k-th of those is
                                       where this first passes k, so tiles hold no others.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array
from planner.compute import batching, kernels
from planner.compute.batching import Batches
from planner.compute.columns import Columns, bucket, padded, places, slices, starts_of
from planner.engines.simulation.tables import Source, Stretch, Table
from planner.engines.tiles import Side
from planner.engines.windows import LONG_RUN, Window
from planner.numerics.draws import Guide, look_up, uniform
from planner.numerics.in_kernels import Span, entries_at, in_steps

# The places in the boxes of one launch, which fit a core's cache; and the most, for a single large box.
_USUAL_PLACES = 2**18
_MOST_PLACES = 2**21
_MOST_CELLS = 32
_REPLICATES_AT_ONCE = 2**13
# A step on a small card takes this many runs of that length.
_RUNS_AT_ONCE = 16

# By cell: where its box starts and ends, and by count its stream of random numbers and its stretch of the table.
_Cells = tuple[tuple[jax.Array, jax.Array], Mapping[str, jax.Array], Mapping[str, Stretch]]


def _boxes(windows: Sequence[Window]) -> Array:
    return np.asarray(np.prod([window.length.astype(float) for window in windows], axis=0))


def can_hold(windows: Sequence[Window]) -> bool:
    """Whether every cell's box is small enough, given the window of each count in each cell."""
    return bool(_boxes(windows).max() <= _MOST_PLACES)


def sets_of_cells(windows: Sequence[Window]) -> list[slice]:
    """The cells that each launch tallies."""
    usual = _USUAL_PLACES * kernels.batch_factor()
    return slices(np.maximum(_boxes(windows), usual / _MOST_CELLS), usual)


def _count_cell_by_cell(
    blank: jax.Array, cells: _Cells, count: jax.Array, tables: Mapping[str, Table], replicates: jax.Array
) -> jax.Array:
    """The tally for a CPU, which keeps one cell's tables in its cache and starts each search from a guide."""
    at_once = _REPLICATES_AT_ONCE

    def add_cell(cell: jax.Array, tally: jax.Array) -> jax.Array:
        (start, _), streams, stretches = jax.tree.map(lambda column: column[cell], cells)
        readers = {name: tables[name].reader(stretches[name]) for name in tables}
        guides = {name: Guide.of(read, stretches[name].last) for name, read in readers.items()}

        def uniforms_from(first: jax.Array | int) -> dict[str, jax.Array]:
            return {name: uniform(stream, first + jnp.arange(at_once), 0) for name, stream in streams.items()}

        # Each step makes the next one's uniform numbers. If it made its own, XLA would hash them once for each use.
        def add_replicates(
            first: jax.Array, state: tuple[jax.Array, dict[str, jax.Array]]
        ) -> tuple[jax.Array, dict[str, jax.Array]]:
            tally, uniforms = state
            place = jnp.int32(0)
            for name, read in readers.items():
                own = uniforms[name]
                guide = guides[name]
                last = stretches[name].last
                place = place * (last + 1) + look_up(own * read(last), read, guide.start(own), last, guide.reach)
            counted = (first + jnp.arange(at_once) < replicates).astype(jnp.int32)
            tally = tally.at[start + place].add(counted, mode="promise_in_bounds", wrap_negative_indices=False)
            return tally, uniforms_from(first + at_once)

        return in_steps(Span(0, replicates), at_once, add_replicates, (tally, uniforms_from(0)))[0]

    tally: jax.Array = jax.lax.fori_loop(0, count, add_cell, blank)
    return tally


def _count_side_by_side(
    at_once: int, blank: jax.Array, cells: _Cells, count: jax.Array, tables: Mapping[str, Table], replicates: jax.Array
) -> jax.Array:
    """The same tally for a card. A step takes `at_once` runs of replicates, of whichever cells they belong to."""
    runs_a_cell = -(-replicates // _REPLICATES_AT_ONCE)

    def place_of(cell: jax.Array, replicate: jax.Array) -> jax.Array:
        (start, _), streams, stretches = jax.tree.map(lambda column: column[cell], cells)
        place = jnp.int32(0)
        for name, table in tables.items():
            own = table.draw_place(stretches[name], Source(streams[name], replicate, np.zeros((), int)))
            place = place * (stretches[name].last + 1) + own
        return jnp.where((cell < count) & (replicate < replicates), start + place, len(blank))

    def add_runs(first: jax.Array, tally: jax.Array) -> jax.Array:
        cell, run = jnp.divmod(first + jnp.arange(at_once), runs_a_cell)
        replicate = _REPLICATES_AT_ONCE * run[:, None] + jnp.arange(_REPLICATES_AT_ONCE)
        return tally.at[jax.vmap(jax.vmap(place_of, (None, 0)))(cell, replicate)].add(1, mode="drop")

    return in_steps(Span(0, count * runs_a_cell), at_once, add_runs, blank)


def _tally(
    capacity: int, room: int, cells: _Cells, count: jax.Array, tables: Mapping[str, Table], replicates: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The tally; the running number of outcomes met; and that number at the end of each cell's box."""
    counting = partial(_count_side_by_side, _RUNS_AT_ONCE * room) if kernels.for_a_card() else _count_cell_by_cell
    tally = counting(jnp.zeros(capacity, jnp.int32), cells, count, tables, replicates)
    met = jnp.cumsum(tally > 0, dtype=jnp.int32)
    return tally, met, met[cells[0][1] - 1]


def _tile_of_met(
    task: tuple[jax.Array, jax.Array, jax.Array, Mapping[str, Stretch]],
    tally: jax.Array,
    met: jax.Array,
    replicates: jax.Array,
) -> tuple[Side, Side]:
    """The tile of the outcomes that were met from one rank on, and before the rank at which their cell's end."""
    first, stop, box, stretches = task
    rank = first + jnp.arange(LONG_RUN)
    last = len(met) - 1
    place = look_up(jnp.minimum(rank, stop - 1), lambda x: entries_at(met, x), jnp.int32(0), last, last)
    counts = {}
    rest = place - box
    for name, stretch in reversed(list(stretches.items())):
        rest, own = jnp.divmod(rest, stretch.last + 1)
        counts[name] = stretch.first + own
    return Side({}, jnp.ones(1)), Side(counts, jnp.where(rank < stop, tally[place].astype(float) / replicates, 0))


def tallied_tiles(
    streams: Columns, tables: Mapping[str, Table], stretches: Mapping[str, Stretch], replicates: int, batch: int
) -> tuple[Array, Batches]:
    """The tiles of some cells' distinct outcomes, each weighing its share of the draws; and the cell of each tile.

    The first three arguments are by count. The host waits once, to learn how many outcomes each cell met.
    """
    sizes = np.prod([stretch.last + 1 for stretch in stretches.values()], axis=0, dtype=np.int32)
    start = starts_of(sizes).astype(np.int32)
    cells = jax.tree.map(lambda column: padded(column, _MOST_CELLS), ((start, start + sizes), dict(streams), stretches))
    capacity = bucket(sizes.sum(), _USUAL_PLACES * kernels.batch_factor(), _MOST_PLACES // _USUAL_PLACES)
    fixed = (capacity, kernels.batch_factor())
    tally, met, ends = kernels.launch(_tally, fixed, cells, len(sizes), tables, replicates, one_core=True)
    stop = kernels.fetch(ends)[: len(sizes)]
    outcomes = np.diff(stop, prepend=0)
    cell, step = places(-(-outcomes // LONG_RUN))
    own = {name: stretch.of(cell) for name, stretch in stretches.items()}
    tasks = ((stop - outcomes)[cell] + LONG_RUN * step, stop[cell], start[cell], own)
    return cell, batching.start(_tile_of_met, (), tasks, tally, met, replicates, batch=batch, quick=False)
