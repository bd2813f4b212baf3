"""Sums over the outcomes that a grain takes, for many designs in one kernel call.

A tile is one block of rows against one run of the last count. A quick method is run, weighed and summed inside the
tile's kernel. A slow one is run once for each distinct outcome, by the kernel that the exact engine uses too.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import Model
from planner.engines.probabilities import true_values
from planner.engines.terms import Job, Outputs, Sums, Term
from planner.engines.windows import RUN, Grain, lay_out
from planner.numerics.batching import Array, Columns, over_rows, row_count, spread, take
from planner.procedures import TRUE_VALUE, Procedure, known_names, tabulate
from planner.values import Number

_TILES_AT_ONCE = 2**15
_OUTCOMES_IN_A_BATCH = 2**16
# Past this work, running a method on the outcomes that only pad a tile costs more than gathering the others.
_QUICK_WORK = 15


class PartialSums(NamedTuple):
    """A job's sums in each cell. Where counts were thinned, `coarser` has them at twice the stride of each side."""

    sums: Sums
    coarser: list[Sums]


def is_quick(procedure: Procedure) -> bool:
    """Whether a procedure runs inside a tile's kernel."""
    return procedure.work <= _QUICK_WORK and not procedure.stage


def known_columns(model: Model, cells: Columns, procedure: Procedure, truth: Array) -> dict[str, Array]:
    """What a procedure may read of each cell."""
    known = {name: cells[name] for name in known_names(model, cells)}
    return known | {TRUE_VALUE: truth} if procedure.needs_truth else known


def _sum_tile(
    terms: tuple[Term, ...], thinned: bool, tile: Mapping[str, Any], bounds: Mapping[str, Number]
) -> list[Number]:
    """Each term's sum. If thinned, also with the signs of the rows, and with those of the columns."""
    weight = tile["row_weight"][:, None] * tile["column_weight"]
    values = [term.at(tile["outputs"], tile["truth"], bounds.get(term.name)) for term in terms]
    weighted = [jnp.where(weight > 0, weight * value, 0) for value in values]
    signs = [1.0, tile["row_sign"][:, None], tile["column_sign"]] if thinned else [1.0]
    return [jnp.sum(each * sign) for sign in signs for each in weighted]


def _run_and_sum_tile(
    function: Callable[..., Outputs],
    fixed: tuple[Hashable, ...],
    roles: tuple[str, ...],
    last: str,
    terms: tuple[Term, ...],
    thinned: bool,
    tile: Mapping[str, Any],
    settings: Mapping[str, Any],
    bounds: Mapping[str, Number],
) -> list[Number]:
    def at(earlier: Columns, _: Number, value: Number) -> Outputs:
        found = function(*fixed, {**tile["known"], **earlier, last: value}, settings)
        return {role: found[role] for role in roles}

    over_tile = jax.vmap(jax.vmap(at, (None, None, 0)), (0, 0, None))
    outputs = over_tile(tile["earlier"], tile["row_weight"], tile["values"])
    return _sum_tile(terms, thinned, {**tile, "outputs": outputs}, bounds)


def _tabulated(procedure: Procedure, last: str, tiles: Mapping[str, Any], repeats: bool) -> dict[str, Array]:
    """A procedure's outputs on the outcomes of the tiles that have any weight."""
    weighty = (tiles["row_weight"][:, :, None] > 0) & (tiles["column_weight"][:, None, :] > 0)
    table = {role: np.zeros(weighty.shape) for role in procedure.outputs}
    tile, row, column = np.nonzero(weighty)
    if len(tile):
        outcomes = {**take(tiles["known"], tile), **take(tiles["earlier"], (tile, row))}
        (found,) = tabulate([procedure], outcomes | {last: tiles["values"][tile, column]}, repeats=repeats)
        for role, values in found.items():
            table[role][weighty] = values
    return table


def _sum_tiles(job: Job, last: str, tiles: dict[str, Any], thinned: bool, repeats: bool) -> list[Array]:
    procedure, batch = job.procedure, _OUTCOMES_IN_A_BATCH // (RUN * tiles["row_weight"].shape[1])
    if is_quick(procedure):
        fixed = (procedure.function, procedure.fixed, procedure.outputs, last, job.terms, thinned)
        shared = dict(procedure.settings), dict(job.bounds)
        return list(over_rows(_run_and_sum_tile, fixed, tiles, *shared, batch=min(batch, 2048), quick=False))
    weights = {name: column for name, column in tiles.items() if name not in ("known", "earlier", "values")}
    weights["outputs"] = _tabulated(procedure, last, tiles, repeats)
    return list(over_rows(_sum_tile, (job.terms, thinned), weights, dict(job.bounds), batch=256))


def partial_sums(model: Model, cells: Columns, job: Job, grain: Grain, *, repeats: bool = False) -> PartialSums:
    """A job's sums over part of each cell's outcomes. With `repeats`, several cells share each design."""
    truth, thinned = true_values(job.procedure.measure, cells), grain.spacing > 0
    known = known_columns(model, cells, job.procedure, truth)
    totals = np.zeros((3 if thinned else 1, len(job.terms), row_count(cells)))
    for blocks, windows, law in lay_out(model, cells, [grain] * len(model.counts)):
        for block, step in spread(windows.runs[law], _TILES_AT_ONCE):
            cell, run = blocks.cell[block], windows.offset[law[block]] + step
            tiles = {
                "known": take(known, cell),
                "truth": truth[cell],
                "earlier": take(blocks.earlier, block),
                "values": windows.values[run],
                "row_weight": blocks.weight[block],
                "column_weight": windows.weights[run],
            }
            if thinned:
                tiles |= {"row_sign": blocks.sign[block], "column_sign": windows.signs(law[block])}
            found = _sum_tiles(job, model.counts[-1].name, tiles, thinned, repeats)
            for total, column in zip(totals.reshape(len(found), -1), found, strict=True):
                total += np.bincount(cell, column, len(total))
    plain, *coarser = totals[0], *(totals[0] + signed for signed in totals[1:])
    names = [term.name for term in job.terms]
    return PartialSums(dict(zip(names, plain, strict=True)), [dict(zip(names, x, strict=True)) for x in coarser])
