"""What follows from the stated design and truth: defaults, parameters given another way, and true values."""

from collections.abc import Sequence

import numpy as np

from planner.base import checks
from planner.base.values import Array, Values
from planner.compute.columns import Columns, row_count
from planner.contract import Measure, Model, Variable
from planner.engines.cells import depends_on_outcome, true_values
from planner.inputs import rules
from planner.likelihood.variables import defaults, truth_variables

# A derived value this close to its range is outside it by rounding alone.
_ROUNDING = 1e-14


def _spread_over_entries(model: Model, variables: Sequence[Variable], rows: dict[str, Array]) -> None:
    """Check that vectors along the same entries are of one length, and repeat single numbers to that length."""
    length = row_count(rows)
    for along in dict.fromkeys(variable.along for variable in variables):
        own = [variable for variable in variables if variable.along == along and variable.name in rows]
        lengths = {v.name: rows[v.name].shape[1] for v in own if rows[v.name].ndim > 1}
        entries = checks.require_one_length("the vectors", lengths)
        if lengths and not model.entries:
            for name in (variable.name for variable in own if variable.shape == "either"):
                rows[name] = np.broadcast_to(rows[name].reshape(length, -1), (length, entries))


def rounded_into(model: Model, parameter: str, values: Array) -> Array:
    """Values that were worked out for a parameter, with those that only rounding put outside its range at its end."""
    allowed = model.range_of(parameter)
    nearest = np.clip(values, allowed.low, allowed.high)
    return np.where(np.abs(values - nearest) < _ROUNDING, nearest, values)


def _add_replaced(model: Model, rows: dict[str, Array]) -> list[rules.Breach]:
    """Work out each parameter for which an alternative was stated, and return where that leaves its range."""
    length = row_count(rows)
    breaches: list[rules.Breach] = []
    for alternative in model.alternatives:
        if alternative.variable.name not in rows:
            continue
        name = alternative.replaces
        formula = alternative.value
        needs = alternative.needs
        if alternative.conversely and name in rows and alternative.conversely[0] not in rows:
            name, formula = alternative.conversely
            needs = ""
        allowed = model.range_of(name)
        read: set[str] = set()
        with np.errstate(all="ignore"):
            rows[name] = rounded_into(model, name, np.asarray(formula(Values(rows, read)), float))
            outside = ~np.asarray(allowed.holds(rows[name]) & np.isfinite(rows[name])).reshape(length, -1)
        if outside.any():
            breaches.append((outside, tuple(sorted(read)), needs or f"{name} must come to {allowed}"))
    return breaches


def fill(model: Model, rows: dict[str, Array]) -> list[rules.Breach]:
    """Add defaults, and the parameters that were given another way. Return where one of those leaves its range."""
    variables = (*model.design, *truth_variables(model))
    rows |= {name: np.full(row_count(rows), value) for name, value in defaults(rows, variables).items()}
    _spread_over_entries(model, variables, rows)
    return _add_replaced(model, rows)


def settle(model: Model, rows: dict[str, Array]) -> None:
    """Put filled rows at the nearest values that can occur."""
    if model.settle:
        rows |= {name: np.asarray(value, float) for name, value in model.settle(Values(rows)).items()}


def true_values_in(model: Model, measure: Measure, rows: Columns) -> Array | None:
    """A measure's true value in each of some settled rows, or None if it depends on the outcome."""
    # No list need be laid out in full to find a true value that does not read it.
    probe = dict(rows)
    if model.entries:
        probe["entry"] = np.zeros((row_count(rows), 1))
    return None if depends_on_outcome(model, measure, probe) else true_values(measure, probe)


def _true_values(
    model: Model, rows: dict[str, Array], measures: Sequence[Measure]
) -> tuple[dict[Measure, Array], list[rules.Breach]]:
    """Each measure's true value in each row, if the row alone decides it; and where one is not finite."""
    truths: dict[Measure, Array] = {}
    breaches: list[rules.Breach] = []
    for asked in measures:
        # A reciprocal may be infinite, and its intervals can still cover it.
        measure = asked.derived.base if asked.derived else asked
        found = None if isinstance(measure.truth, str) else true_values_in(model, measure, rows)
        if found is None:
            continue
        truths[measure] = found
        undefined = ~np.isfinite(found)[:, None]
        if undefined.any():
            names = tuple(variable.name for variable in model.truth if variable.name in rows)
            breaches.append((undefined, names, f"{measure.name} must be finite"))
    return truths, breaches


def complete(
    model: Model, rows: dict[str, Array], measures: Sequence[Measure]
) -> tuple[Array, str, dict[Measure, Array]]:
    """Add to `rows` what follows from the stated values. Return which are possible, why not others, and true values."""
    breaches = fill(model, rows)
    settle(model, rows)
    breaches += rules.breaches(model, (*model.design, *truth_variables(model)), rows)
    truths, undefined = _true_values(model, rows, measures)
    breaches += undefined

    possible = np.ones(row_count(rows), bool)
    for broken, _, _ in breaches:
        possible &= ~broken.any(axis=1)
    reason = ""
    if breaches:
        _, reason = rules.describe(breaches[0], rows)
    return possible, reason, truths
