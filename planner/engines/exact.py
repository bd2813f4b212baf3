"""The exact engine: every outcome that matters, with its probability.

It sums in one of two ways. `tiles` goes outcome by outcome in each cell, and works for any scalar counts. Where many
truths share a design and its counts are independent, `bands` does the same sums far faster from one table. The outcomes
of a stopping rule come from `endings`, as tiles.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute import batching
from planner.compute.columns import Columns, row_count, take
from planner.contract import Model
from planner.engines import endings
from planner.engines.bands.launches import shared_sums
from planner.engines.layout import listed_tiles
from planner.engines.terms import Job, Sums, store
from planner.engines.tiles import PartialSums, sum_tiles
from planner.engines.windows import COMPLETE, Grain
from planner.likelihood.boundary import is_walked
from planner.likelihood.procedures import Procedure


def _needs_table(procedure: Procedure, shared: bool) -> bool:
    # A user's method may be slow without saying so, so none is run again for each truth of a design.
    return shared or not procedure.is_quick


def exact_sums(
    model: Model, cells: Columns, truths: Mapping[Job, Array | None], rough: Callable[[], Array]
) -> list[Sums]:
    """Each job's sums in each cell, given its true values there as for `sum_tiles`, and their rough windows."""
    if is_walked(model):
        tiles = map(endings.as_tiles, endings.weighted_endings(model, cells))
        return [each.sums for each in sum_tiles(model, cells, truths, tiles, _needs_table)]
    sums, left = [job.blank(row_count(cells)) for job in truths], np.ones(row_count(cells), bool)
    for index, found in shared_sums(model, cells, truths, rough):
        store(sums, index, found)
        left[index] = False
        progress.report("", 1 - left.mean())
    if left.any():
        index = np.flatnonzero(left)
        rest, own = take(cells, index), {job: None if truth is None else truth[index] for job, truth in truths.items()}
        with progress.stage("", 1 - left.mean(), 1):
            summed = sum_tiles(model, rest, own, listed_tiles(model, rest, COMPLETE), _needs_table)
        store(sums, index, [each.sums for each in summed])
    return sums


def partial_sums(model: Model, cells: Columns, job: Job, truth: Array | None, grain: Grain) -> PartialSums:
    """A job's sums over the part of each cell's outcomes that a grain takes, which guide a search."""
    if is_walked(model):
        # A rule's endings are few, and have no smooth order to be thinned along.
        return PartialSums(exact_sums(model, cells, {job: truth}, lambda: np.zeros(0))[0], [])
    tiles = listed_tiles(model, cells, grain)
    return sum_tiles(model, cells, {job: truth}, tiles, lambda each, _: not each.is_quick, thinned=grain.thinned)[0]


def weighted_outcomes(model: Model, cells: Columns) -> Iterator[tuple[Array, dict[str, Array], Array]]:
    """The outcomes on the host, a bounded number at a time: their cells, counts and probabilities."""
    if is_walked(model):
        yield from ((some.cell, some.outcome, some.weight) for some in endings.weighted_endings(model, cells))
        return
    for tiles in listed_tiles(model, cells, COMPLETE):
        rows, columns = batching.fetch(tiles.sides)
        weight = rows.weight[:, :, None] * columns.weight[:, None, :]
        tile, row, column = np.nonzero(weight > 0)
        if len(tile):
            counts = take(rows.counts, (tile, row)) | take(columns.counts, (tile, column))
            yield tiles.cell[tile], counts, weight[tile, row, column]
