"""One design under every truth in some ranges, and what follows from each point of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Values
from planner.compute import batching
from planner.compute.columns import Columns, row_count, take
from planner.contract import Measure, Model
from planner.distributions import Binomial, CappedNegativeBinomial
from planner.engines.sources import source_of
from planner.inputs.completion import complete, true_values_in
from planner.inputs.thresholds import Move
from planner.likelihood.outcome import Shapes, distribution, shapes_of, structure
from planner.ranges.families import FAMILIES, Family, capped_at

# An infinite true value is taken to be this large, so that it is still short of an infinite limit.
FAR = 1e300


class Points(NamedTuple):
    """Some points of a region.

    Attributes:
        rows: the design and the whole truth at each. A parameter that is past an end of its range is put at that end.
        possible: whether each can occur.
        truth: the measure's true value, on the scale of `in_order`, unless it depends on the outcome.
    """

    rows: dict[str, Array]
    possible: Array
    truth: Array | None


def in_order(measure: Measure, values: Array) -> Array:
    """Values of a measure on a scale without a break. A reciprocal runs through infinity, so its scale is −1/x."""
    with np.errstate(divide="ignore"):
        return np.asarray(-1 / values) if measure.reciprocal else values


@dataclass(frozen=True)
class Region:
    """One row of stated values, the ends of the variables that range, and any move of the truth to a threshold."""

    model: Model
    measure: Measure
    cell: Columns
    ranges: Mapping[str, tuple[float, float]]
    move: Move | None = None

    @property
    def ends_of_truth(self) -> tuple[float, float]:
        """The least and the greatest that a true value can be, on the scale of `in_order`."""
        allowed = self.measure.range
        return (-FAR, FAR) if self.measure.reciprocal else (max(allowed.low, -FAR), min(allowed.high, FAR))

    def at(self, points: Array) -> Points:
        """What follows from some values of the variables that range, which are along the second axis."""
        model = self.model
        rows = take(self.cell, np.zeros(len(points), int)) | dict(zip(self.ranges, points.T, strict=True))
        if self.move:
            rows = self.move.applied_to(rows)
        possible, _, _ = complete(model, rows, [self.measure])
        if self.move:
            possible &= self.move.is_within_range(rows)
        rows |= {v.name: np.clip(rows[v.name], v.range.low, v.range.high) for v in model.parameters if v.name in rows}
        truth = true_values_in(model, self.measure, rows)
        return Points(rows, possible, None if truth is None else np.clip(in_order(self.measure, truth), -FAR, FAR))


@cache
def _kinds_of(model: Model, shapes: Shapes) -> tuple[type, ...]:
    """The class of each count's distribution."""
    kinds: list[type] = []

    def note_kinds(row: Columns) -> None:
        kinds.extend(type(distribution(count, Values(row))) for count in model.counts)

    jax.eval_shape(
        note_kinds, {name: jax.ShapeDtypeStruct(shape, float) for name, shape in structure(model, shapes).shapes}
    )
    return tuple(kinds)


def _parameters(model: Model, row: Columns) -> jax.Array:
    own = [distribution(count, Values(row)) for count in model.counts]
    return jnp.array([(*FAMILIES[type(each)].parameters(each), getattr(each, "successes", 0)) for each in own], float)


def _parameters_in(model: Model, rows: Columns, count: float) -> Array:
    """The trials, the chance and any successes, by row and count. A count that the rows lack is taken to be `count`."""
    counts = {each.name: np.full(row_count(rows), count) for each in model.counts}
    return np.asarray(batching.on_host(_parameters, (model,), counts | dict(rows)))


def trials_and_chances(model: Model, rows: Columns) -> tuple[Array, Array]:
    """Those of each count's family, by row and count. The trials of a stopping rule are in its boundary."""
    chances = source_of(model).binomial_chances(rows)
    if chances is not None:
        return np.zeros((row_count(rows), 1)), chances[:, None]
    found = _parameters_in(model, rows, 0.0)
    return found[..., 0], found[..., 1]


def families_in(model: Model, rows: Columns) -> tuple[Family, ...] | None:
    """Each count's family, if all have one, and only the counts move the trials and only the truth the chances."""
    if not source_of(model).has_lattice:
        return None if source_of(model).binomial_chances(rows) is None else (FAMILIES[Binomial],)
    kinds = _kinds_of(model, shapes_of(rows))
    if not all(kind in FAMILIES for kind in kinds):
        return None
    found, under_other_counts = (_parameters_in(model, rows, count) for count in (1.0, 2.0))
    is_apart = np.all(found[..., ::2] == found[0, :, ::2])
    if not (is_apart and np.array_equal(found[..., 1:], under_other_counts[..., 1:], equal_nan=True)):
        return None
    each = zip(kinds, found[0, :, 2].tolist(), strict=True)
    return tuple(capped_at(successes) if kind is CappedNegativeBinomial else FAMILIES[kind] for kind, successes in each)
