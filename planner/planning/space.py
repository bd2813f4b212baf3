"""The designs that a plan may choose among."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.base.values import Array
from planner.contract import POSITIVE, SIZE, Model, Range, Variable
from planner.inputs.axes import read_axis
from planner.likelihood.variables import by_name, defaults, require_all
from planner.planning.tolerances import WHOLE_ROUNDING

# A variable without a bound is never tried above these.
LARGEST_WHOLE = 1e9
LARGEST_CONTINUOUS = 1e12
# A variable with fewer steps than this is coarse: one step more is a different split, not a slightly larger study.
COARSE = 8
# A continuous variable that cannot be 0 starts at the first of these, and is no study at all below the second.
BARELY, _NEXT_TO_NOTHING = 1e-30, 1e-9
# Values in steps are rounded to this many decimals, or more for a step under 1, so that three steps of 0.1 are 0.3.
_DECIMALS = 12
# A tied size is rounded up, but not for passing a whole number by this share.
_RATIO_ROUNDING = 1e-12


@dataclass(frozen=True)
class Axis:
    """A variable to be chosen, from `low` to `high`: in steps, or continuously if `step` is 0.

    `ceiling` is the most that it could be if the user had set no bound.
    """

    variable: Variable
    low: float
    high: float
    step: float
    ceiling: float = math.inf

    @property
    def top(self) -> float:
        """The largest value that is ever tried."""
        largest = LARGEST_WHOLE if self.variable.range.whole else LARGEST_CONTINUOUS
        high = self.high if math.isfinite(self.high) else max(largest, self.low)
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
        return np.array([axis.top for axis in self.axes])

    @property
    def steps(self) -> Array:
        """Each axis's step."""
        return np.array([axis.step for axis in self.axes])

    @property
    def is_stepped(self) -> bool:
        """Whether no variable is continuous, so that the designs can be listed."""
        return bool(np.all(self.steps > 0))

    @property
    def growing(self) -> Array:
        """For each axis, whether more of it is better."""
        return np.array([axis.variable.more_is_better for axis in self.axes], bool)

    def snap(self, points: Array, *, down: bool = False) -> Array:
        """The nearest allowed designs."""
        points = np.minimum(points, self.highest)
        return np.stack([axis.snap(points[:, i], down=down) for i, axis in enumerate(self.axes)], axis=1)

    def columns(self, points: Array) -> dict[str, Array]:
        """All design variables of some designs."""
        fixed = {name: np.broadcast_to(value, (len(points), *value.shape)) for name, value in self.fixed.items()}
        columns = fixed | {axis.variable.name: points[:, i] for i, axis in enumerate(self.axes)}
        for variable, ratio, other in self.tied:
            value = ratio * columns[other]
            columns[variable.name] = np.ceil(value * (1 - _RATIO_ROUNDING)) if variable.range.whole else value
        return columns

    def describe(self, point: Array) -> dict[str, Any]:
        """One design as `evaluate` takes it."""
        columns, design = self.columns(point[None]), {}
        for variable in (variable for variable in self.model.design if variable.name in columns):
            value = columns[variable.name][0].astype(int if variable.range.whole else float).tolist()
            design[variable.name] = {"each": value} if isinstance(value, list) else value
        return design

    def is_nothing(self, point: Array) -> bool:
        """Whether a design has next to none of a continuous variable that cannot be 0, which is no study at all."""
        return bool(np.any((self.lowest == BARELY) & (point < _NEXT_TO_NOTHING)))

    def limited(self, highest: Array) -> "Space":
        """This space with no variable above these values."""
        axes = tuple(replace(axis, high=min(axis.high, top)) for axis, top in zip(self.axes, highest, strict=True))
        return replace(self, axes=axes)

    def fixing(self, index: int, value: float) -> "Space":
        """This space with one axis fixed."""
        fixed = {**self.fixed, self.axes[index].variable.name: np.array(value)}
        return replace(self, fixed=fixed, axes=self.axes[:index] + self.axes[index + 1 :])


def every_combination(sides: Sequence[Array]) -> Array:
    """The designs that take each variable from its own list of values, in the order of `numpy.meshgrid`."""
    return np.stack([grid.ravel() for grid in np.meshgrid(*sides)], axis=1)


def read_space(model: Model, design: object, recruited: Mapping[str, float]) -> Space:
    """Fixed values, bounds and steps. Only a share of a variable in `recruited` can be had from its population."""
    named = by_name("design", {} if design is None else design, model.design)
    require_all("design", named, [v for v in model.design if v.given or v.shape in ("vector", "table")])
    fixed: dict[str, Array] = {}
    free, tied = [], []
    for variable in model.design:
        field, value = f"design.{variable.name}", named.get(variable.name, {})
        if variable.name not in named and variable.optional:
            fixed |= {name: np.array(x) for name, x in defaults(named, [variable]).items()}
        elif isinstance(value, Mapping) and "ratio" in value and not variable.given:
            tied.append(_tie(model, variable, value))
        elif isinstance(value, Mapping) and "each" not in value and not variable.given:
            free.append((variable, checks.table(field, value, ("min", "max", "step", "ratio"))))
        elif checks.is_list(value) or (isinstance(value, Mapping) and "each" not in value):
            allowed = "one number" if variable.given else "one number, or a table with min, max or step"
            raise InputError(f"{field}: got {quote(value)}; a plan takes {allowed}.")
        else:
            fixed[variable.name] = read_axis(field, variable, value)[0]
    axes = []
    for variable, bounds in free:
        ceiling = float(fixed.get(variable.at_most or "", math.inf)) * recruited.get(variable.name, 1)
        axes.append(_axis(variable, bounds, ceiling))
    for variable, _, other in tied:
        if other not in (*fixed, *(axis.variable.name for axis in axes)):
            raise InputError(f"design.{variable.name}.to: {other} is itself tied. Tie both to a variable that is not.")
    return Space(model, fixed, tuple(axes), tuple(tied))


def _tie(model: Model, variable: Variable, value: Mapping[str, Any]) -> tuple[Variable, float, str]:
    field = f"design.{variable.name}"
    if "to" not in checks.table(field, value, ("ratio", "to")):
        raise InputError(f'{field}: a ratio needs the variable that it is to, as in {{"ratio": 2, "to": "n2"}}.')
    (other,) = by_name(f"{field}.to", {str(value["to"]): None}, model.design)
    return variable, checks.number(f"{field}.ratio", value["ratio"], POSITIVE), other


def _axis(variable: Variable, bounds: Mapping[str, Any], ceiling: float) -> Axis:
    field, allowed = f"design.{variable.name}", variable.range
    step = 1.0 if allowed.whole else 0.0
    if "step" in bounds:
        step = checks.number(f"{field}.step", bounds["step"], SIZE if allowed.whole else POSITIVE)
    if "min" in bounds:
        low = checks.number(f"{field}.min", bounds["min"], Range(min(allowed.low, 0), allowed.high, allowed.whole))
        if step:
            # Steps count from the user's `min`, even where that is below the variable's range.
            low += step * math.ceil(max(allowed.low - low, 0) / step)
    else:
        low = step * math.ceil(allowed.low / step) if step else allowed.low
    # The search measures from the smallest design, so that must be a possible one even where 0 is not.
    if not allowed.holds(low):
        low += step or BARELY
    high = checks.number(f"{field}.max", bounds["max"], allowed) if "max" in bounds else allowed.high
    high = min(high, ceiling)
    if low > high:
        ratio = " For a ratio of two groups, use allocation." if "min" in bounds and "max" in bounds else ""
        raise InputError(
            f"{field}: no value is left, as the least is {quote(low)} and the most is {quote(high)}.{ratio}"
        )
    return Axis(variable, low, high, step, min(allowed.high, ceiling))
