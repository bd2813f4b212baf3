"""The probability of an event from its critical counts, without the table of outcomes behind it.

    last count →                     Along a row, a limit clears a threshold on one side of a critical count.
    row   + + + + + + | . . . .      A search finds that in a few runs of the method, and the row's probability is then
    row   + + + + + + + | . . .      one look-up in a cumulative table.
    row   + + + + + + + + + | .

That is exact for an `ordered` method, and a good guess for others. A width is often greatest in the middle of a row,
so its rows are searched in two halves.

A probability is a step function of the design. Its smoothed form puts each crossing between its two outcomes, where
the line through their distances from the threshold is 0, and so has a gradient.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number
from planner.compute import batching
from planner.compute.batching import Totals
from planner.compute.columns import Columns, bucket, row_count, take
from planner.contract import Model
from planner.engines.cells import distinct_distributions
from planner.engines.layout import lay_out, weigh_side
from planner.engines.masses import mass_table, weight_before
from planner.engines.terms import TOTAL, Exceeds, Job, Outputs, Sums
from planner.engines.tiles import Side, known_columns, unshared
from planner.engines.windows import SHORT_RUN, Truncation, Window

_WORK_IN_A_BATCH = 2**15
_BLOCKS_IN_A_BATCH = (4, 2048)
_TABLE_GROWTH = 16
_LEAST_DEVIATIONS_OF_A_ROW = 3.0
_DEVIATIONS_SPARED = 0.6
_LONGEST_AIMED_ROW = 512
_DEVIATIONS_FOR_A_THIRD_PROBE = 1.5


class _Bracket(NamedTuple):
    """Two places in a row, and the margins there."""

    low: jax.Array
    high: jax.Array
    at_low: jax.Array
    at_high: jax.Array

    @property
    def passing(self) -> tuple[jax.Array, jax.Array]:
        """Whether each end passes. One that has no result is taken to differ from the other, so the search goes on."""
        low = self.at_low
        high = self.at_high
        return jnp.where(jnp.isnan(low), high <= 0, low > 0), jnp.where(jnp.isnan(high), low <= 0, high > 0)


def _crossing(
    margin: Callable[[jax.Array], jax.Array], start: jax.Array, end: jax.Array, probes: jax.Array, aim: jax.Array
) -> _Bracket:
    """Two places between which a margin changes sign, or the two ends if it does not.

    Each of the `probes` halves the bracket, or with `aim` tries where a straight margin would cross.
    """

    def probe(step: jax.Array, b: _Bracket) -> _Bracket:
        share = b.at_low / (b.at_low - b.at_high)
        share = jnp.where(aim & (share > 0) & (share < 1), share, 0.5)
        inside = jnp.minimum(jnp.maximum(jnp.round(b.low + share * (b.high - b.low)), b.low + 1), b.high - 1)
        # The first two steps try the ends. They share the loop so that the method is compiled once.
        place = jnp.where(step == 0, b.low, jnp.where(step == 1, b.high, jnp.maximum(inside, b.low)))
        found = margin(place)
        found = jnp.where(jnp.isnan(found) & (step > 1), -jnp.inf, found)
        low_passes, high_passes = b.passing
        searching = (step > 1) & (low_passes != high_passes) & (b.high - b.low > 1)
        raises = (step == 0) | (searching & ((found > 0) == low_passes))
        lowers = (step == 1) | (searching & ((found > 0) != low_passes))
        return _Bracket(
            jnp.where(raises, place, b.low),
            jnp.where(lowers, place, b.high),
            jnp.where(raises, found, b.at_low),
            jnp.where(lowers, found, b.at_high),
        )

    found: _Bracket = jax.lax.fori_loop(0, probes + 2, probe, _Bracket(start, end, jnp.zeros(()), jnp.zeros(())))
    return found


def _stretches(window: Window, halves: bool) -> list[jax.Array]:
    """Of each part of a row that is searched: its first place, its last, and that before which its weight ends."""
    final = window.length - 1.0
    middle = final // 2
    zero = jnp.zeros_like(final)
    stretches = [(zero, middle, middle), (middle, final, final + 1)] if halves else [(zero, final, final + 1)]
    return [jnp.stack(each) for each in zip(*stretches, strict=True)]


def _block_crossings(
    function: Callable[..., Outputs],
    fixed: tuple[Hashable, ...],
    last: str,
    event: Exceeds,
    halves: bool,
    block: Mapping[str, Any],
    settings: Mapping[str, Any],
    search: Mapping[str, jax.Array],
) -> _Bracket:
    """The critical counts of a block, by stretch and row. This reads no table, so one kernel serves every size."""
    window = block["window"]
    threshold = event.threshold(block["truth"], search["bound"])

    def stretch(earlier: Side, start: jax.Array, end: jax.Array) -> _Bracket:
        def margin(place: jax.Array) -> jax.Array:
            row = {**block["known"], **earlier.counts, last: window.first + window.stride * place}
            return jnp.subtract(event.value(function(*fixed, unshared(row, place), settings)), threshold)

        return _crossing(margin, start, end, search["probes"], search["aim"])

    start, end, _ = _stretches(window, halves)
    return jax.vmap(jax.vmap(stretch, (0, None, None)), (None, 0, 0))(block["side"], start, end)


def _block_probability(halves: bool, block: Mapping[str, Any], cumulative: jax.Array, smoothed: jax.Array) -> jax.Array:
    """The weight of a block's outcomes that were judged, and of those in the event."""
    window = block["window"]
    bracket = block["bracket"]
    low, high, at_low, at_high = bracket
    start, _, stop = (each[:, None] for each in _stretches(window, halves))

    def before(place: jax.Array) -> jax.Array:
        """The weight of the values before a place."""
        return weight_before(cumulative, block["start"], jnp.minimum(place, window.length).astype(jnp.int32))

    # The value at a place holds the weight from there to the next, so what lies between the two is not judged.
    first, last_edge, before_low, past_low, before_high, past_high = before(
        jnp.stack(jnp.broadcast_arrays(start, stop, low, low + 1, high, high + 1))
    )
    past_low = jnp.minimum(past_low, last_edge)
    before_high = jnp.minimum(before_high, last_edge)
    unjudged = jnp.where(jnp.not_equal(*bracket.passing), before_high - past_low, 0)
    share = at_low / (at_low - at_high) - 0.5
    smooth = smoothed & jnp.isfinite(at_low - at_high) & ((at_low > 0) != (at_high > 0))
    beside = jnp.where(share < 0, past_low - before_low, past_high - before_high)
    edge = jnp.minimum(before_high + jnp.where(smooth, share * beside, 0), last_edge)
    inside = (at_low > 0) * (edge - unjudged - first) + (at_high > 0) * (last_edge - edge)
    judged = ~(jnp.isnan(at_low) & jnp.isnan(at_high)) * (last_edge - first - unjudged)
    weight = block["weight"]
    return jnp.stack([jnp.sum(jnp.where(weight > 0, weight * each, 0)) for each in (judged, inside)])


def _aims(truncation: Truncation, length: Number) -> Array:
    """Whether a few aimed probes will do. They can leave some outcomes unjudged, where halving leaves none."""
    is_loose = truncation.standard_deviations < _LEAST_DEVIATIONS_OF_A_ROW and not truncation.stride
    return np.asarray(is_loose & (length <= _LONGEST_AIMED_ROW))


def probes_for(truncation: Truncation, length: Number) -> Array:
    """How many probes a row of some length gets beside its ends."""
    aimed = 2 if truncation.standard_deviations < _DEVIATIONS_FOR_A_THIRD_PROBE else 3
    halvings = np.ceil(np.log2(np.maximum(length - 1, 1))).astype(int)
    return np.where(_aims(truncation, length), np.minimum(halvings, aimed), halvings)


def truncations_of(truncation: Truncation, counts: int) -> list[Truncation]:
    """The truncation of each count. Long rows cost little more, so a loose one takes fewer and longer rows."""
    if counts == 1 or truncation.standard_deviations >= _LEAST_DEVIATIONS_OF_A_ROW:
        return [truncation] * counts
    earlier = [Truncation(truncation.standard_deviations - _DEVIATIONS_SPARED) for _ in range(counts - 1)]
    return [*earlier, Truncation(_LEAST_DEVIATIONS_OF_A_ROW)]


def sums_by_critical_counts(
    model: Model, cells: Columns, job: Job, truth: Array, truncation: Truncation, *, halves: bool
) -> Sums:
    """The sums of a job that has one event. They are smoothed if the truncation skips values.

    Args:
        model, cells, job, truth: as for `Source.truncated_sums`.
        truncation: the outcomes to take.
        halves: whether a row may have two critical counts.
    """
    procedure = job.procedure
    (event,) = (term for term in job.terms if isinstance(term, Exceeds))
    known = known_columns(model, cells, procedure, truth)
    last = model.counts[-1]
    fixed = (procedure.function, procedure.fixed, last.name, event, halves)
    totals = Totals(row_count(cells), 2)
    for blocks, window in lay_out(model, cells, truncations_of(truncation, len(model.counts))):
        batch = int(np.clip(_WORK_IN_A_BATCH // bucket(procedure.work * blocks.height), *_BLOCKS_IN_A_BATCH))
        tasks = (take(cells, blocks.cell), dict(blocks.runs))
        # A descent asks for a few blocks at a time, and a quick method is also quick to compile for those.
        sides = batching.start(
            weigh_side, (blocks.shape, truncation.thinned), tasks, batch=batch, quick=procedure.is_quick, light=True
        )
        searched = {
            # Without the signs, one compiled kernel serves thinned rows and others.
            "side": sides.pick(lambda side: side._replace(sign=None)),
            "known": take(known, blocks.cell),
            "truth": truth[blocks.cell],
            "window": window,
        }
        search = {
            "bound": float(job.bounds[event.name]),
            "probes": probes_for(truncation, window.length.max()),
            "aim": np.bool_(_aims(truncation, window.length.max())),
        }
        brackets = batching.start(_block_crossings, fixed, searched, dict(procedure.settings), search)
        deciding, one, which = distinct_distributions(model, last, blocks.columns(cells))
        table = mass_table(last, deciding, window.of(one), SHORT_RUN, thinned=truncation.thinned, growth=_TABLE_GROWTH)
        weighed = {
            "bracket": brackets,
            "weight": sides.pick(lambda side: side.weight),
            "window": window,
            "start": table.start[which].astype(np.int32),
        }
        totals.add(_block_probability, (halves,), blocks.cell, weighed, table.cumulative(), truncation.thinned)
    return dict(zip((TOTAL.name, event.name), Totals.fetch([totals])[0], strict=True))
