"""The simulating engine: draw outcomes from probability tables, and keep running sums.

Each strip of replicates has its own key, made from the seed, the cell's values and the strip's number. A cell's
draws therefore do not depend on the grid around it or on how the work is divided.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from planner import limits, runtime
from planner.contract import Count, Model
from planner.engines.probabilities import alike, depends_on_outcome, mass_table, true_values, window
from planner.engines.terms import STRIP, Job, Sums, add_strips
from planner.numerics.batching import Array, Columns, bucket, over_rows, padded, row_count, spread, take
from planner.outcome import shapes_of, structure
from planner.procedures import TRUE_VALUE, known_names, tabulate
from planner.values import Number

_DRAWS_AT_ONCE = 2**20
_TABLES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Simulation:
    """How to simulate. With `common`, designs under one truth share their random numbers, to be compared."""

    replicates: int
    seed: int
    common: bool = False


def _mix(state: Array) -> Array:
    """The finaliser of SplitMix64, which spreads any change over all 64 bits."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(state ^ (state >> np.uint64(31)))


def _absorb(state: Array, values: Number) -> Array:
    return _mix(state + np.uint64(0x9E3779B97F4A7C15) + (np.asarray(values, float) + 0.0).view(np.uint64))


def _streams(model: Model, cells: Columns, simulation: Simulation) -> Array:
    state = _mix(np.full(row_count(cells), simulation.seed, np.uint64))
    for variable in model.truth if simulation.common else (*model.truth, *model.design):
        if variable.name in cells:
            for part in cells[variable.name].reshape(len(state), -1).T:
                state = _absorb(state, part)
    return state


def _uniforms(entries: int, key: Number) -> Number:
    # Entries come first, so that a longer list begins with the same numbers as a shorter one.
    return jax.random.uniform(jax.random.wrap_key_data(key, impl="threefry2x32"), (entries, STRIP), float).T


def _look_up(draw: tuple[Number, Number], cumulative: Number, length: Number, steps: Number) -> Number:
    """How many entries of a cumulative table are at most the uniform number, by binary search."""
    uniform, start = draw

    def halve(step: Number, found: Number) -> Number:
        further = jnp.minimum(found + (1 << (steps - 1 - step)), length - 1)
        return jnp.where(cumulative[start + jnp.maximum(further, 1) - 1] <= uniform, further, found)

    return jax.lax.fori_loop(0, steps, halve, jnp.zeros_like(start))


def _draw(model: Model, count: Count, rows: Columns, row: Array, keys: Array) -> Array:
    """A count for each replicate, from the distribution in its row."""
    unique, which = alike(model, count, rows)
    first, last = window(model, count, unique)
    entries, law = first[0].size, which[row]
    batch = max(1, 1024 // bucket(entries))
    uniform = over_rows(_uniforms, (entries,), keys.view(np.uint32).reshape(-1, 2), batch=batch).reshape(-1, entries)
    length = int((last - first).max()) + 1
    limits.require_within(length * entries, limits.TABLE_LENGTH, f"values of {count.name}", "Use a smaller design.")
    drawn = np.empty(uniform.shape)
    most = max(1, _TABLES_AT_ONCE // (length * entries))
    for start in range(0, len(first), most):
        part = slice(start, start + most)
        chosen = np.flatnonzero((law >= start) & (law < start + most)) if len(first) > most else slice(None)
        masses = mass_table(count, take(unique, part), first[part], last[part], length).reshape(-1, length, entries)
        cumulative = np.cumsum(masses, axis=1).transpose(0, 2, 1)
        cumulative = (cumulative / cumulative[..., -1:]).ravel()
        tables = ((law[chosen, None] - start) * entries + np.arange(entries)) * length
        draws = (uniform[chosen].ravel(), tables.ravel())
        shared = (padded(cumulative, bucket(len(cumulative), 2**14, 16)), length, length.bit_length())
        drawn[chosen] = over_rows(_look_up, (), draws, *shared, batch=2**15).reshape(-1, entries)
    return np.asarray(first[law] + drawn.reshape(-1, *first.shape[1:]))


def draw_outcomes(model: Model, cells: Columns, simulation: Simulation) -> Iterator[tuple[Array, Array, Columns]]:
    """Strips of replicates, a bounded number at a time: each strip's cell, the weights, and the counts."""
    found = structure(model, shapes_of(cells))
    entries = max(int(np.prod(shape)) for _, shape in found.shapes)
    streams = _streams(model, cells, simulation)
    strips = np.full(len(streams), -(-simulation.replicates // STRIP))
    for cell, strip in spread(strips, max(1, _DRAWS_AT_ONCE // (STRIP * entries))):
        keys, replicate_cell = _absorb(streams[cell], strip), np.repeat(cell, STRIP)
        counts: dict[str, Array] = {}
        for count in model.counts:
            keys = _absorb(keys, 1.0)
            if found.reads[count.name] & counts.keys():
                rows, row = {**take(cells, replicate_cell), **counts}, np.arange(len(replicate_cell))
            else:
                rows, row = take(cells, slice(cell[0], cell[-1] + 1)), replicate_cell - cell[0]
            counts[count.name] = _draw(model, count, rows, row, keys)
        wanted = strip[:, None] * STRIP + np.arange(STRIP) < simulation.replicates
        yield cell, wanted / simulation.replicates, counts


def simulated_sums(model: Model, cells: Columns, jobs: Sequence[Job], simulation: Simulation) -> list[Sums]:
    """Each job's sums in each cell."""
    sums = [job.blank(row_count(cells)) for job in jobs]
    known = {name: cells[name] for name in known_names(model, cells)}
    measures = {job.procedure.measure for job in jobs}
    fixed = {m: true_values(m, cells) for m in measures if not depends_on_outcome(model, m, cells)}
    shared = [job for job in jobs if not job.procedure.needs_truth]
    for cell, weight, counts in draw_outcomes(model, cells, simulation):
        replicate_cell = np.repeat(cell, STRIP)
        rows = {**take(known, replicate_cell), **counts}
        with runtime.stage("", cell[0] / row_count(cells), (cell[-1] + 1) / row_count(cells)):
            tables = dict(zip(shared, tabulate([job.procedure for job in shared], rows, repeats=True), strict=True))
        for job, running in zip(jobs, sums, strict=True):
            measure = job.procedure.measure
            if measure in fixed:
                truth = fixed[measure][cell]
            else:
                truth = true_values(measure, {**take(cells, replicate_cell), **counts}).reshape(-1, STRIP)
            table = tables.get(job)
            if table is None:
                (table,) = tabulate([job.procedure], {**rows, TRUE_VALUE: np.repeat(truth, STRIP)}, repeats=True)
            outputs = {role: column.reshape(-1, STRIP) for role, column in table.items()}
            add_strips(running, job, cell, weight, outputs, truth)
    return sums
