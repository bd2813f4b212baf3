"""Which cells share a table, which tables go in one launch, and the bands that a table is cut into."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from planner.base.values import Array
from planner.compute import kernels
from planner.compute.columns import distinct, places, slices, starts_of
from planner.engines.bands.kernel import COLUMNS, ROWS, TILES, Band
from planner.engines.windows import LONG_RUN
from planner.numerics.in_kernels import Span

FEWEST_CELLS = 16
# With fewer outcomes in all, the general way is done in a few milliseconds.
_FEWEST_OUTCOMES = 300_000
# A table must be this many times smaller than its cells' outcomes together.
_LEAST_SAVING = 4
# With one count a band costs about as much as this many columns would, as its cells come `CELLS_AT_ONCE`.
_COLUMNS_OF_ONE_COUNT = 8
# What one launch may hold, which bounds its memory.
_MOST_OUTCOMES = 4_000_000
_MOST_MASSES = 4_000_000
_MOST_DISTRIBUTIONS = 4096
# A launch takes whole tables up to this many cells, by the number of counts. Several keep two cores busy.
_MOST_CELLS = 16_384
CELLS_IN_A_LAUNCH = {1: _MOST_CELLS, 2: 4096}


@dataclass(frozen=True)
class TabledCells:
    """Cells in the order of their tables.

    Attributes:
        index: each one's position among the caller's cells.
        table: its table's number, which rises.
        top, bottom: its first and last row.
        left, right: its first and last column.
        distribution: a number for its distribution of the columns' count.
    """

    index: Array
    table: Array
    top: Array
    bottom: Array
    left: Array
    right: Array
    distribution: Array

    @property
    def members(self) -> Array:
        """How many cells each table has."""
        return np.diff(np.flatnonzero(np.diff(self.table, prepend=-1)), append=len(self.table))

    def of(self, some: Array | slice) -> "TabledCells":
        """Some of the cells."""
        return TabledCells(*(getattr(self, each.name)[some] for each in fields(self)))

    def in_tables(self, label: Array, order_by: Array) -> "TabledCells":
        """The same cells with a table for each label, and within a table in some order."""
        order = np.lexsort((order_by, label))
        return replace(self.of(order), table=np.cumsum(np.diff(label[order], prepend=label[order[0]]) != 0))


class _Sizes(NamedTuple):
    """For each table: its cells, their outcomes, its rows and columns, and its columns' distributions and masses."""

    cells: Array
    outcomes: Array
    rows: Array
    columns: Array
    distributions: Array
    masses: Array


def _sizes(cells: TabledCells) -> _Sizes:
    members = np.bincount(cells.table)
    starts = starts_of(members)
    width = cells.right - cells.left + 1
    one = distinct([cells.table, cells.distribution], len(width))[0]
    return _Sizes(
        members,
        np.add.reduceat((cells.bottom - cells.top + 1) * width, starts),
        np.maximum.reduceat(cells.bottom, starts) - np.minimum.reduceat(cells.top, starts) + 1,
        np.maximum.reduceat(cells.right, starts) - np.minimum.reduceat(cells.left, starts) + 1,
        np.bincount(cells.table[one]),
        np.bincount(cells.table[one], width[one] + LONG_RUN),
    )


def _tables(cells: TabledCells, counts: int) -> Iterator[tuple[TabledCells, _Sizes]]:
    """The tables that are worth making. One that is too large or too empty is halved, and tried again."""
    while len(cells.index):
        cells = cells.in_tables(cells.table, cells.top + cells.bottom)
        size = _sizes(cells)
        columns = np.ceil(size.columns / COLUMNS) * COLUMNS if counts == 2 else _COLUMNS_OF_ONE_COUNT
        worth = _LEAST_SAVING * np.ceil(size.rows / ROWS) * ROWS * columns <= size.outcomes
        worth &= (size.cells >= FEWEST_CELLS) & (size.rows * size.columns <= _MOST_OUTCOMES)
        worth &= (size.masses <= _MOST_MASSES) & (size.distributions <= _MOST_DISTRIBUTIONS)
        if worth.any():
            yield cells.of(worth[cells.table]), _Sizes(*(each[worth] for each in size))
        halved = (~worth & (size.cells >= 2 * FEWEST_CELLS))[cells.table]
        if not halved.any():
            return
        # The cut goes across the count whose windows fill the least of the table.
        height, width = (np.bincount(cells.table, x + 1) for x in (cells.bottom - cells.top, cells.right - cells.left))
        by_rows = (size.rows / height >= size.columns / width)[cells.table]
        cells = cells.in_tables(cells.table, np.where(by_rows, cells.bottom, cells.right))
        is_later = 2 * places(size.cells)[1] >= size.cells[cells.table]
        cells = replace(cells, table=2 * cells.table + is_later).of(halved)


def _in_parts(cells: TabledCells, size: _Sizes) -> tuple[TabledCells, _Sizes]:
    """Tables of many cells as an even number of smaller ones, whose sizes are then upper bounds.

    The parts can be summed side by side. They need mostly different rows, so little is computed twice.
    """
    parts = -(-size.cells // (_MOST_CELLS * kernels.batch_factor()))
    parts += (parts > 1) * (parts % 2)
    table, part = places(parts)
    members = np.diff(starts_of(size.cells)[table] + part * size.cells[table] // parts[table], append=size.cells.sum())
    divided = replace(cells, table=np.repeat(np.arange(len(table)), members))
    return divided, _Sizes(members, *(each[table] for each in size[1:]))


def _launches(cells: TabledCells, size: _Sizes, counts: int) -> list[tuple[TabledCells, float]]:
    """Some tables in sets that one launch can hold, each with the number of its masses."""
    shares = [
        size.cells / (CELLS_IN_A_LAUNCH[counts] * kernels.batch_factor()),
        size.rows * size.columns / _MOST_OUTCOMES,
        size.masses / _MOST_MASSES,
        size.distributions / _MOST_DISTRIBUTIONS,
    ]
    edges = np.append(0, np.cumsum(size.cells))
    sets = slices(np.max(shares, axis=0), 1)
    return [(cells.of(slice(edges[each.start], edges[each.stop])), size.masses[each].sum()) for each in sets]


def plan_launches(cells: TabledCells, counts: int, *, quick: bool) -> tuple[list[TabledCells], int]:
    """The cells that are worth tables, in sets for one launch each; and the most masses that any launch needs.

    Args:
        cells: the candidates, with a table for each design.
        counts: how many counts the model has.
        quick: whether every method is quick, so that part of a table can be computed twice.
    """
    tables = list(_tables(cells, counts))
    if sum(size.outcomes.sum() for _, size in tables) < _FEWEST_OUTCOMES:
        return [], 0
    if quick:
        tables = [_in_parts(*each) for each in tables]
    launches = [launch for each in tables for launch in _launches(*each, counts)]
    return [some for some, _ in launches], int(max(masses for _, masses in launches))


def _over_spans(extreme: np.ufunc, values: Array, span: Span) -> Array:
    """The least or the greatest of the values in each span, where spans may overlap."""
    return np.asarray(extreme.reduceat(np.append(values, 0), np.stack([span.start, span.stop], axis=1).ravel())[::2])


def cut_into_bands(cells: TabledCells, distribution: Array) -> Band:
    """The bands of some tables. One that has more than `TILES` tiles is cut into several."""
    members = cells.members
    starts = starts_of(members)
    table = np.repeat(np.arange(len(members)), members)
    top = np.minimum.reduceat(cells.top, starts)
    bottom = np.maximum.reduceat(cells.bottom, starts)
    bands = ((bottom - top) // ROWS).astype(int) + 1
    owner, step = places(bands)
    # Numbering all the bands in turn, a band's cells run from the first that reaches it to the last that begins by it.
    begins, ends = (
        starts_of(bands)[table] + (row - top[table]).astype(int) // ROWS for row in (cells.top, cells.bottom)
    )
    number = np.arange(len(owner))
    first_cell = np.searchsorted(np.maximum.accumulate(ends), number)
    stop_cell = np.searchsorted(np.minimum.accumulate(begins[::-1])[::-1], number, side="right")
    used = first_cell < stop_cell
    span = Span(first_cell[used], stop_cell[used])
    owner = owner[used]
    step = step[used]
    left = _over_spans(np.minimum, cells.left, span)
    right = _over_spans(np.maximum, cells.right, span)
    distributions = Span(_over_spans(np.minimum, distribution, span), _over_spans(np.maximum, distribution, span) + 1)

    widest = TILES * COLUMNS
    band, part = places(((right - left) // widest).astype(int) + 1)
    top = top[owner[band]] + ROWS * step[band]
    left = left[band] + widest * part
    height = np.minimum(bottom[owner[band]] - top + 1, ROWS).astype(np.int32)
    width = np.minimum(right[band] - left + 1, widest).astype(np.int32)
    span, distributions = (
        Span(*(np.asarray(end)[band].astype(np.int32) for end in each)) for each in (span, distributions)
    )
    return Band(top, height, left, width, span, distributions, starts_of(height * width).astype(np.int32))
