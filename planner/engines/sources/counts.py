"""Outcomes that are the values of some counts.

They are summed in one of two ways. `tiles` goes outcome by outcome in each cell, and works for any scalar counts. Where
many truths share a design and its counts are independent, `bands` does the same sums far faster from one table.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute import batching
from planner.compute.columns import Columns, row_count, take
from planner.contract import Model
from planner.engines import windows
from planner.engines.bands.launches import shared_sums
from planner.engines.layout import listed_tiles
from planner.engines.sources.source import Source, WeightedOutcomes
from planner.engines.terms import Job, Sums, store
from planner.engines.tiles import PartialSums, sum_tiles
from planner.engines.windows import COMPLETE, Truncation
from planner.likelihood.procedures import Procedure


def needs_table(procedure: Procedure, shared: bool) -> bool:
    """Whether a method is run once for each distinct outcome, and not wherever that outcome is summed."""
    # A user's method may be slow without saying so, so none is run again for each truth of a design.
    return shared or not procedure.is_quick


@dataclass(frozen=True)
class Counts(Source):
    """A study that is fixed in advance."""

    declaration: Model

    @property
    def model(self) -> Model:
        return self.declaration

    def exact_sums(self, cells: Columns, truths: Mapping[Job, Array | None], rough: Callable[[], Array]) -> list[Sums]:
        model = self.model
        sums = [job.blank(row_count(cells)) for job in truths]
        is_left = np.ones(row_count(cells), bool)
        for index, found in shared_sums(model, cells, truths, rough):
            store(sums, index, found)
            is_left[index] = False
            progress.report("", 1 - is_left.mean())
        if is_left.any():
            index = np.flatnonzero(is_left)
            rest = take(cells, index)
            own = {job: None if truth is None else truth[index] for job, truth in truths.items()}
            with progress.stage("", 1 - is_left.mean(), 1):
                summed = sum_tiles(model, rest, own, listed_tiles(model, rest, COMPLETE), needs_table)
            store(sums, index, [each.sums for each in summed])
        return sums

    def truncated_sums(self, cells: Columns, job: Job, truth: Array | None, truncation: Truncation) -> PartialSums:
        tiles = listed_tiles(self.model, cells, truncation)
        (found,) = sum_tiles(
            self.model, cells, {job: truth}, tiles, lambda each, _: not each.is_quick, thinned=truncation.thinned
        )
        return found

    def weighted_outcomes(self, cells: Columns) -> Iterator[WeightedOutcomes]:
        for tiles in listed_tiles(self.model, cells, COMPLETE):
            rows, columns = batching.fetch(tiles.sides)
            weight = rows.weight[:, :, None] * columns.weight[:, None, :]
            tile, row, column = np.nonzero(weight > 0)
            if len(tile):
                counts = take(rows.counts, (tile, row)) | take(columns.counts, (tile, column))
                yield tiles.cell[tile], counts, weight[tile, row, column]

    def rough_windows(self, cells: Columns) -> Array:
        return windows.rough_windows(self.model, cells)
