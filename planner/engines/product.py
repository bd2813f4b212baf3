"""Exact sums for many truths that share one design, with two independent counts.

The methods' table is computed once, with a row for each value of one count and a column for each value of the other,
in bands of rows that reach only over the columns that some truth needs. Terms that do not read the truth are then
matrix products with the probabilities. Those that compare a limit with the truth are left to `crossings`.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import Model
from planner.engines.crossings import Comparison, Crossing
from planner.engines.probabilities import alike, mass_table, true_values
from planner.engines.terms import Error, Exceeds, Job, Outputs, Plain, Sums, Term
from planner.numerics.batching import Array, Columns, bucket, over_rows, row_count, take
from planner.numerics.kernels import kernel
from planner.procedures import Procedure, known_names, tabulate
from planner.values import Number

_ROWS = 32
_COLUMNS = 512
_CELLS = 1024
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


def _table_row(
    function: Callable[..., Outputs],
    fixed: tuple[Hashable, ...],
    names: tuple[str, str],
    value: Number,
    columns: Number,
    known: Columns,
    settings: Mapping[str, Any],
) -> Outputs:
    return jax.vmap(lambda column: function(*fixed, {**known, names[0]: value, names[1]: column}, settings))(columns)


@cache
def _if_ordinary(terms: tuple[Term, ...], roles: tuple[str, ...]) -> dict[Term, bool]:
    """The terms that only say yes or no, such as whether a limit is finite, and what they say of ordinary results."""
    ordinary = {role: np.array(2.0 if role == "upper" else 1.0) for role in roles}
    plain = [term for term in terms if isinstance(term, Plain)]
    said = jax.jit(lambda: [term.value(ordinary) for term in plain])()
    flags: dict[Term, bool] = {term: bool(x) for term, x in zip(plain, said, strict=True) if x.dtype == bool}
    return flags | {term: True for term in terms if isinstance(term, Error) and term.power == 0}


def _along_row(
    summed: tuple[Term, ...],
    assumed: tuple[tuple[Term, bool], ...],
    compared: tuple[Exceeds, ...],
    outputs: Outputs,
    weights: Number,
    centre: Number,
) -> tuple[Number, Number, list[Number]]:
    """A row's sums under each distribution, whether it is as assumed, and the values that are to be compared."""
    values = jnp.stack([term.at(outputs, centre, None) for term in summed]) if summed else weights[:, :0].T
    differs = sum(term.at(outputs, centre, None) != usual for term, usual in assumed)
    return values @ weights, jnp.sum(differs) == 0, [term.value(outputs) for term in compared]


def _down_rows(
    cell: Mapping[str, Number], row_sums: Number, crossings: Sequence[Crossing], cumulative: Number
) -> Number:
    weights, law = cell["weights"], cell["law"]
    compared = [each.beyond(level, cumulative, law) for each, level in zip(crossings, cell["levels"], strict=True)]
    return jnp.stack([jnp.sum(weights * each) for each in (*row_sums[law], *compared)])


@dataclass(frozen=True)
class _Band:
    """`_ROWS` rows from `top`, the cells that need them, and the tiles of columns that those need."""

    top: int
    cells: Array
    tiles: range
    columns: slice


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

        self.row_values, self.outer, self.outer_law = side(order[0], _ROWS)
        self.column_values, inner, self.law = side(order[1], _COLUMNS)
        self.inner = np.zeros((inner.shape[1], bucket(len(inner), 48)))
        self.inner[:, : len(inner)] = inner.T
        self.weights = np.split(self.inner, len(self.inner) // _COLUMNS)
        cumulative = np.zeros((self.inner.shape[1], bucket(len(self.inner), _COLUMNS, 4) + 1))
        np.cumsum(inner, axis=1, out=cumulative[: len(inner), 1 : inner.shape[1] + 1])
        self.cumulative = jax.device_put(cumulative)
        (highest, lowest), (leftmost, rightmost) = ((windows[i] - first[i]).astype(int) for i in order)
        self.bands = []
        for top in range(0, len(self.row_values), _ROWS):
            if len(members := np.flatnonzero((highest < top + _ROWS) & (lowest >= top))):
                left, right = leftmost[members].min(), rightmost[members].max()
                tiles = range(left // _COLUMNS, right // _COLUMNS + 1)
                self.bands.append(_Band(top, members, tiles, slice(left, right + 1)))

    def tables(self, procedures: Sequence[Procedure], band: _Band) -> list[list[Outputs]]:
        """Each procedure's outputs on each tile of a band. A slow one is spared the outcomes that only pad a tile."""
        rows = self.row_values[band.top : band.top + _ROWS]
        places = [np.arange(tile * _COLUMNS, (tile + 1) * _COLUMNS) for tile in band.tiles]
        found: dict[Procedure, list[Outputs]] = {}
        for p in (p for p in procedures if p.work <= _CHEAP and not p.stage):
            fixed, shared = (p.function, p.fixed, self.names), (self.known, dict(p.settings))
            tiles = (kernel(_table_row, fixed, rows, self.column_values[place], *shared) for place in places)
            found[p] = [{role: tile[role] for role in p.outputs} for tile in tiles]
        if slow := [p for p in procedures if p not in found]:
            unique, row = np.unique(rows, return_inverse=True)
            grid = np.meshgrid(unique, self.column_values[band.columns], indexing="ij")
            outcomes = {name: np.broadcast_to(x, (grid[0].size, *x.shape)) for name, x in self.known.items()}
            outcomes |= {name: counts.ravel() for name, counts in zip(self.names, grid, strict=True)}
            width = grid[0].shape[1]
            at = [row[:, None] * width + np.clip(place - band.columns.start, 0, width - 1) for place in places]
            for p, table in zip(slow, tabulate(slow, outcomes), strict=True):
                found[p] = [take(table, index) for index in at]
        return [found[p] for p in procedures]


class _Summation:
    """One job's running sums over the bands."""

    def __init__(self, job: Job, truth: Array) -> None:
        self.job, self.truth, self.centre = job, truth, float(truth[np.argmin(np.abs(truth))])
        self.linear = _linear(job.terms)
        self.thresholds = {
            term: np.broadcast_to(term.threshold(truth, job.bounds.get(term.name)), truth.shape)
            for term in job.terms
            if isinstance(term, Exceeds)
        }
        self.sums = {term.name: np.zeros(len(truth)) for term in (*self.linear, *self.thresholds)}

    def _along(self, c: _Contraction, band: _Band, tiles: Sequence[Outputs], assumed: Mapping[Term, bool]) -> Any:
        summed = tuple(term for term in self.linear if term not in assumed)
        fixed = (summed, tuple(assumed.items()), tuple(self.thresholds))
        weights = c.weights[band.tiles.start : band.tiles.stop]
        parts = [kernel(_along_row, fixed, *each, self.centre) for each in zip(tiles, weights, strict=True)]
        return summed, *zip(*jax.tree.map(np.asarray, parts), strict=True)

    def add(self, c: _Contraction, band: _Band, tiles: Sequence[Outputs]) -> None:
        """Add a band. In most, no result is undefined or unbounded, and the terms that count those need no sums."""
        assumed = _if_ordinary(self.linear, self.job.procedure.outputs)
        summed, row_sums, as_assumed, values = self._along(c, band, tiles, assumed)
        if not np.all(as_assumed):
            assumed = {}
            summed, row_sums, _, values = self._along(c, band, tiles, assumed)
        left, right = band.tiles.start * _COLUMNS, band.tiles.stop * _COLUMNS
        weights, law = c.outer[c.outer_law[band.cells], band.top : band.top + _ROWS], c.law[band.cells]
        comparisons = [
            Comparison(np.concatenate(each, axis=1), left, thresholds[band.cells])
            for each, thresholds in zip(zip(*values, strict=True), self.thresholds.values(), strict=True)
        ]
        total = weights.sum(axis=1) * c.inner[left:right].sum(axis=0)[law]
        for term in (term for term, usual in assumed.items() if usual):
            self.sums[term.name][band.cells] += total
        if summed or comparisons:
            cells = {"weights": weights, "law": law, "levels": [each.level for each in comparisons]}
            shared = (np.sum(row_sums, axis=0).T, [each.crossing for each in comparisons], c.cumulative)
            found = over_rows(_down_rows, (), cells, *shared, batch=_CELLS, quick=False)
            for term, column in zip((*summed, *self.thresholds), found.T, strict=True):
                self.sums[term.name][band.cells] += column
        for term, comparison in zip(self.thresholds, comparisons, strict=True):
            self.sums[term.name][band.cells] += comparison.correction(weights, c.inner, law)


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
    running = [_Summation(job, true_values(job.procedure.measure, cells)) for job in jobs]
    for band in contraction.bands:
        for each, tiles in zip(running, contraction.tables([job.procedure for job in jobs], band), strict=True):
            each.add(contraction, band, tiles)
    with np.errstate(divide="ignore", invalid="ignore"):
        doubts = [_about_truth(each.job, each.sums, each.truth, each.centre) for each in running]
    return [each.sums for each in running], np.any(doubts, axis=0)
