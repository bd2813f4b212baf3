"""What the kernels that sum bands have in common.

Every loop runs only as far as its band needs, so one compiled kernel serves tables of any size.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from planner.base.values import Number, Numbers, Values
from planner.compute.columns import Columns
from planner.compute.kernels import Fixed, Function
from planner.contract import Count
from planner.engines.terms import Job, Outputs, Term
from planner.engines.tiles import Side, on_grid
from planner.engines.windows import LONG_RUN
from planner.likelihood.outcome import distribution
from planner.numerics.in_kernels import Span, State, entries_at, in_steps, part_of

# A tile has so many rows and columns, and a band at most so many tiles. One term's tile fits a core's own cache.
ROWS = LONG_RUN
COLUMNS = 256
TILES = 8
CELLS_AT_ONCE = 256


class Band(NamedTuple):
    """Part of a table.

    Attributes:
        top, height: the value of its first row, and how many it has.
        left, width: the same of its columns.
        cells: the cells that may meet it.
        distributions: their distributions of the columns' count.
        listed: where its outcomes start in the table of a slow method.
    """

    top: Numbers
    height: Numbers
    left: Numbers
    width: Numbers
    cells: Span
    distributions: Span
    listed: Numbers


class Work(NamedTuple):
    """What one launch sums. Arrays are padded, so that launches have one shape.

    Attributes:
        bands, number: the bands, and how many there are.
        cells: by cell, what is `known` to methods; the values `deciding` the rows' distribution, with the `top` and
            `bottom` of its window; and with two counts each job's `centres`, or for a card the same three of the
            `columns`.
        given: for each job, its method's settings, or its table if it is slow.
        bounds: for each job, its bounds.
    """

    bands: Band
    number: jax.Array | int
    cells: Mapping[str, Any]
    given: Sequence[Mapping[str, Any]]
    bounds: Sequence[Mapping[str, Number]]


class Recipe(NamedTuple):
    """What a kernel is compiled for of one job. A slow method is None, and the measure is a place in a list."""

    method: tuple[Function, Fixed] | None
    roles: tuple[str, ...]
    terms: tuple[Term, ...]
    measure: int

    @classmethod
    def of(cls, job: Job, measure: int) -> "Recipe":
        """The recipe for a job."""
        procedure = job.procedure
        method = (procedure.function, procedure.fixed) if procedure.is_quick else None
        return cls(method, procedure.outputs, job.terms, measure)


def of_cells(column: Numbers, start: Numbers) -> jax.Array:
    """The entries of the cells that one step takes."""
    return part_of(column, start, CELLS_AT_ONCE)


def over_bands(work: Work, function: Callable[[Band, State], State], state: State) -> State:
    """`state = function(band, state)` for every band."""

    def one(place: jax.Array, state: State) -> State:
        return function(jax.tree.map(partial(entries_at, places=place), work.bands), state)

    return in_steps(Span(0, work.number), 1, one, state)


def band_outputs(
    counts: Sequence[Count], recipes: Sequence[Recipe], work: Work, band: Band, column: Numbers
) -> list[Outputs]:
    """Each job's outputs on all the band's rows at some of its columns. Places past its edges repeat the last."""
    row = jnp.minimum(jnp.arange(ROWS), band.height - 1)
    column = jnp.minimum(column, band.width - 1)
    rows = Side({counts[0].name: band.top + row}, row)
    columns = Side({count.name: band.left + column for count in counts[1:]}, column)
    known = {name: entries_at(values, band.cells.start) for name, values in work.cells["known"].items()}
    place = band.listed + row[:, None] * band.width + column
    return [
        on_grid(*recipe.method, recipe.roles, (known, (rows, columns)), given)
        if recipe.method
        else {role: entries_at(table, place) for role, table in given.items()}
        for recipe, given in zip(recipes, work.given, strict=True)
    ]


def count_weights(
    count: Count, values: Numbers, windows: tuple[Columns, Numbers, Numbers], band: Band, start: Numbers
) -> jax.Array:
    """The probability of each of a run of a count's values in some cells, by value and cell.

    `windows` has for each cell the values that decide the count's distribution, and the first and last of its window.
    A cell that does not meet the band gets 0.
    """

    def of_cell(deciding: Columns, first: jax.Array, last: jax.Array, cell: jax.Array) -> jax.Array:
        masses = distribution(count, Values(deciding)).masses(values, first)
        meets_the_band = (cell >= band.cells.start) & (cell < band.cells.stop)
        return jnp.where((values >= first) & (values <= last) & meets_the_band, masses, 0)

    deciding, first, last = jax.tree.map(partial(of_cells, start=start), windows)
    return jax.vmap(of_cell, out_axes=1)(deciding, first, last, jnp.arange(CELLS_AT_ONCE) + start)


def row_weights(count: Count, work: Work, band: Band, start: Numbers) -> jax.Array:
    """The probability of each of a band's rows in some of its cells, by row and cell."""
    windows = itemgetter("deciding", "top", "bottom")(work.cells)
    return count_weights(count, band.top + jnp.arange(ROWS), windows, band, start)


def by_job(keys: Sequence[tuple[int, Term]], totals: jax.Array, jobs: int) -> list[dict[str, jax.Array]]:
    """Each job's sums by name, given the job and the term of each row of the totals."""
    found: list[dict[str, jax.Array]] = [{} for _ in range(jobs)]
    for (job, term), sums in zip(keys, totals, strict=True):
        found[job][term.name] = sums
    return found
