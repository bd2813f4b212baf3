"""The kernel that sums bands of two counts. A band goes through four steps, and leaves only its cells' sums.

    fill      the methods' outputs on each tile, as three kinds of term: amounts, flags, and values to compare
    along     amounts × the columns' probabilities: a matrix product, once for each distinct distribution of them
    down      those row sums × the rows' probabilities, for each cell
    cross     `crossings` in place of both, for the compared values

A flag says yes or no, such as whether a limit is finite. Nearly always it says the same on a whole band, and is then
just the band's probability or 0. Elsewhere it is compared like a value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array
from planner.compute.columns import Columns
from planner.contract import Count
from planner.engines.bands.crossings import ColumnTable, Levels, Thresholds, find_crossings, flattened, stretch_ends
from planner.engines.bands.kernel import (
    CELLS_AT_ONCE,
    COLUMNS,
    ROWS,
    TILES,
    Band,
    Recipe,
    Work,
    band_outputs,
    by_job,
    of_cells,
    over_bands,
    row_weights,
)
from planner.engines.masses import run_weights, running_sums
from planner.engines.terms import UNREAD, Error, Exceeds, Outputs, Plain, Term
from planner.engines.windows import LONG_RUN, Window
from planner.numerics.in_kernels import Span, added, entries_at, in_steps, part_of, sum_each, written

DISTRIBUTIONS_AT_ONCE = 16
RUNS_AT_ONCE = 512
# Flags are kept as the bits of whole numbers, so that one pass shows whether any of them changes.
_FLAGS_IN_A_WORD = 31
_BETWEEN_NO_AND_YES = 0.5


def _is_estimated(outputs: Outputs) -> jax.Array:
    return jnp.isfinite(outputs["estimate"])


def centred(power: int) -> Term:
    """A power of the estimate's error about a table's centre, from which its errors about each truth follow."""
    return Error(f"centred^{power}", power) if power else Plain("centred^0", _is_estimated)


class _Kinds(NamedTuple):
    """The terms of all jobs, each with its job's place, by how they are summed along a row."""

    compared: list[tuple[int, Exceeds]]
    flags: list[tuple[int, Plain]]
    amounts: list[tuple[int, Term]]


def _kinds(recipes: Sequence[Recipe]) -> _Kinds:
    kinds = _Kinds([], [], [])
    for job, recipe in enumerate(recipes):
        outputs = dict.fromkeys(recipe.roles, jax.ShapeDtypeStruct((), float))
        highest = max((term.power for term in recipe.terms if isinstance(term, Error)), default=-1)
        others = [term for term in recipe.terms if not isinstance(term, Error)]
        for term in (*others, *map(centred, range(highest + 1))):
            if isinstance(term, Exceeds):
                kinds.compared.append((job, term))
            elif isinstance(term, Error):
                kinds.amounts.append((job, term))
            elif jax.eval_shape(term.value, outputs).dtype == bool:
                kinds.flags.append((job, term))
            else:
                kinds.amounts.append((job, Plain(term.name, term.value)))
    return kinds


class _Space(NamedTuple):
    """The arrays that the steps write. They are made once for all bands.

    Attributes:
        compared, flags: by term or word, row and column.
        amounts: by tile, term and row together, and column.
        changes: for each word of flags, the bits that are not the same throughout the band.
        row_sums: the amounts summed along each row, by distribution, and term and row together.
        weights: the rows' probabilities, by cell and row.
        crossings: as from `find_crossings`.
        totals: the sums so far, by term and cell.
    """

    compared: jax.Array
    flags: jax.Array
    amounts: jax.Array
    changes: jax.Array
    row_sums: jax.Array
    weights: jax.Array
    crossings: jax.Array
    totals: jax.Array


class _Steps:
    """The four steps, for the jobs and cells of one launch."""

    def __init__(
        self,
        counts: Sequence[Count],
        recipes: Sequence[Recipe],
        work: Work,
        truths: Sequence[Levels],
        table: ColumnTable,
    ) -> None:
        self._counts = counts
        self._recipes = recipes
        self._work = work
        self._table = table
        self.kinds = _kinds(recipes)
        cells = len(table.of_cell)
        self._word, self._bit = np.divmod(np.arange(len(self.kinds.flags), dtype=np.int32), _FLAGS_IN_A_WORD)
        each = []
        for job, term in self.kinds.compared:
            truth = truths[recipes[job].measure]
            values = term.level(truth.values, work.bounds[job].get(term.name, UNREAD))
            each.append(truth._replace(values=jnp.broadcast_to(values, cells)))
        each.append(Levels(jnp.full(cells, _BETWEEN_NO_AND_YES), 1, jnp.zeros(cells, jnp.int32)))
        # The thresholds of each compared term, and last the one that all flags have.
        stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *each)
        self._thresholds = Thresholds(
            **stacked._asdict(), lowest=stacked.values.min(axis=1), highest=stacked.values.max(axis=1)
        )

    def blank_space(self) -> _Space:
        compared = len(self.kinds.compared)
        flags = len(self.kinds.flags)
        amounts = len(self.kinds.amounts)
        cells = len(self._table.of_cell)
        words = self._word[-1] + 1
        # Each value is compared with the next, so there is one column to spare.
        columns = TILES * COLUMNS + 1
        return _Space(
            jnp.zeros((compared, ROWS, columns)),
            jnp.zeros((words, ROWS, columns), jnp.int32),
            jnp.zeros((TILES, amounts * ROWS, COLUMNS)),
            jnp.zeros(words, jnp.int32),
            jnp.zeros((len(self._table.first), amounts * ROWS)),
            jnp.zeros((cells, ROWS)),
            jnp.zeros((cells, ROWS), jnp.int32),
            jnp.zeros((compared + flags + amounts, cells)),
        )

    def _unpacked(self, words: jax.Array) -> jax.Array:
        """Each flag's bit."""
        return (words[self._word] >> self._bit) & 1

    def fill(self, band: Band, space: _Space) -> _Space:
        """Write the terms on each tile, and note which flags change."""
        centres = [entries_at(centre, band.cells.start) for centre in self._work.cells["centres"]]

        def fill_tile(column: jax.Array, space: _Space) -> _Space:
            outputs = band_outputs(self._counts, self._recipes, self._work, band, column + np.arange(COLUMNS))
            compared = space.compared
            flags = space.flags
            amounts = space.amounts
            for place, (job, event) in enumerate(self.kinds.compared):
                compared = written(compared, jnp.asarray(event.value(outputs[job]))[None], place, 0, column)
            for place, (job, term) in enumerate(self.kinds.amounts):
                values = term.at(outputs[job], centres[job], UNREAD)
                amounts = written(amounts, values[None], column // COLUMNS, place * ROWS, 0)
            words: list[jax.Array | int] = [0] * len(flags)
            for (job, flag), word, bit in zip(self.kinds.flags, self._word, self._bit, strict=True):
                words[word] |= jnp.asarray(flag.value(outputs[job])).astype(jnp.int32) << bit
            flags = written(flags, jnp.stack(words), 0, 0, column)
            differences = part_of(flags, column, COLUMNS, axis=2) ^ flags[:, :1, :1]
            changes = space.changes | jax.lax.reduce_or(differences, (1, 2))
            return space._replace(compared=compared, flags=flags, amounts=amounts, changes=changes)

        unchanged = space._replace(changes=jnp.zeros_like(space.changes))
        return in_steps(Span(jnp.int32(0), band.width), COLUMNS, fill_tile, unchanged)

    def along(self, band: Band, space: _Space) -> _Space:
        """Sum the amounts along each row, over only the tiles that some neighbouring distributions reach."""
        table = self._table

        def some_distributions(start: jax.Array, row_sums: jax.Array) -> jax.Array:
            own = jnp.minimum(start + jnp.arange(DISTRIBUTIONS_AT_ONCE), band.distributions.stop - 1)
            windows = table.seen_from(band.left, own[:, None])

            def add_tile(first: jax.Array, sums: jax.Array) -> jax.Array:
                column = first + np.arange(COLUMNS, dtype=np.int32)
                weight = jnp.where(column < band.width, windows.mass(column), 0)
                return sums + entries_at(space.amounts, first // COLUMNS) @ weight.T

            left = jnp.maximum(windows.first.min(), 0)
            right = (windows.first + windows.length).max()
            met = Span(left // COLUMNS * COLUMNS, jnp.minimum(right, band.width))
            sums = in_steps(met, COLUMNS, add_tile, jnp.zeros((row_sums.shape[1], DISTRIBUTIONS_AT_ONCE)))
            return written(row_sums, sums.T, start, 0)

        return space._replace(
            row_sums=in_steps(band.distributions, DISTRIBUTIONS_AT_ONCE, some_distributions, space.row_sums)
        )

    def down(self, band: Band, space: _Space) -> _Space:
        """Add the amounts and the flags that do not change, and keep the rows' probabilities."""
        always = self._unpacked(space.flags[:, 0, 0] & ~space.changes)

        def add_cells(start: jax.Array, space: _Space) -> _Space:
            weight = row_weights(self._counts[0], self._work, band, start).T
            own = of_cells(self._table.of_cell, start)
            windows = self._table.seen_from(band.left, own)
            row_sums = entries_at(space.row_sums, own)
            by_term = [row_sums[:, place * ROWS : (place + 1) * ROWS] for place in range(len(self.kinds.amounts))]
            of_rows, *amounts = sum_each([weight, *(weight * each for each in by_term)], (1,))
            flags = always[:, None] * (of_rows * (windows.before(band.width) - windows.before(0)))
            sums = jnp.concatenate([flags, *(each[None] for each in amounts)])
            totals = added(space.totals, sums, len(self.kinds.compared), start)
            return space._replace(weights=written(space.weights, weight, start, 0), totals=totals)

        return in_steps(band.cells, CELLS_AT_ONCE, add_cells, space)

    def _to_compare(self, space: _Space, term: jax.Array) -> tuple[jax.Array, Thresholds]:
        """The values on the band of a compared term, or past those of a flag; and their thresholds."""
        number = len(self.kinds.compared)
        flag = jnp.maximum(term - number, 0)
        word = flag // _FLAGS_IN_A_WORD
        bit = flag % _FLAGS_IN_A_WORD
        values = ((entries_at(space.flags, word) >> bit) & 1).astype(float)
        if number:
            values = jnp.where(term < number, entries_at(space.compared, jnp.minimum(term, number - 1)), values)
        thresholds: Thresholds = jax.tree.map(
            lambda part: entries_at(part, jnp.minimum(term, number)), self._thresholds
        )
        return flattened(values, thresholds), thresholds

    def cross(self, band: Band, space: _Space) -> _Space:
        """Add the compared terms, and the flags that change."""

        def add_term(state: tuple[jax.Array, _Space]) -> tuple[jax.Array, _Space]:
            waiting, space = state
            term = jnp.argmax(waiting).astype(jnp.int32)
            values, thresholds = self._to_compare(space, term)

            def add_stretch(state: tuple[jax.Array, _Space]) -> tuple[jax.Array, _Space]:
                start, space = state
                end = stretch_ends(values, start, band.width, COLUMNS)
                crossings, any_found = find_crossings(space.crossings, values, start, end, band.width, thresholds)

                def add_cells(first: jax.Array, totals: jax.Array) -> jax.Array:
                    windows = self._table.seen_from(band.left, of_cells(self._table.of_cell, first)[:, None])
                    own = entries_at(crossings, of_cells(thresholds.of_cell, first))
                    above = windows.above(own, of_cells(space.weights, first), band.width)
                    return added(totals, above[None], term, first)

                cells = Span(band.cells.start, jnp.where(any_found, band.cells.stop, band.cells.start))
                totals = in_steps(cells, CELLS_AT_ONCE, add_cells, space.totals)
                return jnp.where(end < band.width - 1, end, band.width), space._replace(
                    crossings=crossings, totals=totals
                )

            first_stretch = (jnp.zeros(ROWS, jnp.int32), space)
            space = jax.lax.while_loop(lambda state: state[0].min() < band.width, add_stretch, first_stretch)[1]
            return waiting * (jnp.arange(len(waiting)) != term), space

        needed = jnp.concatenate([jnp.ones(len(self.kinds.compared), jnp.int32), self._unpacked(space.changes)])
        crossed: _Space = jax.lax.while_loop(lambda state: state[0].any(), add_term, (needed, space))[1]
        return crossed


class ColumnRuns(NamedTuple):
    """The distributions of the columns' count, as runs for a table like those of `masses`. Arrays are padded.

    Attributes:
        deciding, first, length, start: by distribution, the values that decide it, and as in `ColumnTable`.
        of_cell: which distribution each cell has.
        owner, step: by run, its distribution and how many of that one's runs come before it.
        number: how many runs there are.
    """

    deciding: Columns
    first: Array
    length: Array
    start: Array
    of_cell: Array
    owner: Array
    step: Array
    number: int


def _column_table(count: Count, runs: ColumnRuns) -> ColumnTable:
    def of_run(owner: jax.Array, step: jax.Array) -> jax.Array:
        deciding, first, length = jax.tree.map(lambda column: entries_at(column, owner), runs[:3])
        return run_weights(
            count,
            LONG_RUN,
            False,
            deciding,
            Window(first + step * LONG_RUN, np.ones((), int), length - step * LONG_RUN),
        )

    def fill(start: jax.Array, masses: jax.Array) -> jax.Array:
        some = (part_of(column, start, RUNS_AT_ONCE) for column in (runs.owner, runs.step))
        return written(masses, jax.vmap(of_run)(*some), start, 0)

    masses = in_steps(Span(0, runs.number), RUNS_AT_ONCE, fill, jnp.zeros((len(runs.owner), LONG_RUN)))
    return ColumnTable(masses, running_sums(masses, runs.step), runs.first, runs.length, runs.start, runs.of_cell)


def of_two_counts(
    counts: tuple[Count, Count], recipes: tuple[Recipe, ...], work: Work, truths: Sequence[Levels], runs: ColumnRuns
) -> list[dict[str, jax.Array]]:
    """Each job's sums in each cell. Errors are `centred`, and relative terms are not yet divided by the truth."""
    steps = _Steps(counts, recipes, work, truths, _column_table(counts[1], runs))

    def add_band(band: Band, space: _Space) -> _Space:
        space = steps.fill(band, space)
        if steps.kinds.amounts:
            space = steps.along(band, space)
        return steps.cross(band, steps.down(band, space))

    keys: list[tuple[int, Term]] = [*steps.kinds.compared, *steps.kinds.flags, *steps.kinds.amounts]
    return by_job(keys, over_bands(work, add_band, steps.blank_space()).totals, len(recipes))
