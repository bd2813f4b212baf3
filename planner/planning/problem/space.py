"""The designs that a plan may choose among."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from planner.base.values import Array
from planner.contract import Model, Variable
from planner.planning.problem.tolerances import WHOLE_ROUNDING

# The set of designs in a space that has no free variable.
FIXED_DESIGN = np.zeros((1, 0))
# A variable without a bound is never tried above these.
LARGEST_WHOLE = 1e9
LARGEST_CONTINUOUS = 1e12
# A variable with fewer steps than this is coarse: one step more is a different split, not a slightly larger study.
COARSE = 8
# A continuous variable that cannot be 0 starts at the first of these, and is no study at all below the second.
BARELY = 1e-30
_NEXT_TO_NOTHING = 1e-9
# Values in steps are rounded to this many decimals, or more for a step under 1, so that three steps of 0.1 are 0.3.
_DECIMALS = 12
# A tied size is rounded up, but not for passing a whole number by this share.
_RATIO_ROUNDING = 1e-12


@dataclass(frozen=True)
class Axis:
    """A variable to be chosen, from `low` to `high`: in steps, or continuously if `step` is 0.

    `ceiling` is the most that it could be if the user had set no bound. A list that is chosen `by_entry` has an
    axis for each entry, and those stand together.
    """

    variable: Variable
    low: float
    high: float
    step: float
    ceiling: float = math.inf

    @property
    def top(self) -> float:
        """The largest value that is ever tried."""
        high = self.high
        if math.isinf(high):
            high = max(LARGEST_WHOLE if self.variable.range.whole else LARGEST_CONTINUOUS, self.low)
        return float(self.snap(np.array(high), down=True))

    def snap(self, values: Array, *, down: bool = False) -> Array:
        """The nearest allowed values, or with `down` the nearest that are no larger."""
        values = np.clip(values, self.low, self.high)
        if not self.step:
            return values
        steps = np.floor((values - self.low) / self.step + (WHOLE_ROUNDING if down else 0.5))
        steps = np.minimum(steps, np.floor((self.high - self.low) / self.step + WHOLE_ROUNDING))
        if float(self.step).is_integer() and float(self.low).is_integer():
            # Rounding to many decimals would move a large whole number off itself.
            return np.asarray(self.low + steps * self.step)
        decimals = _DECIMALS - min(0, math.floor(math.log10(self.step)))
        return np.asarray(np.round(self.low + steps * self.step, decimals))


@dataclass(frozen=True)
class Space:
    """Fixed values, free axes, and variables `tied` to another by a ratio.

    A set of designs is an array with a row for each and a column for each axis.
    """

    model: Model
    fixed: Mapping[str, Array]
    axes: tuple[Axis, ...]
    tied: tuple[tuple[Variable, float, str], ...] = ()

    @property
    def lowest(self) -> Array:
        """The smallest design."""
        return np.array([axis.low for axis in self.axes])

    @property
    def highest(self) -> Array:
        """The largest design that is ever tried."""
        return self._highest.copy()

    @cached_property
    def _highest(self) -> Array:
        return np.array([axis.top for axis in self.axes])

    @cached_property
    def places(self) -> dict[Variable, slice]:
        """The axes of each variable that is to be chosen."""
        found: dict[Variable, slice] = {}
        for place, axis in enumerate(self.axes):
            found[axis.variable] = slice(found.get(axis.variable, slice(place, None)).start, place + 1)
        return found

    @property
    def is_by_entry(self) -> bool:
        """Whether lists are to be chosen entry by entry."""
        return any(variable.by_entry for variable in self.places)

    @cached_property
    def _alike(self) -> dict[Axis, list[int]]:
        """The places of each distinct axis. Hundreds of entries mostly have the same few."""
        found: dict[Axis, list[int]] = {}
        for place, axis in enumerate(self.axes):
            found.setdefault(axis, []).append(place)
        return found

    @property
    def steps(self) -> Array:
        """Each axis's step."""
        return np.array([axis.step for axis in self.axes])

    @property
    def is_stepped(self) -> bool:
        """Whether no variable is continuous, so that the designs can be listed."""
        return bool(np.all(self.steps > 0))

    @property
    def is_bounded(self) -> bool:
        """Whether every variable has a largest value."""
        return all(math.isfinite(axis.high) for axis in self.axes)

    @property
    def growing(self) -> Array:
        """For each axis, whether more of it is better."""
        return np.array([axis.variable.more_is_better for axis in self.axes], bool)

    @property
    def fractions(self) -> Array:
        """For each axis, whether it is a sampling fraction."""
        return np.array([axis.variable.is_fraction for axis in self.axes], bool)

    @property
    def strictness(self) -> int | None:
        """For the constants of a rule, the axis that makes every study longer."""
        return max((place for place, axis in enumerate(self.axes) if axis.variable.more_is_better), default=None)

    def population_of(self, variable: Variable) -> Array | None:
        """The size of the finite population from which a variable is drawn, if the design fixes one."""
        return self.fixed.get(variable.at_most or "")

    def snap(self, designs: Array, *, down: bool = False) -> Array:
        """The nearest allowed designs."""
        if not self.axes:
            return designs
        designs = np.minimum(designs, self._highest)
        for axis, places in self._alike.items():
            designs[:, places] = axis.snap(designs[:, places], down=down)
        return designs

    def columns(self, designs: Array) -> dict[str, Array]:
        """All design variables of some designs."""
        fixed = {name: np.broadcast_to(value, (len(designs), *value.shape)) for name, value in self.fixed.items()}
        columns = fixed | {v.name: designs[:, at if v.by_entry else at.start] for v, at in self.places.items()}
        for variable, ratio, other in self.tied:
            value = ratio * columns[other]
            if variable.range.whole:
                value = np.ceil(value * (1 - _RATIO_ROUNDING))
            columns[variable.name] = value
        return columns

    def describe(self, design: Array) -> dict[str, Any]:
        """One design as `evaluate` takes it."""
        columns = self.columns(design[None])
        described = {}
        for variable in (variable for variable in self.model.design if variable.name in columns):
            column = columns[variable.name][0]
            typed = np.nan_to_num(column).astype(int) if variable.range.whole else column.astype(float)
            value = np.where(np.isnan(column), np.array(None), typed).tolist()
            if isinstance(value, list):
                value = {"each": value}
            described[variable.name] = value
        return described

    def is_nothing(self, design: Array) -> bool:
        """Whether a design has next to none of a continuous variable that cannot be 0, which is no study at all."""
        return bool(np.any((self.lowest == BARELY) & (design < _NEXT_TO_NOTHING)))

    def limited(self, highest: Array) -> "Space":
        """This space with no variable above these values."""
        axes = tuple(replace(axis, high=min(axis.high, top)) for axis, top in zip(self.axes, highest, strict=True))
        return replace(self, axes=axes)

    def fixing(self, index: int, value: float) -> "Space":
        """This space with one axis fixed."""
        fixed = {**self.fixed, self.axes[index].variable.name: np.array(value)}
        return replace(self, fixed=fixed, axes=self.axes[:index] + self.axes[index + 1 :])


def every_combination(values: Sequence[Array]) -> Array:
    """The designs that take each variable from its own list of values, in the order of `numpy.meshgrid`."""
    return np.stack([grid.ravel() for grid in np.meshgrid(*values)], axis=1)
