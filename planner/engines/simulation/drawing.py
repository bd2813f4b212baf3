"""The simulating engine: outcomes drawn from tables of probabilities, as tiles of one row for `tiles` to sum.

Each random number is a hash of the seed, the cell's values, the count and the replicate's number. A cell's draws
therefore do not depend on the grid around it, on how the work is divided, or on which of these routes it takes:

    independent counts    tables ──► draws ──► tiles                          all on the device
    and many replicates   tables ──► draws ──► `tallies` ──► tiles            all on the device
    other counts          tables ──► draws ──► the host picks the next count's tables ──► ... ──► tiles
    a whole study         its own draws ──► tiles                             all on the device
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Values
from planner.compute import batching, runtime
from planner.compute.batching import Batches
from planner.compute.columns import Columns, bucket, distinct, row_count, slices, spread, take
from planner.compute.kernels import batch_factor
from planner.contract import Count, Model
from planner.distributions.whole import Layout, WholeStudy
from planner.engines.cells import distinct_distributions
from planner.engines.simulation import tallies
from planner.engines.simulation.tables import (
    MOST_IN_TABLES,
    Source,
    Stretch,
    Table,
    draw,
    draw_categories,
    table_of,
    table_sizes,
)
from planner.engines.sources import endings, source_of
from planner.engines.terms import Job, Sums
from planner.engines.tiles import Listing, Side, Tiles, sum_tiles
from planner.engines.windows import LONG_RUN, Window, complete_windows
from planner.likelihood.boundary import FOUND
from planner.likelihood.outcome import distribution, outcome_names, shapes_of, structure
from planner.likelihood.procedures import Procedure
from planner.likelihood.variables import Restated
from planner.numerics.draws import absorb, absorb_rows, mix

_DRAWS_AT_ONCE = 2**20
# In the unit of `Method.work`. Drawing and summing an outcome is about as much work as the least here.
_WORK_IN_A_BATCH = 2**18
_LEAST_WORK = 8
# From this many replicates on, most fall on an outcome that an earlier one has met.
_WORTH_TALLYING = 30_000
# Whole studies are drawn so many tiles at a time.
_WHOLE_TILES = 4


@dataclass(frozen=True)
class Simulation:
    """How to simulate. With `common`, designs under one truth share their random numbers, to be compared."""

    replicates: int
    seed: int
    common: bool = False


def _as_tile(task: tuple[jax.Array, Mapping[str, jax.Array]], replicates: jax.Array) -> tuple[Side, Side]:
    """The tile of some replicates' counts, given the number of the first. Any past the last one have no weight."""
    first, counts = task
    return Side({}, jnp.ones(1)), Side(counts, (first + jnp.arange(LONG_RUN) < replicates) / replicates)


def _drawn_tile(
    task: tuple[jax.Array, Mapping[str, tuple[jax.Array, Stretch]]], tables: Mapping[str, Table], replicates: jax.Array
) -> tuple[Side, Side]:
    first, sources = task

    def outcome(replicate: jax.Array) -> dict[str, jax.Array]:
        return {
            name: tables[name].draw(where, Source(stream, replicate, np.zeros((), int)))
            for name, (stream, where) in sources.items()
        }

    return _as_tile((first, jax.vmap(outcome)(first + jnp.arange(LONG_RUN))), replicates)


def _whole_tile(count: Count, task: tuple[jax.Array, jax.Array, Columns], replicates: jax.Array) -> tuple[Side, Side]:
    first, stream, cell = task
    own = distribution(count, Values(cell))
    assert isinstance(own, WholeStudy)
    return _as_tile(
        (first, {count.name: jax.vmap(partial(own.draw, stream))(first + jnp.arange(LONG_RUN))}), replicates
    )


def _seeding(model: Model, cells: Columns) -> dict[str, Array]:
    """The cells, with each parameter in the form that decides its random numbers."""
    found = dict(cells)
    for each in model.alternatives:
        if isinstance(each, Restated) and each.seeds:
            with np.errstate(over="ignore"):
                found[each.replaces] = cells.get(each.variable.name, each.seeds(cells[each.replaces]))
    return found


def _distinct_outcomes(sides: Batches, design: Array) -> Listing:
    """The distinct outcomes of some tiles, for which the host has to see the draws."""
    drawn = batching.fetch(sides.pick(lambda tile: tile[1]))
    tile, column = np.nonzero(drawn.weight)
    counts = take(drawn.counts, (tile, column))
    place = np.zeros((len(design), 1, LONG_RUN), np.int32)
    if all(values.ndim == 1 for values in counts.values()):
        one, place[tile, 0, column] = distinct([design[tile], *counts.values()], len(tile))
        return Listing(tile[one], take(counts, one), place)
    # Lists are seldom drawn twice.
    place[tile, 0, column] = np.arange(len(tile))
    return Listing(tile, counts, place)


def _tiles(cell: Array, sides: Batches) -> Tiles:
    return Tiles(cell, sides, partial(_distinct_outcomes, sides))


class Drawing:
    """The draws of some cells. `work` is that of the slowest method that will run on their tiles."""

    def __init__(self, model: Model, cells: Columns, simulation: Simulation, work: int = 1) -> None:
        self._model = model
        self._cells = cells
        self._replicates = simulation.replicates
        self._structure = structure(model, shapes_of(cells))
        entries = longest_list(model, cells)
        self._tiles_a_cell = -(-simulation.replicates // LONG_RUN)
        self._tiles_at_once = max(1, batch_factor() * _DRAWS_AT_ONCE // (LONG_RUN * entries))
        self._batch = max(1, _WORK_IN_A_BATCH // (LONG_RUN * bucket(entries * work, _LEAST_WORK)))
        variables = model.truth if simulation.common else (*model.truth, *model.design)
        seeds = np.asarray(mix(np.full(row_count(cells), simulation.seed, np.uint64)))
        seeding = _seeding(model, cells)
        streams = absorb_rows(seeds, [seeding[variable.name] for variable in variables if variable.name in cells])
        self._streams = {name: absorb(streams, place) for place, name in enumerate(outcome_names(model))}

    def tiles(self) -> Iterator[Tiles]:
        """Every replicate of every cell, a bounded number at a time."""
        found = self._structure
        length = row_count(self._cells)
        if not source_of(self._model).has_lattice:
            for exact in source_of(self._model).weighted_endings(self._cells):
                yield endings.as_tiles(endings.drawn(exact, self._streams[FOUND], self._replicates))
            return
        if found.multinomial or not found.independent or isinstance(self._model.entries, Layout):
            yield from self.count_by_count()
            return
        # The windows of lists are as large as the draws, so they are found for as few cells at a time.
        at_once = length if found.scalar else max(1, self._tiles_at_once // self._tiles_a_cell)
        for first in range(0, length, at_once):
            index = np.arange(first, min(first + at_once, length))
            windows = complete_windows(self._model, self._model.counts, take(self._cells, index))
            if found.scalar and self._replicates >= _WORTH_TALLYING and tallies.can_hold(windows):
                yield from self._tallied(index, windows)
            else:
                yield from self._together(index, windows)

    def _tables(self, index: Array, windows: Sequence[Window]) -> tuple[dict[str, Table], dict[str, Stretch]]:
        tables = {}
        stretches = {}
        for count, window in zip(self._model.counts, windows, strict=True):
            tables[count.name], stretches[count.name] = table_of(count, take(self._cells, index), window)
        return tables, stretches

    def _together(self, index: Array, windows: Sequence[Window]) -> Iterator[Tiles]:
        sizes = sum(table_sizes(count, window) for count, window in zip(self._model.counts, windows, strict=True))
        for part in slices(np.asarray(sizes), MOST_IN_TABLES):
            some = index[part]
            tables, stretches = self._tables(some, [window.of(part) for window in windows])
            for own, step in spread(np.full(len(some), self._tiles_a_cell), self._tiles_at_once):
                sources = {name: (self._streams[name][some[own]], stretches[name].of(own)) for name in tables}
                tasks = (step * LONG_RUN, sources)
                yield _tiles(
                    some[own], batching.start(_drawn_tile, (), tasks, tables, self._replicates, batch=self._batch)
                )

    def _tallied(self, index: Array, windows: Sequence[Window]) -> Iterator[Tiles]:
        def tally(part: slice) -> Tiles:
            tables, stretches = self._tables(index[part], [window.of(part) for window in windows])
            streams = take(self._streams, index[part])
            own, sides = tallies.tallied_tiles(streams, tables, stretches, self._replicates, self._batch)
            return _tiles(index[part][own], sides)

        yield from runtime.overlapped(tally, tallies.sets_of_cells(windows))

    def count_by_count(self) -> Iterator[Tiles]:
        """`tiles`, by the route that serves every model."""
        model = self._model
        cells = self._cells
        found = self._structure
        for cell, step in spread(np.full(row_count(cells), self._tiles_a_cell), self._tiles_at_once):
            if isinstance(model.entries, Layout):
                (count,) = model.counts
                whole = (step * LONG_RUN, self._streams[count.name][cell], take(cells, cell))
                yield _tiles(
                    cell,
                    batching.start(
                        _whole_tile, (count,), whole, self._replicates, batch=_WHOLE_TILES, quick=False, light=True
                    ),
                )
                continue
            replicate = (step[:, None] * LONG_RUN + np.arange(LONG_RUN)).ravel()
            its_cell = np.repeat(cell, LONG_RUN)
            counts: dict[str, Array] = {}
            for count in model.counts:
                if found.reads[count.name] & counts.keys():
                    rows = {**take(cells, its_cell), **counts}
                    row = np.arange(len(its_cell))
                else:
                    rows = take(cells, slice(cell[0], cell[-1] + 1))
                    row = its_cell - cell[0]
                deciding, _, which = distinct_distributions(model, count, rows)
                source = Source(self._streams[count.name][its_cell], replicate, np.zeros_like(row))
                way = draw_categories if count.name in found.multinomial else draw
                counts[count.name] = way(model, count, deciding, which[row], source)
            by_tile = {name: drawn.reshape(len(cell), LONG_RUN, *drawn.shape[1:]) for name, drawn in counts.items()}
            tasks = (step * LONG_RUN, by_tile)
            yield _tiles(cell, batching.start(_as_tile, (), tasks, self._replicates, batch=self._batch))


def longest_list(model: Model, cells: Columns) -> int:
    """The most numbers that any one value or count of a study has."""
    return max(int(np.prod(shape)) for _, shape in structure(model, shapes_of(cells)).shapes)


def simulated_sums(
    model: Model, cells: Columns, truths: Mapping[Job, Array | None], simulation: Simulation
) -> list[Sums]:
    """Each job's sums in each cell, given its true values there as for `sum_tiles`."""
    repeats = structure(model, shapes_of(cells)).scalar

    def needs_table(procedure: Procedure, shared: bool = False) -> bool:
        return bool(procedure.stage or procedure.solved) or (repeats and not procedure.is_quick)

    work = max((job.procedure.work for job in truths if not needs_table(job.procedure)), default=1)
    tiles = Drawing(model, cells, simulation, work).tiles()
    return [each.sums for each in sum_tiles(model, cells, truths, tiles, needs_table)]
