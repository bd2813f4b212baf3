"""The endings of a stopping rule as weighted outcomes: all that matter, or a simulated sample of them."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number, Numbers, Values
from planner.compute import batching
from planner.compute.columns import Columns, distinct, places, row_count, slices, take
from planner.contract import Model, Stopping
from planner.engines.tiles import Listing, Side, Tiles
from planner.engines.windows import LONG_RUN
from planner.likelihood.boundary import FOUND, SCREENED, Boundary, boundary_of, design_in
from planner.likelihood.outcome import chance_under
from planner.numerics.saddle import binomial_mass

# The endings that a sum leaves out hold at most exp(−30), or 1e-13.
_COMPLETE = 30.0
_OUTCOMES_AT_ONCE = 2**20
_MASSES_IN_A_BATCH = 2**14
_TILES_IN_A_BATCH = 512


class Weighted(NamedTuple):
    """Some endings, each with its cell, its place in that cell's boundary, its values and its weight."""

    cell: Array
    place: Array
    outcome: dict[str, Array]
    weight: Array


def chances_in(rule: Stopping, cells: Columns) -> Array:
    """Each subject's probability of being found, in each cell."""
    return np.asarray(chance_under(rule, Values(cells)))


def _boundaries(model: Model, cells: Columns) -> tuple[list[Boundary], Array]:
    """The boundary of each distinct design, and which of them each cell has."""
    assert model.stopping
    design = design_in(model, cells)
    firsts, which = distinct(list(design.values()), row_count(cells))
    return [boundary_of(model.stopping, take(design, first)) for first in firsts], which


def windows_of(model: Model, cells: Columns) -> Array:
    """The place of the first and of the last ending that matter, by end and cell."""
    assert model.stopping
    boundaries, which = _boundaries(model, cells)
    found = np.zeros((2, len(which)), np.int64)
    for place, boundary in enumerate(boundaries):
        found[:, which == place] = boundary.window(chances_in(model.stopping, cells)[which == place], _COMPLETE)
    return found


def _mass(row: tuple[Number, Number, Number]) -> Number:
    found, screened, p = row
    return binomial_mass(found, screened - found, p, 1 - p)


def weighted_endings(model: Model, cells: Columns) -> Iterator[Weighted]:
    """The endings that matter in each cell, with their probabilities, some whole cells at a time."""
    assert model.stopping
    boundaries, which = _boundaries(model, cells)
    first, last = windows_of(model, cells)
    starts = np.cumsum([0, *map(len, boundaries)])
    shares = np.concatenate([each.share for each in boundaries])
    columns = {name: np.concatenate([each.columns[name] for each in boundaries]) for name in boundaries[0].columns}
    for part in slices(last - first + 1, _OUTCOMES_AT_ONCE):
        cell, step = places((last - first + 1)[part])
        cell = cell + part.start
        place = first[cell] + step
        index = starts[which[cell]] + place
        outcome = take(columns, index)
        rows = (outcome[FOUND], outcome[SCREENED], chances_in(model.stopping, cells)[cell])
        masses = batching.over_rows(_mass, (), rows, batch=_MASSES_IN_A_BATCH, quick=False)
        yield Weighted(cell, place, outcome, shares[index] * masses)


def drawn(exact: Weighted, streams: Array, replicates: int) -> Weighted:
    """The same endings, each weighted by how often it is drawn. A cell's draws depend on its stream alone."""
    weight = np.zeros(len(exact.weight))
    for rows in np.split(np.arange(len(weight)), np.flatnonzero(np.diff(exact.cell)) + 1):
        generator = np.random.default_rng(int(streams[exact.cell[rows[0]]]))
        running = np.cumsum(exact.weight[rows])
        for done in range(0, replicates, _OUTCOMES_AT_ONCE):
            uniform = generator.random(min(_OUTCOMES_AT_ONCE, replicates - done))
            weight[rows] += np.bincount(np.searchsorted(running, running[-1] * uniform), minlength=len(rows))
    met = weight > 0
    return Weighted(exact.cell[met], exact.place[met], take(exact.outcome, met), weight[met] / replicates)


def _as_tile(task: tuple[dict[str, Numbers], Numbers]) -> tuple[Side, Side]:
    return Side({}, jnp.ones(1)), Side(*task)


def _distinct_endings(some: Weighted, rows: Array, design: Array) -> Listing:
    tile = np.repeat(np.arange(len(rows)), LONG_RUN)
    one, which = distinct([design[tile], some.place[rows.ravel()]], rows.size)
    place = which.astype(np.int32).reshape(len(rows), 1, LONG_RUN)
    return Listing(tile[one], take(some.outcome, rows.ravel()[one]), place)


def as_tiles(some: Weighted) -> Tiles:
    """Some endings in tiles of one row. A cell's last tile repeats its last ending, with no weight."""
    cells, starts, lengths = np.unique(some.cell, return_index=True, return_counts=True)
    own, step = places(-(-lengths // LONG_RUN))
    within = LONG_RUN * step[:, None] + np.arange(LONG_RUN)
    rows = starts[own, None] + np.minimum(within, lengths[own, None] - 1)
    tasks = (take(some.outcome, rows), some.weight[rows] * (within < lengths[own, None]))
    sides = batching.start(_as_tile, (), tasks, batch=_TILES_IN_A_BATCH, quick=False, light=True)
    return Tiles(cells[own], sides, partial(_distinct_endings, some, rows))
