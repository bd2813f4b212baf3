"""Lists whose length the design chooses, padded to a power of two so that few kernels are compiled.

Padding is safe only if the model and the method let it count for nothing. The built-in ones are tested for that. Any
other is tried once on a few outcomes, with and without it. If the results differ, it gets lists of their true length,
which is right but is compiled again for each length.
"""

from collections.abc import Hashable, Iterator, Sequence
from weakref import WeakSet

import jax
import jax.numpy as jnp
import numpy as np

from planner.base import size_limits
from planner.base.values import Array, Values
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, distinct, groups, row_count, take
from planner.contract import Model
from planner.distributions.whole import Layout
from planner.likelihood.outcome import distribution, shapes_of, structure
from planner.likelihood.procedures import Procedure, finding_truth, tabulate, true_value_procedure

_SHORTEST_LIST = 8
_TRIALS = 8
# Iterative methods may stop at slightly different points when their sums are taken in another order.
_AGREEMENT = 1e-6
_SHORTEST_IF_COARSE = 64
_LONGEST_IF_COARSE = 1024

_tested: WeakSet[Model] = WeakSet()
_tried: dict[Hashable, bool] = {}


def vouch_for(model: Model) -> None:
    """Say that a model and its own methods are known to ignore padding, so that they need not be tried."""
    _tested.add(model)


def is_vouched_for(model: Model) -> bool:
    """Whether `vouch_for` was called on a model."""
    return model in _tested


def _with_length(cells: Columns, length: int) -> dict[str, Array]:
    return {**cells, "entry": np.broadcast_to(np.arange(float(length)), (row_count(cells), length))}


def _trial_outcome(model: Model, task: tuple[Columns, jax.Array]) -> dict[str, jax.Array]:
    """The expected counts for the trial 0, as every draw of a rare event may be 0; and else a draw."""
    row, trial = task
    v = Values(row)
    key = jax.random.key(trial, impl="threefry2x32")
    for place, count in enumerate(model.counts):
        own = distribution(count, v)
        drawn = own.sample(jax.random.fold_in(key, place)).astype(float)
        v = v.replace(**{count.name: jnp.where(trial == 0, own.mean, drawn)})
    return {count.name: v[count.name] for count in model.counts}


def ignores_padding(model: Model, procedure: Procedure, cell: Columns, length: int, padded: int) -> bool:
    """Whether a procedure and its true value are the same in one cell with lists of their own length and padded."""
    trials = take(cell, np.zeros(_TRIALS, int))
    long = _with_length(trials, padded)
    short = _with_length(trials, length)
    counts = over_rows(_trial_outcome, (model,), (long, np.arange(_TRIALS)), batch=_TRIALS)
    shapes = dict(structure(model, shapes_of(short)).shapes)
    trimmed = {name: column[:, *map(slice, shapes[name])] for name, column in counts.items()}
    both = [finding_truth(procedure) if procedure.needs_truth else procedure, true_value_procedure(procedure.measure)]
    with_padding, without = (jax.tree.leaves(tabulate(both, rows)) for rows in (long | counts, short | trimmed))
    return bool(np.allclose(with_padding, without, rtol=_AGREEMENT, atol=0, equal_nan=True))


def padded_lengths(lengths: Array) -> Array:
    """The length to which each list is padded."""
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(lengths, _SHORTEST_LIST))).astype(int))


def coarsely_padded(lengths: Array) -> Array:
    """The same in fewer steps, for a search that takes longer to compile than to run."""
    steps = np.ceil(np.log2(np.maximum(lengths / _SHORTEST_IF_COARSE, 1)) / 2)
    return np.where(lengths > _LONGEST_IF_COARSE, padded_lengths(lengths), _SHORTEST_IF_COARSE * 4**steps).astype(int)


def _can_pad(model: Model, procedure: Procedure, cells: Columns, lengths: Array) -> bool:
    is_own = procedure.method is None or procedure.method in procedure.measure.methods
    padded = padded_lengths(lengths)
    most = int(np.argmax(padded / lengths))
    if (is_vouched_for(model) and is_own) or padded[most] == lengths[most]:
        return True
    key = (model, procedure.function, procedure.fixed)
    if key not in _tried:
        _tried[key] = ignores_padding(model, procedure, take(cells, [most]), lengths[most], padded[most])
    return _tried[key]


def _laid_out(layout: Layout, cells: Columns) -> Iterator[tuple[Array, Columns]]:
    lengths = layout.lengths(Values(cells))
    for index in groups(distinct(list(lengths.values()), row_count(cells))[1]):
        columns = {name: np.broadcast_to(0.0, (len(index), int(each[index[0]]))) for name, each in lengths.items()}
        yield index, take(cells, index) | columns


def with_entries(model: Model, cells: Columns, procedures: Sequence[Procedure]) -> Iterator[tuple[Array, Columns]]:
    """The cells in sets whose lists have one length, fit for some procedures; each with its positions among all."""
    if model.entries is None:
        yield np.arange(row_count(cells)), cells
        return
    stated = np.broadcast_to(model.entries(Values(cells)), row_count(cells))
    size_limits.require_within(
        stated.max(), size_limits.ENTRIES, "entries in one simulated study", "Use a smaller design."
    )
    if isinstance(model.entries, Layout):
        yield from _laid_out(model.entries, cells)
        return
    lengths = np.ceil(stated).astype(int)
    if all(_can_pad(model, procedure, cells, lengths) for procedure in procedures):
        lengths = (coarsely_padded if any(each.solved for each in procedures) else padded_lengths)(lengths)
    for index in groups(lengths):
        yield index, _with_length(take(cells, index), lengths[index[0]])
