"""Moving a truth until a measure has a set value, as the type I error needs. One variable moves, and the rest stay."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from planner.base.ranges import across
from planner.base.values import Array, Number, Values
from planner.compute.columns import Columns, row_count
from planner.contract import Measure, Model, Variable
from planner.inputs.completion import fill, rounded_into, settle, true_values_in
from planner.likelihood.variables import Restated, truth_variables
from planner.numerics.bracketing import Brackets, bisect

# A true value has been reached if it is within this share of the target, or this far from a target of 0.
_REACHED = 1e-8
_REACHED_AT_ZERO = 1e-11
# A search runs this far each way on the scale of `across`, and halves its range this often.
_FARTHEST = 20.0
_HALVINGS = 50
# A value that the model rounds is stepped back by twice as much each time, at most this often.
_MOST_DOUBLINGS = 60


def _as_it_is(value: Number, v: Values) -> Number:
    return value


@dataclass(frozen=True, eq=False)
class Move:
    """A way to give a measure a value.

    Attributes:
        lever: the truth variable that moves.
        formula: gives it from the value and the other variables. Without one it is searched for.
        side: 1 if the measure may fall short of a value that cannot occur, as in a finite population, or −1 if it may
            pass it.
    """

    model: Model
    measure: Measure
    value: float
    lever: Variable
    formula: Callable[[Number, Values], Number] | None
    side: int

    def to(self, value: float) -> "Move":
        """The same move to another value."""
        return replace(self, value=value)

    def applied_to(self, stated: Columns) -> dict[str, Array]:
        """Rows of stated values, restated with the measure at the value. Where it cannot be, the lever is NaN."""
        filled = dict(stated)
        fill(self.model, filled)
        others = self._others(stated, filled)
        with np.errstate(all="ignore"):
            if self.formula is None:
                return self._with(others, self._searched(others))
            found = np.asarray(self.formula(self._on_own_scale(), Values(filled)), float)
        found = np.broadcast_to(found, (row_count(stated), *found.shape[1:]))
        if self.lever in self.model.truth:
            found = rounded_into(self.model, self.lever.name, found)
        if self.model.settle and self.measure.truth == self.lever.name:
            found = self._stepped_back(others, found)
        return self._with(others, found)

    def is_within_range(self, rows: Columns) -> Array:
        """Which of some moved rows have a value of the lever that it can take."""
        values = rows[self.lever.name]
        with np.errstate(invalid="ignore"):
            return np.asarray(self.lever.range.holds(values).reshape(len(values), -1).all(axis=1))

    def reaches(self, stated: Columns) -> bool:
        """Whether it does give the measure its value, in the rows where that is finite."""
        moved = self.applied_to(stated)
        reached = self._true_values(moved)
        if self.formula is None and not self.is_within_range(moved).any():
            # The search has run to an end that the lever cannot take, where the measure only tends to the value.
            return False
        reached = reached[np.isfinite(reached)]
        return bool(len(reached)) and np.allclose(reached, self.value, rtol=_REACHED, atol=_REACHED_AT_ZERO)

    def _on_own_scale(self) -> float:
        """The value on the scale that a formula takes, which for a derived measure is that of its base."""
        derived = self.measure.derived
        if derived and derived.inverse and self.formula in derived.base.solve.values():
            return float(derived.inverse(self.value))
        return self.value

    def _others(self, stated: Columns, filled: Columns) -> dict[str, Array]:
        """The stated rows without the moving parameter. An effect that involves it gives way to the other parameter."""
        alternatives = self.model.alternatives
        moving = next((each.replaces for each in alternatives if each.variable == self.lever), self.lever.name)
        rows = dict(stated)
        for each in (each for each in alternatives if each.variable.name in stated):
            joined = [each.replaces, *(each.conversely[:1] if each.conversely else ())]
            if moving in joined:
                del rows[each.variable.name]
                joined += [other.replaces for other in alternatives if other.variable == each.variable]
                rows |= {name: filled[name] for name in joined}
        return {name: column for name, column in rows.items() if name != moving}

    def _with(self, others: Columns, values: Array) -> dict[str, Array]:
        return {**others, self.lever.name: values}

    def _true_values(self, stated: Columns) -> Array:
        rows = dict(stated)
        with np.errstate(all="ignore"):
            fill(self.model, rows)
            settle(self.model, rows)
        found = true_values_in(self.model, self.measure, rows)
        return np.full(row_count(rows), np.nan) if found is None else found

    def _stepped_back(self, others: Columns, values: Array) -> Array:
        """Values that the model's own rounding does not take to the side that is claimed."""

        def excess(values: Array) -> Array:
            past = self.side * (self._true_values(self._with(others, values)) - self.value)
            return np.where(past > _REACHED_AT_ZERO, past, 0)

        first = values
        step = excess(values)
        for _ in range(_MOST_DOUBLINGS):
            is_past = excess(values) > 0
            if not is_past.any():
                break
            values = np.where(is_past, first - self.side * step, values)
            step = 2 * step
        return values

    def _searched(self, others: Columns) -> Array:
        """The lever's value in each row, by bisection. The measure is taken to only rise or only fall with it."""

        def is_past(places: Array) -> Array:
            return np.asarray(self._true_values(self._with(others, across(self.lever.range, places))) > self.value)

        low, high = (np.full(row_count(others), end) for end in (-_FARTHEST, _FARTHEST))
        at_low = is_past(low)
        found = bisect(lambda places: is_past(places) != at_low, Brackets(low, high), _HALVINGS)
        return np.where(at_low != is_past(high), across(self.lever.range, found.failing), np.nan)


def _ways(model: Model, measure: Measure, stated: Columns) -> Iterator[tuple[Variable, Callable[..., Number] | None]]:
    """Levers that may serve, each with its formula: those that the measure declares, then effects, then any other."""
    variables = {variable.name: variable for variable in truth_variables(model)}
    base = measure.derived.base if measure.derived and measure.derived.inverse else measure
    for name, formula in list(base.solve.items())[:1]:
        yield variables[name], formula
    filled = dict(stated)
    fill(model, filled)
    effects = [
        each.variable for each in model.alternatives if each.replaces in filled and not isinstance(each, Restated)
    ]
    effects = [variable for variable in effects if variable.shape in ("scalar", "either")]
    yield from ((variable, _as_it_is) for variable in effects)
    parameters = [variable for variable in model.parameters if variable.shape == "scalar"]
    # A parameter that is itself a measure of effect comes before any baseline that could also reach the value.
    of_effect = {each.truth for each in model.measures if each.null is not None}
    searched = sorted((*effects, *parameters), key=lambda variable: variable.name not in of_effect)
    yield from ((variable, None) for variable in searched)


def find_move(model: Model, measure: Measure, value: float, side: int, stated: Columns) -> Move | None:
    """The first way that is seen to give a measure a value in some rows of stated values, if there is any."""
    if isinstance(measure.truth, str):
        lever = next(variable for variable in truth_variables(model) if variable.name == measure.truth)
        return Move(model, measure, value, lever, _as_it_is, side)
    filled = dict(stated)
    with np.errstate(all="ignore"):
        fill(model, filled)
        settle(model, filled)
    if true_values_in(model, measure, filled) is None:
        # No truth sets a measure that depends on the outcome.
        return None
    moves = (Move(model, measure, value, lever, formula, side) for lever, formula in _ways(model, measure, stated))
    return next((move for move in moves if move.reaches(stated)), None)
