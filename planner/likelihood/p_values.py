"""The p-value that goes with an interval: the least alpha at which the interval excludes a value.

It is therefore under alpha exactly when the interval at that alpha excludes the value. A constructed interval spans
any gap among the values that its test accepts, so its test's own p-value is given unless the value lies in such a gap.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from scipy.special import ndtr, ndtri

from planner.base.formats import show
from planner.base.values import Number, Values
from planner.compute.batching import over_rows
from planner.compute.columns import Columns
from planner.contract import Measure, Method, Model
from planner.likelihood.inversion import MEASURE, MODEL
from planner.likelihood.procedures import Procedure, with_each

# The least p-value that is sought from limits in closed form, and from those that are roots of an equation.
_LEAST_IF_CLOSED = 1e-300
_LEAST = 1e-12
# An interval that holds a value at this deviate holds it at every level, for all that a p-value can show.
_LEAST_DEVIATE = 1e-9
_TOLERANCE = 1e-11


class Test(NamedTuple):
    """A signed normal deviate, its two-sided p-value, whether that is only an upper bound, and any remark on it."""

    statistic: float
    p_value: float
    is_bound: bool = False
    remark: str = ""


def _two_sided(deviate: float) -> float:
    return float(2 * ndtr(-abs(deviate)))


def _deviate_of(alpha: float) -> float:
    return float(-ndtri(alpha / 2))


def _declared(model: Model, measure: Measure, method: Method, row: Columns, value: Number) -> Number:
    assert method.inverts
    return jnp.asarray(method.inverts(Values({**row, MODEL: model, MEASURE: measure}), value), float)


def _from_limits(procedure: Procedure, study: Columns, value: float) -> Test:
    """The test, from a search for the level at which a limit meets the value."""
    # This module is slow to import, and a method that declares its test has no need of it.
    from scipy.optimize import brentq

    procedure = replace(procedure, outputs=("lower", "upper"))
    sides = []

    def clearance(deviate: float) -> float:
        """A bounded number that is positive where the interval at a deviate excludes the value."""
        (table,) = with_each(procedure, study, [{"alpha": _two_sided(deviate)}])
        above = float(table["lower"][0]) - value
        below = value - float(table["upper"][0])
        if not (above > 0 or below > 0):
            # A limit at the value itself does not exclude it, and nor does an undefined one.
            return -1.0 if math.isnan(above) else min(math.atan(max(above, below)), -_LEAST_IF_CLOSED)
        sides.append(1 if above > 0 else -1)
        return math.atan(max(above, below))

    # The search starts at the user's own level, so the p-value agrees with that interval even if limits waver.
    start = _deviate_of(procedure.settings["alpha"])
    if clearance(start) > 0:
        least = _LEAST_IF_CLOSED if procedure.work == 1 else _LEAST
        low = start
        high = max(_deviate_of(least), start)
        if clearance(high) > 0:
            return Test(sides[0] * high, _two_sided(high), is_bound=True)
    else:
        low = _LEAST_DEVIATE
        high = start
        if clearance(low) <= 0:
            return Test(0.0, 1.0)
    deviate = float(brentq(clearance, low, high, xtol=_TOLERANCE, disp=False))
    return Test(sides[0] * deviate, _two_sided(deviate))


def _of_construction(procedure: Procedure, study: Columns, value: float, deviate: float) -> Test:
    """A constructed interval's own test, unless that rejects a value which the interval holds."""
    (table,) = with_each(procedure, study, [{}])
    is_held = table["lower"][0] <= value <= table["upper"][0]
    if not (is_held and _two_sided(deviate) < procedure.settings["alpha"]):
        return Test(deviate, _two_sided(deviate))
    remark = (
        f"The test of this value alone has a p-value of {show(_two_sided(deviate), 3)}. But it accepts a value that is "
        "further from the estimate, so the interval holds both, and the p-value shown agrees with the interval."
    )
    return _from_limits(procedure, study, value)._replace(remark=remark)


def test_of(model: Model, procedure: Procedure, study: Columns, value: float) -> Test:
    """The test of a value that a frequentist interval inverts. The interval must be defined for the study."""
    measure = procedure.measure
    method = procedure.method
    assert method
    is_inside = measure.range.low < value < measure.range.high
    if method.construction and method.construction.deviate and is_inside:
        deviate = float(method.construction.deviate(Values(study), float(value))[0])
        if math.isfinite(deviate):
            return _of_construction(procedure, study, value, deviate)
    if method.inverts and is_inside:
        deviate = float(over_rows(_declared, (model, measure, method), dict(study), float(value), batch=1)[0])
        if math.isfinite(deviate):
            return Test(deviate, _two_sided(deviate))
    return _from_limits(procedure, study, value)
