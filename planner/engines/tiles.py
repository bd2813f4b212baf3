"""The general way to sum: outcome by outcome, in tiles that each belong to one cell.

Listed outcomes (`layout`) and simulated ones (`simulation`) come as tiles alike. All of this runs on the device:

                    columns: values, weights
                  ┌──────────────────────────┐
    rows: values, │  the method's outputs    │ ──► each term × row weight × column weight ──► the cell's running sums
          weights │  at each outcome         │
                  └──────────────────────────┘
                       ▲                ▲
              run on the tile     or    looked up in a table of the distinct outcomes of each design

A table pays where a method is slow, or where several cells share a design. The host then says which outcomes go in it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from planner.base import progress
from planner.base.values import Array, Number, Numbers
from planner.compute import batching
from planner.compute.batching import Batches, Totals
from planner.compute.columns import Columns, distinct, row_count, take
from planner.compute.kernels import Fixed
from planner.contract import Model
from planner.engines.cells import read_by_true_value
from planner.engines.terms import UNREAD, Job, Outputs, Sums, Term
from planner.likelihood.procedures import (
    TRUE_VALUE,
    Procedure,
    finding_truth,
    known_names,
    tabulate_on_device,
    true_value_procedure,
)
from planner.numerics.in_kernels import entries_at, sum_each

# The look-up is quick to compile, so its tables can come in many lengths.
_TABLE_GROWTH = 8


class Side(NamedTuple):
    """The rows or the columns of a tile.

    Attributes:
        counts: the values along it of the counts that it sets.
        weight: each one's weight. An outcome weighs the product of its row's and its column's.
        sign: where values were skipped, ±1 in turn. A sum with these signs is what doubling the stride would add.
    """

    counts: Mapping[str, Numbers]
    weight: Numbers
    sign: Numbers | None = None


class Listing(NamedTuple):
    """The distinct outcomes of some tiles: a tile that has each, its counts, and which one each place of a tile is."""

    tile: Array
    counts: Columns
    place: Array


@dataclass(frozen=True)
class Tiles:
    """Some tiles.

    Attributes:
        cell: each one's cell, in rising order.
        sides: each one's rows and columns, on the device.
        listing: lists the distinct outcomes, given a label for each tile. Tiles share only under one label.
    """

    cell: Array
    sides: Batches
    listing: Callable[[Array], Listing]


class PartialSums(NamedTuple):
    """A job's sums in each cell. Where counts were thinned, `coarser` has them at twice the stride of each side."""

    sums: Sums
    coarser: list[Sums]


@dataclass(frozen=True, eq=False)
class _Source:
    """A procedure, and what it reads of each cell."""

    procedure: Procedure
    known: Columns


def known_columns(model: Model, cells: Columns, procedure: Procedure, truth: Array | None) -> dict[str, Array]:
    """What a procedure may read of each cell, given the true value of its measure there."""
    known = {name: cells[name] for name in known_names(model, cells)}
    return known | {TRUE_VALUE: truth} if procedure.needs_truth and truth is not None else known


def _sources(model: Model, cells: Columns, job: Job, truth: Array | None) -> tuple[_Source, _Source | Array]:
    """Where a job's outputs come from, and its true values. Those that depend on the outcome are found like outputs."""
    procedure = job.procedure
    known = known_columns(model, cells, procedure, truth)
    if truth is not None:
        return _Source(procedure, known), truth
    reads = read_by_true_value(model, procedure.measure, cells)
    with_truth = known | {name: column for name, column in cells.items() if name in reads}
    outputs = _Source(finding_truth(procedure), with_truth) if procedure.needs_truth else _Source(procedure, known)
    return outputs, _Source(true_value_procedure(procedure.measure), with_truth)


def unshared(row: Mapping[str, Number], own: Number) -> dict[str, Number]:
    """One outcome's values, made so that XLA cannot see that its neighbours share some. `own` is one that varies.

    Where a divisor is shared, XLA multiplies by its reciprocal instead. Then 1 − x/n is not quite 0 at x = n, and a
    method's result at that edge can be anything.
    """
    return {name: value + 0.0 * own for name, value in row.items()}


def on_grid(
    function: Callable[..., Outputs], fixed: Fixed, roles: tuple[str, ...], task: Any, settings: Mapping[str, Any]
) -> Outputs:
    """A procedure's outputs at each row and column of a tile, given what is known of its design."""
    known, (rows, columns) = task

    def at(row: Side, column: Side) -> Outputs:
        found = function(
            *fixed, unshared({**known, **row.counts, **column.counts}, row.weight + column.weight), settings
        )
        return {role: found[role] for role in roles}

    return jax.vmap(jax.vmap(at, (None, 0)), (0, None))(rows, columns)


def _look_up(place: jax.Array, table: Outputs) -> Outputs:
    return {role: entries_at(column, place) for role, column in table.items()}


def _run_on_tiles(tiles: Tiles, source: _Source) -> Batches:
    procedure = source.procedure
    fixed = (procedure.function, procedure.fixed, procedure.outputs)
    return batching.start(on_grid, fixed, (take(source.known, tiles.cell), tiles.sides), dict(procedure.settings))


def _from_tables(tiles: Tiles, sources: Sequence[_Source], design: Array) -> list[Batches]:
    """The outputs on some tiles of procedures that all read the same of a cell."""
    listing = tiles.listing(design[tiles.cell])
    rows = {**take(sources[0].known, tiles.cell[listing.tile]), **listing.counts}
    tables = tabulate_on_device([source.procedure for source in sources], rows, _TABLE_GROWTH)
    return [batching.start(_look_up, (), listing.place, table, like=tiles.sides, light=True) for table in tables]


def _sum_tile(terms: tuple[Term, ...], tile: tuple[Any, ...], bounds: Mapping[str, Number]) -> Number:
    """Each term's sum. If the tile was thinned, also with the signs of its rows, and with those of its columns."""
    (rows, columns), outputs, truth = tile
    if "estimate" in outputs:
        # An estimate of something that is undefined or infinite has no error.
        outputs = {**outputs, "estimate": jnp.where(jnp.isfinite(truth), outputs["estimate"], jnp.nan)}
    weight = rows.weight[:, None] * columns.weight
    weighted = [
        jnp.where(weight > 0, weight * term.at(outputs, truth, bounds.get(term.name, UNREAD)), 0) for term in terms
    ]
    if rows.sign is not None:
        weighted += [each * sign for sign in (rows.sign[:, None], columns.sign) for each in weighted]
    return jnp.stack(sum_each(weighted, (0, 1)))


def sum_tiles(
    model: Model,
    cells: Columns,
    truths: Mapping[Job, Array | None],
    chunks: Iterable[Tiles],
    needs_table: Callable[[Procedure, bool], bool],
    *,
    thinned: bool = False,
) -> list[PartialSums]:
    """Each job's sums in each cell. The host waits once, at the end.

    Args:
        model, cells: the cells.
        truths: the jobs, each with its true value in each cell, or None where that depends on the outcome.
        chunks: the cells' tiles, some at a time.
        needs_table: whether a procedure is to be looked up, given whether any two cells would share its table.
        thinned: whether the tiles have signs.
    """
    length = row_count(cells)
    versions = 3 if thinned else 1
    sources = {job: _sources(model, cells, job, truth) for job, truth in truths.items()}
    readers: dict[tuple[Any, ...], list[_Source]] = {}
    for source in (each for pair in sources.values() for each in pair if isinstance(each, _Source)):
        readers.setdefault(tuple(map(id, source.known.values())), []).append(source)
    tabled = []
    for alike in readers.values():
        designs, design = distinct(list(alike[0].known.values()), length)
        some = [source for source in alike if needs_table(source.procedure, len(designs) < length)]
        if some:
            tabled.append((some, design))

    totals = [Totals(length, versions * len(job.terms)) for job in truths]
    for tiles in chunks:
        looked_up: dict[_Source, Batches] = {}
        with progress.stage("", tiles.cell[0] / length, (tiles.cell[-1] + 1) / length):
            for some, design in tabled:
                looked_up.update(zip(some, _from_tables(tiles, some, design), strict=True))
        for (job, (source, truth)), running in zip(sources.items(), totals, strict=True):
            outputs = looked_up.get(source) or _run_on_tiles(tiles, source)
            true_values: Batches | Array
            if isinstance(truth, _Source):
                true_values = (looked_up.get(truth) or _run_on_tiles(tiles, truth)).pick(lambda x: x[TRUE_VALUE])
            else:
                true_values = truth[tiles.cell]
            running.add(_sum_tile, (job.terms,), tiles.cell, (tiles.sides, outputs, true_values), dict(job.bounds))

    found = []
    for job, sums in zip(truths, Totals.fetch(totals), strict=True):
        plain, *signed = sums.reshape(versions, len(job.terms), length)
        found.append(PartialSums(job.named(plain), [job.named(plain + each) for each in signed]))
    return found
