"""Exact sums for many truths that share one design, with two independent counts.

The methods' table is computed once, with a row for each value of one count and a column for each value of the other.
Terms that do not read the truth are then matrix products with the probabilities. Terms that compare a limit with the
truth use that a limit nearly always rises or falls along a row: its running maximum crosses a threshold at one
column, so the row's probability is one look-up in a cumulative table. The few outcomes that lie under that running
maximum are corrected one by one, which keeps the sum exact for any method.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import Model
from planner.engines.probabilities import alike, mass_table, true_values
from planner.engines.terms import Error, Exceeds, Job, Outputs, Plain, Sums, Term
from planner.numerics.batching import Array, Columns, bucket, padded, row_count
from planner.procedures import known_names, tabulate
from planner.values import Number

_ROWS = 32
_WIDEST = 4096
_LAWS = 64
_CELLS = 1024
_EXCEPTIONS = 128
_LARGEST_TABLE = 4_000_000
_LARGEST_WEIGHTS = 16_000_000
_FEWEST_PAIRS = 500_000


def worth_sharing(index: Array, windows: Array) -> Iterator[Array]:
    """Sets of cells that are better served by one table. `windows` is indexed by count, end and cell."""
    first, last = windows[:, 0, index], windows[:, 1, index]
    pairs = np.prod(last - first + 1, axis=0).sum()
    if pairs < _FEWEST_PAIRS or len(index) < 16:
        return
    sides = last.max(axis=1) - first.min(axis=1) + 1
    laws = np.array([len(np.unique(a + 1j * b)) for a, b in zip(first, last, strict=True)])
    # Distinct distributions can share a window, so small windows are counted as if none did.
    weights = np.where(sides < 256, len(index), np.minimum(len(index), 8 * laws)) @ sides
    if sides.prod() <= min(pairs / 4, _LARGEST_TABLE) and weights <= _LARGEST_WEIGHTS:
        yield index
        return
    loosest = np.argmax(sides / (last - first + 1).mean(axis=1))
    for half in np.array_split(index[np.argsort(last[loosest], kind="stable")], 2):
        yield from worth_sharing(half, windows)


def _linear(terms: Sequence[Term]) -> tuple[Term, ...]:
    """The terms that are matrix products. Errors are taken about one centre, and all lower powers come with them."""
    highest = max((term.power for term in terms if isinstance(term, Error)), default=-1)
    plain = [Plain(term.name, term.value) for term in terms if isinstance(term, Plain)]
    return (*plain, *(Error(f"centred^{power}", power) for power in range(highest + 1)))


@partial(jax.jit, static_argnums=0)
def _along_rows(terms: tuple[Term, ...], tile: Outputs, centre: Number, weights: Number) -> Number:
    values = jnp.stack([term.at(tile, centre, None) for term in terms])
    return (weights @ values.reshape(-1, values.shape[-1]).T).reshape(len(weights), len(terms), -1)


@jax.jit
def _across_rows(row_sums: Number, law: Number, weights: Number) -> Number:
    return jnp.sum(row_sums[law] * weights[:, None, :], axis=-1)


@partial(jax.jit, static_argnums=0)
def _envelope(term: Exceeds, tile: Outputs) -> tuple[Number, Number, Number]:
    """The term's value, its running maximum from the end at which rows tend to be lowest, and if that is the right."""
    value = term.value(tile)
    value = jnp.where(jnp.isnan(value), -jnp.inf, value).T
    falls = jnp.sum(value[1:] < value[:-1]) > jnp.sum(value[1:] > value[:-1])
    value = jnp.where(falls, value[::-1], value)
    envelope = jax.lax.scan(lambda high, column: (jnp.maximum(high, column),) * 2, value[0], value)[1]
    return value, envelope, falls


@jax.jit
def _beyond(
    envelope: Number, falls: Number, thresholds: Number, which: Number, cumulative: Number, law: Number, weights: Number
) -> Number:
    width = len(envelope)
    under = jax.vmap(lambda row: jnp.searchsorted(row, thresholds, side="right"), 1, 1)(envelope)
    before = cumulative[law[:, None], jnp.where(falls, width - under, under)[which]]
    return jnp.sum(weights * jnp.where(falls, before, cumulative[law, -1:] - before), axis=1)


@jax.jit
def _overcounted(
    value: Number, envelope: Number, threshold: Number, law: Number, inner: Number, outer: Number
) -> Number:
    wrong = (envelope > threshold[:, None]) & ~(value > threshold[:, None])
    return jnp.sum(jnp.where(wrong, inner[law] * outer, 0), axis=1)


@dataclass(frozen=True)
class _Block:
    """Up to `_CELLS` cells, all from one set of `_LAWS` distributions of the column count."""

    cells: Array
    filled: Array
    laws: int
    law: Array


def _blocks(law: Array) -> list[_Block]:
    blocks = []
    for laws in range(law.max() // _LAWS + 1):
        members = np.flatnonzero(law // _LAWS == laws)
        for start in range(0, len(members), _CELLS):
            cells = members[start : start + _CELLS]
            filled = padded(cells, _CELLS)
            blocks.append(_Block(cells, filled, laws, (law[filled] % _LAWS).astype(np.int32)))
    return blocks


class _Contraction:
    """The probabilities of a set of cells, cut into tiles, ready to be summed against any table."""

    def __init__(self, model: Model, cells: Columns, windows: Array) -> None:
        first, last = windows[:, 0].min(axis=1), windows[:, 1].max(axis=1)
        order = np.argsort(last - first)
        self.values = {model.counts[i].name: np.arange(first[i], last[i] + 1) for i in order}
        self.shape = tuple(len(values) for values in self.values.values())
        self.width = min(bucket(self.shape[1], 256), _WIDEST)

        def weights(i: int, tile: int) -> tuple[Array, Array]:
            unique, which = alike(model, model.counts[i], cells)
            ones, length = np.ones(row_count(unique)), int(last[i] - first[i] + 1)
            table = mass_table(model.counts[i], unique, first[i] * ones, last[i] * ones, length)
            return np.pad(table, ((0, 0), (0, -length % tile))), which

        outer, outer_law = weights(order[0], _ROWS)
        inner, inner_law = weights(order[1], self.width)
        self.blocks = _blocks(inner_law)
        self.outer = [outer[outer_law[block.filled]] for block in self.blocks]
        self.inner = [padded(inner[start : start + _LAWS], _LAWS) for start in range(0, len(inner), _LAWS)]
        self.length = row_count(cells)

    def sums(self, job: Job, table: Columns, truth: Array, centre: float) -> Sums:
        """The sums of a job's linear terms and comparisons."""
        linear = _linear(job.terms)
        compared = {
            term: np.broadcast_to(term.threshold(truth, job.bounds.get(term.name)), truth.shape)
            for term in job.terms
            if isinstance(term, Exceeds)
        }
        levels = {term: [_levels(limit[block.filled]) for block in self.blocks] for term, limit in compared.items()}
        pending: list[tuple[list[str], _Block, Number]] = []
        for left in range(0, self.shape[1], self.width):
            columns = slice(left, left + self.width)
            inner = [jnp.asarray(laws[:, columns]) for laws in self.inner]
            cumulative = [_cumulative(laws) for laws in inner] if compared else []
            for top in range(0, self.shape[0], _ROWS):
                rows = slice(top, top + _ROWS)
                tile = {role: self._tile(column, rows, columns) for role, column in table.items()}
                outer = [jnp.asarray(weights[:, rows]) for weights in self.outer]
                row_sums = [_along_rows(linear, tile, centre, laws) for laws in inner]
                for block, weights in zip(self.blocks, outer, strict=True):
                    found = _across_rows(row_sums[block.laws], block.law, weights)
                    pending.append(([term.name for term in linear], block, found))
                for term, threshold in compared.items():
                    value, envelope, falls = _envelope(term, tile)
                    for block, weights, level in zip(self.blocks, outer, levels[term], strict=True):
                        found = _beyond(envelope, falls, *level, cumulative[block.laws], block.law, weights)
                        pending.append(([term.name], block, found))
                    corrections = self._corrections(value, envelope, bool(falls), top, left, threshold)
                    pending += [([term.name], block, -np.asarray(found)) for block, found in corrections]
        sums = {term.name: np.zeros(self.length) for term in (*linear, *compared)}
        for names, block, found in pending:
            for name, column in zip(names, np.asarray(found).reshape(_CELLS, -1).T, strict=True):
                sums[name][block.cells] += column[: len(block.cells)]
        return sums

    def _tile(self, column: Array, rows: slice, columns: slice) -> Number:
        part = column.reshape(self.shape)[rows, columns]
        return jnp.asarray(np.pad(part, ((0, _ROWS - len(part)), (0, self.width - part.shape[1])), mode="edge"))

    def _corrections(
        self, value: Number, envelope: Number, falls: bool, top: int, left: int, threshold: Array
    ) -> Iterator[tuple[_Block, Number]]:
        value, envelope = np.asarray(value), np.asarray(envelope)
        place, row = np.divmod(np.flatnonzero(value != envelope), _ROWS)
        column = left + (self.width - 1 - place if falls else place)
        value, envelope = value[place, row], envelope[place, row]
        levels = np.unique(threshold)
        parted = np.searchsorted(levels, value) != np.searchsorted(levels, envelope)
        matter = np.flatnonzero(parted & (top + row < self.shape[0]) & (column < self.shape[1]))
        for start in range(0, len(matter), _EXCEPTIONS):
            some = padded(matter[start : start + _EXCEPTIONS], _EXCEPTIONS)
            real = np.arange(_EXCEPTIONS) < len(matter) - start
            for block, outer in zip(self.blocks, self.outer, strict=True):
                weights = self.inner[block.laws][:, column[some]] * real, outer[:, top + row[some]]
                yield block, _overcounted(value[some], envelope[some], threshold[block.filled], block.law, *weights)


@jax.jit
def _cumulative(weights: Number) -> Number:
    total, before = jax.lax.scan(lambda total, column: (total + column, total), jnp.zeros(len(weights)), weights.T)
    return jnp.concatenate([before, total[None]]).T


def _levels(thresholds: Array) -> tuple[Array, Array]:
    levels, which = np.unique(thresholds, return_inverse=True)
    return padded(levels, 128 if len(levels) <= 128 else _CELLS), which.astype(np.int32)


def product_sums(model: Model, cells: Columns, jobs: Sequence[Job], windows: Array) -> tuple[list[Sums], Array]:
    """Each job's sums in cells of one design, and which cells lost too many digits to be trusted."""
    contraction = _Contraction(model, cells, windows)
    grid = np.meshgrid(*contraction.values.values(), indexing="ij")
    rows = {name: counts.ravel() for name, counts in zip(contraction.values, grid, strict=True)}
    for name in known_names(model, cells):
        rows[name] = np.broadcast_to(cells[name][0], (grid[0].size, *cells[name].shape[1:]))
    results, doubtful = [], np.zeros(row_count(cells), bool)
    for job, table in zip(jobs, tabulate([job.procedure for job in jobs], rows), strict=True):
        truth = true_values(job.procedure.measure, cells)
        centre = float(truth[np.argmin(np.abs(truth))])
        sums = contraction.sums(job, table, truth, centre)
        for term in job.terms:
            if isinstance(term, Error):
                shifted = (
                    math.comb(term.power, k) * sums[f"centred^{k}"] * (centre - truth) ** (term.power - k)
                    for k in range(term.power + 1)
                )
                sums[term.name] = np.sum(list(shifted), axis=0)
                if term.power == 2:
                    doubtful |= sums[term.name] < 1e-6 * sums["centred^2"]
            elif isinstance(term, Plain) and term.relative:
                with np.errstate(divide="ignore", invalid="ignore"):
                    sums[term.name] /= np.abs(truth) ** term.relative
        results.append(sums)
    return results, doubtful
