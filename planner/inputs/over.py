"""The truths over which one requirement is to hold, where they are not those of the plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from planner.base import checks
from planner.base.errors import InputError
from planner.base.formats import show
from planner.base.values import Array
from planner.contract import Model
from planner.inputs.truth import PILOT, Truth, range_label, read_truth
from planner.likelihood.variables import by_name, truth_variables

# The shares of a range by which further values are short of its end. No dip of coverage there fits between two.
_SHORT_OF_AN_END = 1.5 ** -np.arange(9.0, 68.0)


@dataclass(frozen=True, eq=False)
class Over:
    """A whole truth, of which the variables in `own` were stated for the requirement. The rest are the plan's.

    `more` has further values for the grid of a range.
    """

    truth: Truth
    own: tuple[str, ...]
    more: Mapping[str, Array] = field(default_factory=dict)
    _by_multiple: dict[int, Truth] = field(default_factory=dict, init=False, repr=False)

    def beside(self, plans: Truth) -> Truth:
        """The truth with the other variables as the plan now has them, and with its averages as finely refined."""
        if plans.multiple not in self._by_multiple:
            self._by_multiple[plans.multiple] = self.truth.refined(plans.multiple)
        borrowed = [name for name in self.truth.axes if name not in self.own and name in plans.axes]
        ranges = {
            name: ends for name, ends in self.truth.ranges.items() if name not in borrowed or name in plans.ranges
        }
        axes = {**self.truth.axes, **{name: plans.axes[name] for name in borrowed}}
        axes |= {name: np.union1d(axes[name], values) for name, values in self.more.items() if name in ranges}
        return replace(self._by_multiple[plans.multiple], axes=axes, ranges=ranges)

    def __str__(self) -> str:
        truth = self.truth
        shown = {name: axis.tolist() if len(axis) > 1 else axis[0].tolist() for name, axis in truth.axes.items()}
        shown |= {**truth.labels, **{name: range_label(ends) for name, ends in truth.ranges.items()}}
        return show({name: shown[name] for name in self.own}, 8)


def read_over(model: Model, plans: Mapping[str, Any], prior: object, where: str, given: object) -> Over:
    """A requirement's `over`. It replaces some variables of the plan's truth as that was stated, or else all of it."""
    variables = truth_variables(model)
    own = by_name(where, given, variables)
    if not own:
        raise InputError(f'{where}: it is empty. Name a parameter, as in {{"p": {{"between": [0, 1]}}}}.')
    stated = dict(checks.table("truth", plans))
    pilot = {PILOT: stated.pop(PILOT)} if PILOT in stated else {}
    try:
        return Over(read_truth(model, by_name("truth", stated, variables) | own | pilot, prior), tuple(own))
    except InputError as error:
        try:
            alone = read_truth(model, own, prior)
        except InputError:
            raise InputError(f"{where}{str(error).removeprefix('truth')}") from None
    return Over(alone, (*alone.axes, *alone.labels))


def near_the_ends(model: Model, plans: Truth, over: Over | None) -> Over | None:
    """A requirement's truths, with many more values where a lone range runs to an end of its variable's own.

    Coverage dips where under one case is expected. That is ever nearer to the end as a study grows, so on an even grid
    every large study would seem to pass, and only a proof of each would show that it does not.
    """
    truth = over.truth if over else plans
    if len(truth.ranges) != 1:
        return over
    ((name, (low, high)),) = truth.ranges.items()
    allowed = next(variable.range for variable in truth_variables(model) if variable.name == name)
    steps = (high - low) * _SHORT_OF_AN_END
    more = [
        values for values, is_end in ((low + steps, low == allowed.low), (high - steps, high == allowed.high)) if is_end
    ]
    if allowed.whole or not more:
        return over
    return replace(over or Over(plans, ()), more={name: np.concatenate(more)})
