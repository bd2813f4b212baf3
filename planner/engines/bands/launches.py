"""Sending tables to the device, and making the jobs' sums of what comes back."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import jax
import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute import kernels, runtime
from planner.compute.columns import Columns, bucket, distinct, padded, places, row_count, starts_of, take
from planner.contract import Count, Model
from planner.engines.bands.blocks import in_blocks, list_blocks
from planner.engines.bands.crossings import Levels
from planner.engines.bands.kernel import CELLS_AT_ONCE, Band, Recipe, Work
from planner.engines.bands.one_count import of_one_count
from planner.engines.bands.tables import CELLS_IN_A_LAUNCH, FEWEST_CELLS, TabledCells, cut_into_bands, plan_launches
from planner.engines.bands.two_counts import DISTRIBUTIONS_AT_ONCE, ColumnRuns, centred, of_two_counts
from planner.engines.cells import read_by
from planner.engines.terms import TOTAL, Error, Job, Plain, Sums
from planner.engines.windows import LONG_RUN, OMITTED, between
from planner.likelihood.outcome import shapes_of, structure
from planner.likelihood.procedures import known_names, tabulate_on_device

# The kernel is slow to compile, so each of its arrays has few lengths: the shortest, times a power of this.
_GROWTH = 4
_FEWEST_BANDS = 1024
_FEWEST_DISTRIBUTIONS = 256
_FEWEST_MASSES = 2**16
# By the number of counts, the blocks in one step on a small card. One of two counts needs about 2 MB.
_BLOCKS_AT_ONCE = {1: 128, 2: 16}
# A squared error that is a smaller share than this of the sum that it comes from has lost too many digits.
_LEAST_SHARE_LEFT = 1e-6


def _lengthened(tree: Any, length: int) -> Any:
    return jax.tree.map(lambda array: padded(array, length), tree)


def _band_outcomes(bands: Band, counts: Sequence[Count], known: Columns) -> dict[str, Array]:
    """The design and counts of every outcome of the bands, row by row."""
    top, height, left, width = (np.asarray(each) for each in (bands.top, bands.height, bands.left, bands.width))
    band, place = places(height * width)
    row, column = np.divmod(place, width[band])
    values = (top[band] + row, left[band] + column)
    return take(known, np.asarray(bands.cells.start)[band]) | {
        count.name: x for count, x in zip(counts, values, strict=False)
    }


def _about_truth(job: Job, sums: Sums, truth: Array, centre: Array) -> Array:
    """Complete the terms that read the truth from sums that do not, and say which cells kept enough digits."""
    sound = np.ones(len(truth), bool)
    for term in job.terms:
        if isinstance(term, Error):
            about_centre = [sums[centred(k).name] for k in range(term.power + 1)]
            parts = [
                math.comb(term.power, k) * x * (centre - truth) ** (term.power - k) for k, x in enumerate(about_centre)
            ]
            sums[term.name] = np.sum(parts, axis=0)
            if term.power == 2:
                sound &= sums[term.name] >= _LEAST_SHARE_LEFT * about_centre[2]
        elif isinstance(term, Plain) and term.relative:
            sums[term.name] = sums[term.name] / np.abs(truth) ** term.relative
    return sound


def _levels(truth: Array, capacity: int) -> Levels:
    values, level = np.unique(truth, return_inverse=True)
    return Levels(padded(values, capacity), len(values), padded(level.astype(np.int32), capacity))


class _Launch:
    """The tables of one launch. `counts` has the rows' count first."""

    def __init__(
        self, model: Model, counts: Sequence[Count], columns: Columns, truths: Mapping[Job, Array], cells: TabledCells
    ) -> None:
        self._model = model
        self._counts = tuple(counts)
        self._cells = cells
        self._length = len(cells.index)
        self._columns = take(columns, cells.index)
        self._truths = {job: truth[cells.index] for job, truth in truths.items()}
        self._by_measure = {job.procedure.measure: truth for job, truth in self._truths.items()}
        self._recipes = tuple(Recipe.of(job, list(self._by_measure).index(job.procedure.measure)) for job in truths)
        # A step may run past the last cell.
        self._capacity = bucket(self._length, CELLS_IN_A_LAUNCH[len(counts)], _GROWTH) + CELLS_AT_ONCE

    def _work(self, distribution: Array, **more_by_cell: Any) -> Work:
        cells = self._cells
        jobs = list(self._truths)
        bands = cut_into_bands(self._cells, distribution)
        known = {name: self._columns[name] for name in known_names(self._model, self._columns)}
        slow = [job.procedure for job in jobs if not job.procedure.is_quick]
        tables = tabulate_on_device(slow, _band_outcomes(bands, self._counts, known), _GROWTH**2) if slow else []
        table_of = dict(zip(slow, tables, strict=True))
        deciding = read_by(self._model, self._counts[0], self._columns)
        by_cell = {"known": known, "deciding": deciding, "top": cells.top, "bottom": cells.bottom, **more_by_cell}
        return Work(
            bands=_lengthened(bands, bucket(len(bands.top), _FEWEST_BANDS, _GROWTH**2)),
            number=len(bands.top),
            cells=_lengthened(by_cell, self._capacity),
            given=[table_of.get(job.procedure) or dict(job.procedure.settings) for job in jobs],
            bounds=[dict(job.bounds) for job in jobs],
        )

    def _true_values(self) -> Any:
        return _lengthened(list(self._by_measure.values()), self._capacity)

    def _run(
        self, kernel: kernels.Function, *arguments: Any, quick: bool = False, fixed: kernels.Fixed = ()
    ) -> tuple[list[Sums], Array]:
        """Each job's sums, and in which cells they hold all the probability and are finite."""
        started = kernels.launch(kernel, (self._counts, self._recipes, *fixed), *arguments, quick=quick, one_core=True)
        sums = [take(each, slice(self._length)) for each in kernels.fetch(started)]
        # A method's result on an outcome of no weight can still spoil a product, if it is not finite.
        finite = np.all([np.isfinite(column) for each in sums for column in each.values()], axis=0)
        return sums, finite & (np.abs(sums[0][TOTAL.name] - 1) <= OMITTED)

    def of_one_count(self) -> tuple[list[Sums], Array]:
        """Each job's sums, and in which cells they can be trusted."""
        return self._run(of_one_count, self._work(self._cells.distribution), self._true_values())

    def in_blocks(self) -> tuple[list[Sums], Array]:
        """The same on a card, for one count or two."""
        cells = self._cells
        columns = [(read_by(self._model, count, self._columns), cells.left, cells.right) for count in self._counts[1:]]
        work = self._work(cells.distribution, columns=columns[0] if columns else ())
        blocks = list_blocks(jax.tree.map(lambda each: each[: work.number], work.bands))
        number = len(blocks.band)
        at_once = _BLOCKS_AT_ONCE[len(self._counts)] * kernels.batch_factor()
        blocks = _lengthened(blocks, at_once * bucket(number / at_once, _GROWTH**2, _GROWTH**2))
        return self._run(in_blocks, work, self._true_values(), blocks, number, fixed=(at_once,))

    def _column_runs(self, one: Array, of_cell: Array, most_masses: int) -> ColumnRuns:
        """The columns' distributions, given a cell that has each and which one each cell has."""
        window = between(self._cells.left[one], self._cells.right[one])
        runs = window.runs(LONG_RUN)
        owner, step = places(runs)
        distributions = bucket(len(one), _FEWEST_DISTRIBUTIONS, _GROWTH) + DISTRIBUTIONS_AT_ONCE
        most_runs = bucket(most_masses, _FEWEST_MASSES, _GROWTH) // LONG_RUN
        return ColumnRuns(
            deciding=take(read_by(self._model, self._counts[1], self._columns), padded(one, distributions)),
            first=padded(window.first, distributions),
            length=padded(window.length, distributions).astype(np.int32),
            start=padded(LONG_RUN * starts_of(runs), distributions).astype(np.int32),
            of_cell=padded(of_cell, self._capacity).astype(np.int32),
            owner=padded(owner, most_runs).astype(np.int32),
            step=padded(step, most_runs).astype(np.int32),
            number=len(owner),
        )

    def of_two_counts(self, most_masses: int) -> tuple[list[Sums], Array]:
        """The same for two counts, in a launch that has room for so many of the columns' masses."""
        members = self._cells.members
        centres = []
        for truth in self._truths.values():
            # Errors are summed about the point of a table's true values that is nearest to 0, which keeps their digits.
            least, most = (extreme.reduceat(truth, starts_of(members)) for extreme in (np.minimum, np.maximum))
            centres.append(np.repeat(np.clip(0, least, most), members))
        one, distribution = distinct([self._cells.table, self._cells.distribution], self._length)
        work = self._work(distribution, centres=centres)
        runs = self._column_runs(one, distribution, most_masses)
        levels = [_levels(truth, self._capacity) for truth in self._by_measure.values()]
        # This kernel is mostly short loops. Optimising it fully doubles its compiling, and gains little.
        sums, sound = self._run(of_two_counts, work, levels, runs, quick=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            for (job, truth), own, centre in zip(self._truths.items(), sums, centres, strict=True):
                sound &= _about_truth(job, own, truth, centre)
        return sums, sound


def _candidates(model: Model, cells: Columns, design: Array, rough: Array) -> tuple[list[Count], TabledCells]:
    """The rows' count and any columns' count; and the cells, with a table for each design."""
    # The matrix products run along the columns, so the count that spreads more widely goes there.
    order = np.argsort(rough[:, 1].max(axis=1) - rough[:, 0].min(axis=1), kind="stable")
    counts = [model.counts[place] for place in order]
    length = len(design)
    top, bottom = rough[order[0]]
    if len(counts) == 2:
        left, right = rough[order[1]]
        distribution = distinct(list(read_by(model, counts[1], cells).values()), length)[1]
    else:
        left = right = distribution = np.zeros(length, int)
    return counts, TabledCells(np.arange(length), design, top, bottom, left, right, distribution)


def shared_sums(
    model: Model, cells: Columns, truths: Mapping[Job, Array | None], rough: Callable[[], Array]
) -> Iterator[tuple[Array, list[Sums]]]:
    """The cells that can be summed in bands, some at a time, with each job's sums in them.

    The arguments are those of `exact_sums`.
    """
    fixed = {job: truth for job, truth in truths.items() if truth is not None and not job.procedure.needs_truth}
    suitable = len(model.counts) <= 2 and structure(model, shapes_of(cells)).independent and len(fixed) == len(truths)
    if row_count(cells) < FEWEST_CELLS or not suitable:
        return
    design = distinct([cells[name] for name in known_names(model, cells)], row_count(cells))[1]
    if np.bincount(design).max() < FEWEST_CELLS:
        return
    counts, candidates = _candidates(model, cells, design, rough())
    finite = np.asarray(np.isfinite(list(fixed.values())).all(axis=0))
    quick = all(job.procedure.is_quick for job in fixed)
    sets, most_masses = plan_launches(candidates if finite.all() else candidates.of(finite), len(counts), quick=quick)

    def run(some: TabledCells) -> tuple[Array, list[Sums]]:
        launch = _Launch(model, counts, cells, fixed, some)
        # A table of a slow method may take long, and so reports its progress unless others run beside it.
        with progress.listening(None) if len(sets) > 1 else nullcontext():
            if kernels.for_a_card():
                sums, sound = launch.in_blocks()
            elif len(counts) == 1:
                sums, sound = launch.of_one_count()
            else:
                sums, sound = launch.of_two_counts(most_masses)
        return (some.index, sums) if sound.all() else (some.index[sound], [take(each, sound) for each in sums])

    # Later designs tend to be larger, and starting with those leaves the least time with only one running.
    yield from runtime.overlapped(run, sets[::-1])
