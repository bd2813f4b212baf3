"""Exact sums for many truths that share one design, with a single count.

Probabilities are the main cost here. A tile holds neighbouring truths and neighbouring counts, and computes only one
row and one column of them in full; the others follow by exponential tilting, at a multiplication each. A cell
whose probabilities then do not add up to 1 is left for the general engine.
"""

from collections.abc import Iterator, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from planner import runtime
from planner.contract import Count, Model
from planner.engines.probabilities import OMITTED, rough_windows, true_values
from planner.engines.terms import TOTAL, Job, Plain, Sums, Term
from planner.numerics.batching import Array, Columns, distinct, over_rows, row_count, spread, take
from planner.outcome import distribution
from planner.procedures import known_names, tabulate
from planner.values import Number, Values

_CELLS = 128
_COUNTS = 32
_FINE = 4
_TILES = 64
_TILES_AT_ONCE = 8192
_FEWEST_PAIRS = 300_000


def _sum_tile(
    count: Count, terms: tuple[tuple[Term, ...], ...], tile: Mapping[str, Number], bounds: Sequence[Columns]
) -> list[Number]:
    cells, values = tile["cells"], tile["start"] + jnp.arange(_COUNTS)
    middle = distribution(count, Values({name: column[_CELLS // 2] for name, column in cells.items()}))
    shape = jnp.where(values <= tile["last"], middle.mass(values), 0)
    anchor = values[jnp.argmax(shape)]

    def at_anchor(row: Columns) -> tuple[Number, Number]:
        law = distribution(count, Values(row))
        return law.mass(anchor), law.tilt()

    mass, tilt = jax.vmap(at_anchor)(cells)
    # Each power of the tilt is a product of a coarse and a fine one, which takes fewer exponentials.
    steps = jnp.concatenate([values[::_FINE] - anchor, jnp.arange(_FINE)])
    powers = jnp.exp(steps[:, None] * (tilt - middle.tilt()))
    coarse, fine = mass * powers[:-_FINE, None], powers[-_FINE:]
    weight = (shape / shape.max())[:, None] * (coarse * fine).reshape(_COUNTS, _CELLS)
    sums = []
    for own, outputs, truth, bound in zip(terms, tile["outputs"], tile["truths"], bounds, strict=True):
        plain: list[Term] = [term for term in own if isinstance(term, Plain) and not term.relative]
        found = dict(zip(plain, jnp.stack([term.at(outputs, None, None) for term in plain]) @ weight, strict=True))
        tall = {role: column[:, None] for role, column in outputs.items()}
        for term in (term for term in own if term not in plain):
            found[term] = jnp.sum(weight * term.at(tall, truth, bound.get(term.name)), axis=0)
        sums.append(jnp.stack([found[term] for term in own]))
    return sums


def _blocks(design: Array, first: Array, last: Array) -> Array:
    """Rows of `_CELLS` cells of one design with neighbouring windows, where that wastes little."""
    order = np.argsort(design * (2 * last.max() + 1) + first + last, kind="stable")
    sizes = np.bincount(design)
    which, place = next(spread(-(-sizes // _CELLS), len(design)))
    within = np.minimum(place[:, None] * _CELLS + np.arange(_CELLS), sizes[which, None] - 1)
    blocks = order[(np.cumsum(sizes) - sizes)[which, None] + within]
    members = np.minimum(sizes[which] - place * _CELLS, _CELLS)
    needed = members * (last - first + 1)[blocks].mean(axis=1)
    worth = _CELLS * (last[blocks].max(axis=1) - first[blocks].min(axis=1) + 1) <= 6 * needed
    return np.asarray(blocks[worth & (needed[worth].sum() >= _FEWEST_PAIRS)])


def line_sums(model: Model, cells: Columns, jobs: Sequence[Job]) -> Iterator[tuple[Array, list[Sums]]]:
    """The cells that can be done this way, if any, and each job's sums in them."""
    (count,), ((first, last),) = model.counts, rough_windows(model, cells)
    known = {name: cells[name] for name in known_names(model, cells)}
    design = distinct(list(known.values()), row_count(cells))[1]
    blocks = _blocks(design, first, last)
    if not len(blocks):
        return
    base, top = first[blocks].min(axis=1) // _COUNTS, last[blocks].max(axis=1)
    truths, members = [true_values(job.procedure.measure, cells)[blocks] for job in jobs], take(cells, blocks)
    sums = [np.zeros((len(blocks), len(job.terms), _CELLS)) for job in jobs]
    fixed, bounds = (count, tuple(job.terms for job in jobs)), [dict(job.bounds) for job in jobs]
    for block, step in spread(top // _COUNTS - base + 1, _TILES_AT_ONCE):
        start = (base[block] + step) * _COUNTS
        one, same = distinct([design[blocks[block, 0]], start], len(block))
        highest = np.zeros(len(one))
        np.maximum.at(highest, same, top[block])
        values = np.minimum(start[one, None] + np.arange(_COUNTS), highest[:, None]).ravel()
        rows = {**take(known, np.repeat(blocks[block[one], 0], _COUNTS)), count.name: values}
        with runtime.stage("", block[0] / len(blocks), (block[-1] + 1) / len(blocks)):
            tables = tabulate([job.procedure for job in jobs], rows)
        tiles = {
            "cells": take(members, block),
            "start": start,
            "last": top[block],
            "outputs": [{role: column.reshape(-1, _COUNTS)[same] for role, column in t.items()} for t in tables],
            "truths": [truth[block] for truth in truths],
        }
        edges = np.flatnonzero(step == 0) if step[0] == 0 else np.append(0, np.flatnonzero(step == 0))
        for running, added in zip(sums, over_rows(_sum_tile, fixed, tiles, bounds, batch=_TILES), strict=True):
            for place, begin, end in zip(block[edges], edges, [*edges[1:], len(block)], strict=True):
                running[place] += added[begin:end].sum(axis=0)
    sound = np.abs(sums[0][:, jobs[0].terms.index(TOTAL)] - 1) <= OMITTED
    for truth in truths:
        sound &= np.isfinite(truth)
    found = [{term.name: s[:, i][sound] for i, term in enumerate(job.terms)} for job, s in zip(jobs, sums, strict=True)]
    yield blocks[sound], found
