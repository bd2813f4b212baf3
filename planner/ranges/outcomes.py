"""Every outcome that matters anywhere in a region, as one array with an axis for each count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from planner.base.values import Array
from planner.compute.columns import Columns, take
from planner.contract import Model
from planner.engines.sources import source_of
from planner.likelihood.boundary import Boundary
from planner.likelihood.procedures import Procedure, known_names, tabulate
from planner.ranges.families import Family
from planner.ranges.region import trials_and_chances

# A window with this exponent leaves out about 1e-13 on each side.
COMPLETE = 30.0


class TooManyOutcomesError(Exception):
    """A region has more outcomes than a proof can take."""


@dataclass(frozen=True)
class Side:
    """One count: its family, its values, and its trials. The arrays have an axis of length 1 where nothing changes."""

    family: Family
    values: Array
    trials: Array

    @cached_property
    def powers(self) -> tuple[Array, Array, Array]:
        """Those of `Family.powers`."""
        return self.family.powers(self.trials, self.values)

    @cached_property
    def ends_of_trials(self) -> Array:
        """The fewest trials that the count can have, and the most."""
        return np.array([self.trials.min(), self.trials.max()])

    def window(self, chances: Array, exponent: float) -> tuple[Array, Array]:
        """The first and the last count that matter to each row of chances, whatever the trials."""
        first, last = self.family.window(self.ends_of_trials[:, None, None], chances, exponent)
        return first.min(axis=(0, 2)), last.max(axis=(0, 2))


@dataclass(frozen=True)
class _Endings(Side):
    """The endings of a stopping rule, whose values are their places in its boundary."""

    boundary: Boundary

    @cached_property
    def powers(self) -> tuple[Array, Array, Array]:
        return self.boundary.log_paths, self.boundary.found, self.trials - self.boundary.found

    def window(self, chances: Array, exponent: float) -> tuple[Array, Array]:
        # A boundary keeps what it works out for each exponent, so they are made few.
        first, last = self.boundary.window(chances, math.ceil(exponent))
        return first.min(axis=1), last.max(axis=1)


@dataclass(frozen=True)
class Outcomes:
    """The outcomes of one design, and the values that a method may read of that design."""

    model: Model
    known: Columns
    sides: Sequence[Side]
    _tables: dict[Procedure, dict[str, Array]] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """How many values each count has."""
        return tuple(side.values.size for side in self.sides)

    @cached_property
    def can_occur(self) -> Array:
        """Which combinations of the counts' values are outcomes."""
        return np.broadcast_to(reduce(np.logical_and, [side.powers[0] > -np.inf for side in self.sides]), self.shape)

    def outputs(self, procedure: Procedure) -> dict[str, Array]:
        """A procedure's outputs at the outcomes that `can_occur`."""
        if procedure not in self._tables:
            counts = {
                count.name: np.broadcast_to(side.values, self.shape)[self.can_occur]
                for count, side in zip(self.model.counts, self.sides, strict=False)
            }
            if isinstance(self.sides[0], _Endings):
                counts = self.sides[0].boundary.columns
            rows = take(self.known, np.zeros(self.can_occur.sum(), int)) | counts
            (self._tables[procedure],) = tabulate([procedure], rows)
        return self._tables[procedure]


def list_outcomes(model: Model, families: Sequence[Family], rows: Columns, chances: Array, most: float) -> Outcomes:
    """The outcomes that matter at some chances, which are by point and count. `rows` has one point that can occur."""
    sides: list[Side] = []
    boundary = source_of(model).boundary(take(rows, 0))
    if boundary is not None:
        if len(boundary) > most:
            raise TooManyOutcomesError
        sides.append(_Endings(families[0], np.arange(len(boundary)), boundary.screened, boundary))
    for place, family in enumerate(families[: len(model.counts)]):
        earlier = np.broadcast_arrays(*(side.values for side in sides), np.zeros([1] * len(families)))
        counts = {count.name: values.ravel() for count, values in zip(model.counts[:place], earlier, strict=False)}
        trials = trials_and_chances(model, take(rows, np.zeros(earlier[0].size, int)) | counts)[0][:, place]
        # Earlier counts that cannot occur together may leave fewer than no trials.
        trials = np.maximum(trials, 0).reshape(earlier[0].shape)
        for axis in (axis for axis in range(place) if not np.ptp(trials, axis=axis).any()):
            trials = trials.take([0], axis)
        own = chances[None, ~np.isnan(chances[:, place]), place]
        (first,), (last,) = Side(family, trials, trials).window(own, COMPLETE)
        if not earlier[0].size * (last - first + 1) <= most:
            raise TooManyOutcomesError
        shape = [-1 if axis == place else 1 for axis in range(len(families))]
        sides.append(Side(family, np.arange(first, last + 1).reshape(shape), trials))
    return Outcomes(model, {name: rows[name] for name in known_names(model, rows)}, sides)


@dataclass(frozen=True)
class Windows:
    """A block of the outcomes for each of some boxes: where each begins, by box and count, and the shape of all."""

    firsts: Array
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """How many outcomes they hold together."""
        return len(self.firsts) * math.prod(self.shape)

    def cut(self, array: Array) -> Array:
        """Each block of an array over the outcomes, along a new first axis. An axis of length 1 stays so."""
        changes = np.array(array.shape) > 1
        blocks = sliding_window_view(array, tuple(np.where(changes, self.shape, 1)))
        return np.asarray(blocks[tuple((self.firsts * changes).T)])
