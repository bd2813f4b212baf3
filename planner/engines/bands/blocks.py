"""The kernel that sums bands on a card, for one count or two.

A block is one tile of a band under `CELLS_AT_ONCE` neighbouring cells. The host lists the blocks, and the card takes
many at a time. With w and w′ the probabilities of the rows and the columns, a block adds to each cell

    Σ_rows w(row, cell) · Σ_columns w′(column, cell) · term(row, column)

For a term that does not read the truth, the sum over the columns is a matrix product. The others are taken
outcome by outcome. That is far more arithmetic than the CPU's kernels do, but none of it waits for any other.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Numbers
from planner.compute.columns import places
from planner.contract import Count
from planner.engines.bands.kernel import (
    CELLS_AT_ONCE,
    COLUMNS,
    ROWS,
    Band,
    Recipe,
    Work,
    band_outputs,
    by_job,
    count_weights,
    of_cells,
    row_weights,
)
from planner.engines.terms import UNREAD, Plain, Term
from planner.numerics.in_kernels import Span, entries_at, in_steps, part_of


class Blocks(NamedTuple):
    """For each block: its band, its first column within that band, and its first cell."""

    band: Numbers
    column: Numbers
    start: Numbers


def list_blocks(bands: Band) -> Blocks:
    """The blocks of some bands. Their cells start at multiples of `CELLS_AT_ONCE`."""
    tiles = -(-np.asarray(bands.width) // COLUMNS)
    first_group = np.asarray(bands.cells.start) // CELLS_AT_ONCE
    groups = -(-np.asarray(bands.cells.stop) // CELLS_AT_ONCE) - first_group
    band, place = places(tiles * groups)
    group, tile = np.divmod(place, tiles[band])
    columns = (band, COLUMNS * tile, CELLS_AT_ONCE * (first_group[band] + group))
    return Blocks(*(each.astype(np.int32) for each in columns))


def _column_weights(counts: Sequence[Count], work: Work, band: Band, column: Numbers, start: Numbers) -> jax.Array:
    """The probability of some of a band's columns, by column and cell."""
    if len(counts) == 1:
        return jnp.ones((1, CELLS_AT_ONCE))
    weights = count_weights(counts[1], band.left + column, work.cells["columns"], band, start)
    return jnp.where((column < band.width)[:, None], weights, 0)


def _sum_block(
    counts: Sequence[Count], recipes: Sequence[Recipe], work: Work, truths: Sequence[jax.Array], block: Blocks
) -> jax.Array:
    """What a block adds, by term and cell. The terms are in the order of the jobs."""
    band = jax.tree.map(partial(entries_at, places=block.band), work.bands)
    column = block.column + jnp.arange(COLUMNS if len(counts) == 2 else 1, dtype=jnp.int32)
    # Without the barrier, XLA may work these out again for each outcome of each cell.
    outputs, of_rows, of_columns = jax.lax.optimization_barrier(
        (
            band_outputs(counts, recipes, work, band, column),
            row_weights(counts[0], work, band, block.start),
            _column_weights(counts, work, band, column, block.start),
        )
    )
    truth_of = [of_cells(truths[recipe.measure], block.start) for recipe in recipes]
    keys = [(job, term) for job, recipe in enumerate(recipes) for term in recipe.terms]
    plain = [(job, term) for job, term in keys if isinstance(term, Plain)]
    others = [key for key in keys if key not in plain]

    along_rows = jnp.stack([jnp.asarray(term.value(outputs[job]), float) for job, term in plain]) @ of_columns
    sums: dict[tuple[int, Term], jax.Array] = {}
    for (job, amount), row_sums in zip(plain, along_rows, strict=True):
        sums[job, amount] = (of_rows * row_sums).sum(axis=0) / jnp.abs(truth_of[job]) ** amount.relative
    for job, term in others:
        bound = work.bounds[job].get(term.name, UNREAD)
        # The rows are written out, as XLA then keeps their products in registers. In one sum they can take gigabytes.
        column_sums = jnp.zeros_like(of_columns)
        for row in range(ROWS):
            in_the_row = {role: values[row, :, None] for role, values in outputs[job].items()}
            column_sums += of_rows[row] * term.at(in_the_row, truth_of[job], bound)
        sums[job, term] = (of_columns * column_sums).sum(axis=0)
    return jnp.stack([sums[key] for key in keys])


def in_blocks(
    counts: tuple[Count, ...],
    recipes: tuple[Recipe, ...],
    at_once: int,
    work: Work,
    truths: Sequence[jax.Array],
    blocks: Blocks,
    number: jax.Array,
) -> list[dict[str, jax.Array]]:
    """Each job's sums in each cell, from the first `number` blocks, `at_once` at a time."""
    keys = [(job, term) for job, recipe in enumerate(recipes) for term in recipe.terms]
    groups = len(work.cells["top"]) // CELLS_AT_ONCE

    def add_blocks(first: jax.Array, totals: jax.Array) -> jax.Array:
        some = Blocks(*(part_of(each, first, at_once) for each in blocks))
        sums = jax.vmap(partial(_sum_block, counts, recipes, work, truths))(some)
        is_padding = first + jnp.arange(at_once) >= number
        return totals.at[jnp.where(is_padding, groups, some.start // CELLS_AT_ONCE)].add(sums, mode="drop")

    totals = in_steps(Span(0, number), at_once, add_blocks, jnp.zeros((groups, len(keys), CELLS_AT_ONCE)))
    return by_job(keys, totals.swapaxes(0, 1).reshape(len(keys), -1), len(recipes))
