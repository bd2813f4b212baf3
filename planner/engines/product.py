"""Exact sums for many truths that share one design, with two independent counts.

The methods' table is computed once, with a row for each value of one count and a column for each value of the other,
in bands of rows that reach only over the columns that some truth needs. Terms that do not read the truth are then
matrix products with the probabilities. Those that compare a limit with the truth are left to `crossings`.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import Model
from planner.engines.crossings import Comparison, Crossing
from planner.engines.probabilities import alike, mass_table, true_values
from planner.engines.terms import Error, Exceeds, Job, Outputs, Plain, Sums, Term
from planner.numerics.batching import Array, Columns, bucket, over_rows, padded, row_count, spread, take
from planner.procedures import Procedure, known_names, tabulate
from planner.values import Number

_ROWS = 32
_COLUMNS = 256
_TILES = 8
_PAIRS = 2048
_LARGEST_TABLE = 4_000_000
_LARGEST_WEIGHTS = 8_000_000
_FEWEST_PAIRS = 500_000
_CHEAP = 20


def worth_sharing(index: Array, windows: Array) -> Iterator[Array]:
    """Sets of cells that are better served by one table. `windows` is indexed by count, end and cell."""
    first, last = windows[:, 0, index], windows[:, 1, index]
    pairs = np.prod(last - first + 1, axis=0).sum()
    if pairs < _FEWEST_PAIRS or len(index) < 16:
        return
    sides = last.max(axis=1) - first.min(axis=1) + 1
    laws = np.array([len(np.unique(a + 1j * b)) for a, b in zip(first, last, strict=True)])
    # Distinct distributions can share a window, so small windows are counted as if none did.
    weights = np.where(sides < 256, np.minimum(len(index), 64 * laws), np.minimum(len(index), 8 * laws)) @ sides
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


@cache
def _if_ordinary(terms: tuple[Term, ...], roles: tuple[str, ...]) -> dict[Term, bool]:
    """The terms that only say yes or no, such as whether a limit is finite, and what they say of ordinary results."""
    ordinary = {role: np.array(2.0 if role == "upper" else 1.0) for role in roles}
    plain = [term for term in terms if isinstance(term, Plain)]
    said = jax.jit(lambda: [term.value(ordinary) for term in plain])()
    flags: dict[Term, bool] = {term: bool(x) for term, x in zip(plain, said, strict=True) if x.dtype == bool}
    return flags | {term: True for term in terms if isinstance(term, Error) and term.power == 0}


class _Recipe(NamedTuple):
    """What is done with a tile: the method that fills it, if it comes empty, and what becomes of each term."""

    method: tuple[Callable[..., Outputs], tuple[Hashable, ...], tuple[str, ...]] | None
    names: tuple[str, str]
    summed: tuple[Term, ...]
    assumed: tuple[tuple[Term, bool], ...]
    compared: tuple[Exceeds, ...]


def _along_rows(
    recipe: _Recipe, tile: Mapping[str, Any], known: Columns, settings: Mapping[str, Any], centre: Number
) -> tuple[Number, Number, list[Number]]:
    """A tile's sums along each row under each distribution, whether it is as assumed, and the values to compare."""
    outputs, weights = tile["outputs"], tile["weights"]
    if recipe.method:
        function, fixed, roles = recipe.method

        def at(row: Number, column: Number) -> Outputs:
            found = function(*fixed, {**known, **dict(zip(recipe.names, (row, column), strict=True))}, settings)
            return {role: found[role] for role in roles}

        outputs = jax.vmap(jax.vmap(at, (None, 0)), (0, None))(tile["rows"], tile["columns"])
    sums = [term.at(outputs, centre, None) @ weights for term in recipe.summed]
    differs = sum(term.at(outputs, centre, None) != usual for term, usual in recipe.assumed)
    stacked = jnp.stack(sums) if sums else jnp.zeros((0, _ROWS, weights.shape[1]))
    return stacked, jnp.sum(differs) == 0, [term.value(outputs) for term in recipe.compared]


def _down_rows(
    pair: Mapping[str, Number], row_sums: Number, crossings: Sequence[Crossing], cumulative: Number
) -> Number:
    """One band's part of each term in one cell."""
    band, law = pair["band"], pair["law"]
    compared = [
        each.beyond(band, level, cumulative, law) for each, level in zip(crossings, pair["levels"], strict=True)
    ]
    return jnp.stack([jnp.sum(pair["weights"] * each) for each in (*row_sums[band, law], *compared)])


@dataclass(frozen=True)
class _Band:
    """`_ROWS` rows and the columns that their cells need; and where its tiles and its cells are among them all."""

    rows: slice
    columns: slice
    tiles: slice
    pairs: slice


class _Contraction:
    """The probabilities of a set of cells, cut into tiles, ready to be summed against any table."""

    def __init__(self, model: Model, cells: Columns, windows: Array) -> None:
        first, last = windows[:, 0].min(axis=1), windows[:, 1].max(axis=1)
        order = np.argsort(last - first)
        self.names = (model.counts[order[0]].name, model.counts[order[1]].name)
        self.known = {name: cells[name][0] for name in known_names(model, cells)}

        def side(i: int, tile: int) -> tuple[Array, Array, Array]:
            unique, which = alike(model, model.counts[i], cells)
            ends, length = np.empty((2, row_count(unique))), int(last[i] - first[i] + 1)
            ends[:, which], length = windows[i], length + -length % tile
            table = mass_table(model.counts[i], unique, ends[0], ends[1], length, origin=first[i])
            return np.minimum(first[i] + np.arange(length), last[i]), table, which

        self.row_values, outer, outer_law = side(order[0], _ROWS)
        self.column_values, inner, law = side(order[1], _COLUMNS)
        self.inner = np.zeros((inner.shape[1], bucket(len(inner), 48)))
        self.inner[:, : len(inner)] = inner.T
        self.cumulative = np.zeros((self.inner.shape[1], bucket(len(self.inner), 1024, 4) + 1))
        np.cumsum(inner, axis=1, out=self.cumulative[: len(inner), 1 : inner.shape[1] + 1])

        (highest, lowest), (leftmost, rightmost) = ((windows[i] - first[i]).astype(int) for i in order)
        tops = np.arange(0, len(self.row_values), _ROWS)[:, None]
        place, self.cell = np.nonzero((highest < tops + _ROWS) & (lowest >= tops))
        used, starts, self.band = np.unique(place, return_index=True, return_inverse=True)
        self.law, self.weights = law[self.cell], outer.reshape(len(outer), -1, _ROWS)[outer_law[self.cell], place]
        left, right = (
            np.minimum.reduceat(leftmost[self.cell], starts),
            np.maximum.reduceat(rightmost[self.cell], starts),
        )
        counts = right // _COLUMNS - left // _COLUMNS + 1
        self.edges = np.stack([left // _COLUMNS, right // _COLUMNS + 1]) * _COLUMNS
        band, step = next(spread(counts, counts.sum()))
        across = left[band] // _COLUMNS + step
        self.tiles = {
            "rows": self.row_values.reshape(-1, _ROWS)[used[band]],
            "columns": self.column_values.reshape(-1, _COLUMNS)[across],
            "weights": self.inner.reshape(-1, _COLUMNS, self.inner.shape[1])[across],
        }
        spans = (used * _ROWS, (used + 1) * _ROWS), (left, right + 1), (np.cumsum(counts) - counts, np.cumsum(counts))
        spans_of_pairs = starts, np.append(starts[1:], len(place))
        self.bands = [_Band(*each) for each in zip(*(map(slice, *x) for x in (*spans, spans_of_pairs)), strict=True)]

    def tables(self, procedures: Sequence[Procedure]) -> dict[Procedure, Columns]:
        """The outputs, on every tile, of procedures that are too slow to be run on outcomes that only pad one."""
        counts, places, total = [], [], 0
        for band, (left, right) in zip(self.bands, self.edges.T, strict=True):
            unique, row = np.unique(self.row_values[band.rows], return_inverse=True)
            grid = np.array(np.meshgrid(unique, self.column_values[band.columns], indexing="ij"))
            column = np.clip(np.arange(left, right) - band.columns.start, 0, grid.shape[2] - 1)
            places.append(total + row[:, None] * grid.shape[2] + column.reshape(-1, 1, _COLUMNS))
            counts.append(grid.reshape(2, -1))
            total += grid[0].size
        outcomes = {name: np.broadcast_to(x, (total, *x.shape)) for name, x in self.known.items()}
        found = tabulate(procedures, outcomes | dict(zip(self.names, np.concatenate(counts, axis=1), strict=True)))
        return {p: take(table, np.concatenate(places)) for p, table in zip(procedures, found, strict=True)}

    def _along(self, job: Job, table: Columns, centre: float) -> tuple[_Recipe, Array, list[Array]]:
        """In most tables no result is undefined or unbounded, and the terms that count those then need no sums."""
        p, linear = job.procedure, _linear(job.terms)
        compared = tuple(term for term in job.terms if isinstance(term, Exceeds))
        method, settings = (None, {}) if table else ((p.function, p.fixed, p.outputs), dict(p.settings))
        tiles = {**self.tiles, "outputs": table}
        for assumed in (_if_ordinary(linear, p.outputs), {}):
            summed = tuple(term for term in linear if term not in assumed)
            recipe = _Recipe(method, self.names, summed, tuple(assumed.items()), compared)
            shared = self.known, settings, centre
            row_sums, as_assumed, values = over_rows(_along_rows, (recipe,), tiles, *shared, batch=_TILES, quick=False)
            if as_assumed.all():
                break
        return recipe, np.array([row_sums[band.tiles].sum(axis=0) for band in self.bands]), values

    def sums(self, job: Job, table: Columns, truth: Array, centre: float) -> Sums:
        """The sums of a job's linear terms and comparisons."""
        recipe, row_sums, values = self._along(job, table, centre)
        left, right = self.edges[:, self.band]
        total = self.weights.sum(axis=1) * (self.cumulative[self.law, right] - self.cumulative[self.law, left])
        parts = {term.name: total * usual for term, usual in recipe.assumed}
        comparisons, most = [], bucket(len(self.bands), 8, 4)
        for term, tiles in zip(recipe.compared, values, strict=True):
            comparison = Comparison(np.broadcast_to(term.threshold(truth, job.bounds.get(term.name)), truth.shape))
            parts[term.name] = np.concatenate(
                [
                    comparison.add(
                        np.hstack(list(tiles[b.tiles])),
                        start,
                        self.cell[b.pairs],
                        self.weights[b.pairs],
                        self.inner,
                        self.law[b.pairs],
                    )
                    for b, start in zip(self.bands, self.edges[0], strict=True)
                ]
            )
            comparisons.append(comparison)
        if recipe.summed or comparisons:
            levels = [each.level[self.cell] for each in comparisons]
            pairs = {"band": self.band, "law": self.law, "weights": self.weights, "levels": levels}
            crossings = [each.crossing(most) for each in comparisons]
            shared = (
                padded(row_sums.transpose(0, 3, 1, 2), most),
                crossings,
                self.cumulative[:, : None if crossings else 1],
            )
            found = over_rows(_down_rows, (), pairs, *shared, batch=_PAIRS, quick=False)
            for each, column in zip((*recipe.summed, *recipe.compared), found.T, strict=True):
                parts[each.name] = parts.get(each.name, 0) + column
        return {name: np.bincount(self.cell, part, len(truth)) for name, part in parts.items()}


def _about_truth(job: Job, sums: Sums, truth: Array, centre: float) -> Array:
    """Turn sums about the centre into sums about each true value, and say which lost too many digits."""
    doubtful = ~np.isfinite(truth)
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
            sums[term.name] = sums[term.name] / np.abs(truth) ** term.relative
    return np.asarray(doubtful)


def product_sums(model: Model, cells: Columns, jobs: Sequence[Job], windows: Array) -> tuple[list[Sums], Array]:
    """Each job's sums in cells of one design, and which cells lost too many digits to be trusted."""
    contraction = _Contraction(model, cells, windows)
    slow = [job.procedure for job in jobs if job.procedure.work > _CHEAP or job.procedure.stage]
    tables = contraction.tables(slow) if slow else {}
    results, doubtful = [], np.zeros(row_count(cells), bool)
    for job in jobs:
        truth = true_values(job.procedure.measure, cells)
        centre = float(truth[np.argmin(np.abs(truth))])
        with np.errstate(divide="ignore", invalid="ignore"):
            results.append(contraction.sums(job, tables.get(job.procedure, {}), truth, centre))
            doubtful |= _about_truth(job, results[-1], truth, centre)
    return results, doubtful
