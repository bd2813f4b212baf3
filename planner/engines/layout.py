"""The outcomes of some cells, laid out in tiles by their windows alone. No probability is needed on the host.

                 the last count →
               ┌─────────┬─────────┬─────────┐
    the one    │  tile   │  tile   │  tile   │  a block: `SHORT_RUN` rows that share the last count's window
    before it  ├─────────┼─────────┼─────────┤
        ↓      │  tile   │  tile   │  tile   │
               └─────────┴─────────┴─────────┘

Any earlier counts have one value in a block. Where the last count is conditional on the one before it, each row has a
window of its own, and a block is then a single row.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np

from planner.base import size_limits
from planner.base.values import Array
from planner.compute import batching
from planner.compute.columns import Columns, distinct, places, row_count, spread, take
from planner.compute.kernels import batch_factor
from planner.contract import Count, Model
from planner.engines.cells import distinct_distributions
from planner.engines.masses import run_values, run_weights
from planner.engines.tiles import Listing, Side, Tiles
from planner.engines.windows import (
    COMPLETE,
    LONG_RUN,
    SHORT_RUN,
    Truncation,
    Window,
    cell_windows,
    conditional_window,
    outcomes_within,
    rough_windows,
)
from planner.likelihood.outcome import shapes_of, structure

_BLOCKS_AT_ONCE = 2**16
_OUTCOMES_AT_ONCE = 2**20
_OUTCOMES_IN_A_BATCH = 2**16
_MOST_TILES_IN_A_BATCH = 2048

# Some counts, each with the length of its runs.
Shape = tuple[tuple[Count, int], ...]


@dataclass(frozen=True)
class Blocks:
    """Blocks of rows.

    Attributes:
        cell: each block's cell, in rising order.
        runs: its run of each count but the last.
        shape: the length of those runs.
    """

    cell: Array
    runs: Mapping[str, Window]
    shape: Shape

    @property
    def height(self) -> int:
        """How many rows a block has."""
        return self.shape[-1][1] if self.shape else 1

    def of(self, index: Array) -> "Blocks":
        """Some of the blocks."""
        return Blocks(self.cell[index], {name: run.of(index) for name, run in self.runs.items()}, self.shape)

    def columns(self, cells: Columns) -> dict[str, Array]:
        """The design, the truth and the first value of each count, for each block."""
        return take(cells, self.cell) | {name: run.first for name, run in self.runs.items()}


def _refuse_too_many(model: Model, cells: Columns, by_cell: Mapping[Count, Window]) -> None:
    if len(by_cell) == len(model.counts):
        outcomes = np.prod([window.length.astype(float) for window in by_cell.values()], axis=0)
    else:
        outcomes = outcomes_within(rough_windows(model, cells))
    size_limits.require_within(
        outcomes.max(), size_limits.OUTCOMES_PER_CELL, "outcomes in one cell", "Simulate instead."
    )


def lay_out(model: Model, cells: Columns, truncations: Sequence[Truncation]) -> Iterator[tuple[Blocks, Window]]:
    """The cells' blocks, a bounded number at a time, with the last count's window in each."""
    reads = structure(model, shapes_of(cells)).reads
    last = model.counts[-1]
    truncation_of = dict(zip(model.counts, truncations, strict=True))
    unconditional = {
        count: truncation for count, truncation in truncation_of.items() if not reads[count.name] & reads.keys()
    }
    by_cell = cell_windows(model, cells, unconditional)
    if COMPLETE in truncations:
        _refuse_too_many(model, cells, by_cell)

    def window_of(count: Count, blocks: Blocks) -> Window:
        if count in by_cell:
            return by_cell[count].of(blocks.cell)
        deciding, _, which = distinct_distributions(model, count, blocks.columns(cells))
        return conditional_window(model, count, deciding, truncation_of[count]).of(which)

    def expand(blocks: Blocks) -> Iterator[tuple[Blocks, Window]]:
        count = model.counts[len(blocks.shape)]
        window = window_of(count, blocks)
        if count is last:
            yield blocks, window
            return
        size = SHORT_RUN if count is model.counts[-2] and count.name not in reads[last.name] else 1
        for block, step in spread(window.runs(size), _BLOCKS_AT_ONCE):
            parents = blocks.of(block)
            runs = {**parents.runs, count.name: window.run(block, step, size)}
            yield from expand(Blocks(parents.cell, runs, (*blocks.shape, (count, size))))

    yield from expand(Blocks(np.arange(row_count(cells)), {}, ()))


def weigh_side(shape: Shape, thinned: bool, task: tuple[Columns, Mapping[str, Window]]) -> Side:
    """The values and weights that the runs of some counts make up. Only the last of them may be longer than 1."""
    cell, runs = task
    row = {**cell, **{name: run.first for name, run in runs.items()}}
    length = shape[-1][1] if shape else 1
    values = {}
    weight = jnp.ones(length)
    sign = jnp.zeros(length)
    for count, size in shape:
        run = runs[count.name]
        values[count.name] = jnp.broadcast_to(run_values(run, size), length)
        weight *= run_weights(count, size, thinned, row, run)
        sign += (run.stride > 1) * (1 - 2 * (values[count.name] // run.stride % 2))
    return Side(values, weight, sign if thinned else None)


def _weigh_tile(shape: Shape, thinned: bool, task: tuple[Columns, Mapping[str, Window]]) -> tuple[Side, Side]:
    return weigh_side(shape[:-1], thinned, task), weigh_side(shape[-1:], thinned, task)


def _distinct_outcomes(blocks: Blocks, last: str, run: Window, size: int, design: Array) -> Listing:
    """Each outcome of some tiles once, however many cells of its design have it."""
    tile, line = np.divmod(np.arange(len(blocks.cell) * blocks.height), blocks.height)
    earlier = {
        name: own.first[tile] + own.stride[tile] * np.minimum(line, own.length[tile] - 1)
        for name, own in blocks.runs.items()
    }
    first, stride, length = run.of(tile)
    row = distinct([design[tile], *earlier.values(), stride], len(tile))[1]
    order = np.lexsort((first, row))
    # The runs are put on one axis in that order. Those of one row overlap there as their values do, and no others do.
    gap = np.diff((first // stride)[order], prepend=0)
    begin = np.cumsum(np.where(np.diff(row[order], prepend=-1), size, np.minimum(gap, size))).astype(np.int64)
    reached = np.maximum.accumulate(begin + length[order])
    new = reached - np.maximum(begin, np.append(0, reached[:-1]))
    start = np.empty(len(tile), np.int32)
    start[order] = np.cumsum(new) - (reached - begin)
    # The values that a run is the first to reach are its last ones.
    owner, step = places(new)
    step += (length[order] - new)[owner]
    owner = order[owner]
    counts = take(earlier, owner) | {last: first[owner] + stride[owner] * step}
    place = start[:, None] + np.minimum(np.arange(size, dtype=np.int32), length[:, None].astype(np.int32) - 1)
    return Listing(tile[owner], counts, place.reshape(-1, blocks.height, size))


def listed_tiles(model: Model, cells: Columns, truncation: Truncation) -> Iterator[Tiles]:
    """The outcomes that a truncation takes of some cells, with their weights, a bounded number at a time."""
    last = model.counts[-1]
    size = LONG_RUN if truncation == COMPLETE else SHORT_RUN
    # A search sums few and many designs by turns, so it would only compile everything twice.
    may_be_small = truncation == COMPLETE
    for blocks, window in lay_out(model, cells, [truncation] * len(model.counts)):
        outcomes = blocks.height * size
        batch = min(_OUTCOMES_IN_A_BATCH // outcomes, _MOST_TILES_IN_A_BATCH)
        for block, step in spread(window.runs(size), batch_factor() * _OUTCOMES_AT_ONCE // outcomes):
            own = blocks.of(block)
            run = window.run(block, step, size)
            tasks = (take(cells, own.cell), {**own.runs, last.name: run})
            fixed = ((*own.shape, (last, size)), truncation.thinned)
            sides = batching.start(_weigh_tile, fixed, tasks, batch=batch, quick=may_be_small, light=True)
            yield Tiles(own.cell, sides, partial(_distinct_outcomes, own, last.name, run, size))
            may_be_small = False
