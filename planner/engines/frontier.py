"""The probability of an event from its frontier, without the table of outcomes behind it.

    last count →                     Along a row, a limit clears a threshold on one side of a single crossing.
    row   + + + + + + | . . . .      Halving finds it in a few runs of the method, and the row's probability is then
    row   + + + + + + + | . . .      one look-up in a cumulative table.
    row   + + + + + + + + + | .

That is exact for an `ordered` method, and a good guess for others. A width is often greatest in the middle of a row,
so its rows are searched in two halves.

A probability is a step function of the design. Its smoothed form puts each crossing between its two outcomes, where
the line through their distances from the threshold is 0, and so has a gradient.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.contract import Model
from planner.engines.partial import known_columns
from planner.engines.probabilities import true_values
from planner.engines.terms import TOTAL, Exceeds, Job, Outputs, Sums
from planner.engines.windows import RUN, Grain, Windows, lay_out
from planner.numerics.batching import Array, Columns, bucket, over_rows, padded, row_count, take
from planner.values import Number

_WORK_IN_A_BATCH = 2**14
_SMALLEST_TABLE = 2**16


def _crossing(margin: Callable[[Number], Number], start: Number, end: Number, halvings: Number) -> list[Number]:
    """Two neighbouring places between which a margin changes sign, or the two ends if it does not; and its values."""

    def probe(step: Number, state: list[Number]) -> list[Number]:
        low, high, at_low, at_high = state
        # The first two steps try the ends. They share the loop so that the method is compiled once.
        place = jnp.where(step == 0, low, jnp.where(step == 1, high, (low + high) // 2))
        found = margin(place)
        # An end that has no result is taken to differ from the other end, so that the search goes on inside.
        low_passes = jnp.where(jnp.isnan(at_low), at_high <= 0, at_low > 0)
        high_passes = jnp.where(jnp.isnan(at_high), at_low <= 0, at_high > 0)
        searching = (step > 1) & (low_passes != high_passes) & (high - low > 1)
        found = jnp.where(jnp.isnan(found) & (step > 1), -jnp.inf, found)
        raises = (step == 0) | (searching & ((found > 0) == low_passes))
        lowers = (step == 1) | (searching & ((found > 0) != low_passes))
        return [
            jnp.where(raises, place, low),
            jnp.where(lowers, place, high),
            jnp.where(raises, found, at_low),
            jnp.where(lowers, found, at_high),
        ]

    return list(jax.lax.fori_loop(0, halvings + 2, probe, [start, end, jnp.zeros(()), jnp.zeros(())]))


def _block_probability(
    function: Callable[..., Outputs],
    fixed: tuple[Hashable, ...],
    last: str,
    event: Exceeds,
    halves: bool,
    block: Mapping[str, Any],
    settings: Mapping[str, Any],
    shared: Mapping[str, Number],
) -> tuple[Number, Number]:
    """The weight of a block's outcomes that were judged, and of those in the event."""
    threshold, final = event.threshold(block["truth"], shared["bound"]), block["length"] - 1

    def before(place: Number) -> Number:
        """The weight of the values before a place."""
        return shared["cumulative"].at[block["offset"] + place].get(mode="promise_in_bounds")

    def stretch(earlier: Columns, _: Number, start: Number, end: Number, stop: Number) -> tuple[Number, Number]:
        def margin(place: Number) -> Number:
            row = {**block["known"], **earlier, last: block["first"] + block["stride"] * place}
            return event.value(function(*fixed, row, settings)) - threshold

        low, high, at_low, at_high = _crossing(margin, start, end, shared["halvings"])
        # The value at `low` holds the weight from low to low + 1, so an unsmoothed crossing lies at `high`.
        share = at_low / (at_low - at_high)
        smooth = shared["smooth"] & jnp.isfinite(at_low - at_high) & ((at_low > 0) != (at_high > 0))
        past = jnp.where(smooth, share - 0.5, 0)
        edge = before(high) + past * jnp.where(past < 0, before(high) - before(low), before(high + 1) - before(high))
        edge = jnp.minimum(edge, before(stop))
        inside = (at_low > 0) * (edge - before(start)) + (at_high > 0) * (before(stop) - edge)
        return ~(jnp.isnan(at_low) & jnp.isnan(at_high)) * (before(stop) - before(start)), inside

    middle, zero = final // 2, jnp.zeros_like(final)
    stretches = [(zero, middle, middle), (middle, final, final + 1)] if halves else [(zero, final, final + 1)]
    over_block = jax.vmap(jax.vmap(stretch, (0, 0, None, None, None)), (None, None, 0, 0, 0))
    judged, inside = over_block(block["earlier"], block["weight"], *map(jnp.stack, zip(*stretches, strict=True)))
    return jnp.sum(judged * block["weight"]), jnp.sum(inside * block["weight"])


def _cumulative(windows: Windows) -> tuple[Array, Array]:
    """A table that holds, for each distribution, 0 and then its running sums; and where each one starts in it."""
    runs = windows.runs
    # Taking each distribution's total off again keeps the running sum near 0, so that it loses no digits.
    totals = np.add.reduceat(windows.weights.sum(axis=1), windows.offset)
    steps = np.insert(windows.weights.ravel(), (windows.offset + runs) * RUN, -totals)
    table = np.concatenate([[0.0], np.cumsum(steps)])
    return padded(table, bucket(len(table), _SMALLEST_TABLE, 16)), windows.offset * RUN + np.arange(len(runs))


def frontier_sums(model: Model, cells: Columns, job: Job, grain: Grain, *, halves: bool) -> Sums:
    """The sums of a job that has one event. They are smoothed if the grain skips values.

    Args:
        model, cells, job: as for `partial_sums`.
        grain: the outcomes to take.
        halves: whether a row may cross the frontier twice.
    """
    procedure, (event,) = job.procedure, (term for term in job.terms if isinstance(term, Exceeds))
    truth = true_values(procedure.measure, cells)
    known, sums = known_columns(model, cells, procedure, truth), job.blank(row_count(cells))
    fixed = (procedure.function, procedure.fixed, model.counts[-1].name, event, halves)
    for blocks, windows, law in lay_out(model, cells, grain):
        table, offset = _cumulative(windows)
        shared = {
            "cumulative": table,
            "bound": float(job.bounds[event.name]),
            "halvings": int(windows.length[law].max() - 1).bit_length(),
            "smooth": grain.spacing > 0,
        }
        rows = {
            "known": take(known, blocks.cell),
            "truth": truth[blocks.cell],
            "earlier": dict(blocks.earlier),
            "weight": blocks.weight,
            "first": windows.first[law],
            "stride": windows.stride[law],
            "length": windows.length[law].astype(np.int32),
            "offset": offset[law].astype(np.int32),
        }
        batch = int(np.clip(_WORK_IN_A_BATCH // bucket(procedure.work * blocks.weight.shape[1]), 4, 2048))
        found = over_rows(_block_probability, fixed, rows, dict(procedure.settings), shared, batch=batch, quick=False)
        for name, column in zip((TOTAL.name, event.name), found, strict=True):
            sums[name] += np.bincount(blocks.cell, column, row_count(cells))
    return sums
