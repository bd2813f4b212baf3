"""The checks that need no sum over outcomes: an estimator's declared moments, and the width at the expected counts."""

import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array
from planner.compute.columns import Columns
from planner.contract import Model
from planner.engines import moments
from planner.engines.cells import expected_counts
from planner.engines.driver import Nodes
from planner.engines.sources import source_of
from planner.intervals import normal_point
from planner.likelihood.procedures import known_names, tabulate
from planner.planning.problem.checks import Check
from planner.planning.problem.requirements import PLUG_IN


def _plug_in_width(model: Model, check: Check, rows: Columns) -> Array:
    """The width of the interval at the expected counts. A set in two pieces is infinitely wide."""
    if source_of(model).is_adaptive:
        raise InputError(f"{PLUG_IN}: {model.name} stops or adapts, so it has no such formula. Use width.")
    if model.entries is None:
        known = {name: rows[name] for name in known_names(model, rows)}
        (table,) = tabulate([check.procedure], {**known, **expected_counts(model, rows)})
        return np.where(table["lower"] > table["upper"], np.inf, table["upper"] - table["lower"])
    # Clusters at their expected values show no spread between them, so textbooks use the known variance here.
    measure = check.procedure.measure
    estimator = next(method for method in measure.methods if method.name == measure.estimator)
    if not estimator.moments:
        raise InputError(f"{PLUG_IN}: {measure.name} in {model.name} has no such formula. Use width.")
    variance = moments.declared(model, estimator, rows)["variance"]
    return np.asarray(2 * float(normal_point(check.procedure.settings["alpha"])) * np.sqrt(variance))


def from_formula(model: Model, check: Check, nodes: Nodes) -> tuple[Array, Array]:
    """A check's value in each cell, and the error of any average over the truth."""
    name = check.requirement.name
    if name == PLUG_IN:
        columns = {name: _plug_in_width(model, check, nodes.columns)}
    else:
        assert check.procedure.method
        columns = moments.declared(model, check.procedure.method, nodes.columns)

    def averaged(part: int | None = None) -> Array:
        if name == "variance" and nodes.averaged:
            # Over a distribution of truths, the spread of the bias is part of the variance of the error.
            return np.asarray(nodes.average(columns["mse"], part) - nodes.average(columns["bias"], part) ** 2)
        return nodes.average(columns[name], part)

    value = averaged()
    if nodes.averaged and name in ("variance", "mse"):
        value = np.where(nodes.unsettled(columns["mse"]), np.nan, value)
    return value, nodes.averaging_error(averaged)
