"""A model's totals, such as the number screened, as metrics. They belong to the study and to no method."""

from functools import cache, partial

import jax.numpy as jnp

from planner.base.values import Number, Values
from planner.compute.columns import Columns
from planner.contract import Measure, Model
from planner.engines.metrics import Metric, finite_mean, output
from planner.likelihood.procedures import Procedure

# This stands in the place of a method's name.
STUDY = "study"


def amount(model: Model, name: str, v: Values, price: Number = 1.0) -> Number:
    """How much of a design variable or a total one study uses, or what that costs at a price or one for each entry."""
    totals = {total.name: total.value for total in model.totals}
    used = totals[name](v) if name in totals else v[name]
    return jnp.sum(used * price) if jnp.ndim(price) else jnp.sum(used) * price


def _of_outcome(model: Model, names: tuple[str, ...], row: Columns, settings: Columns) -> dict[str, Number]:
    return {name: amount(model, name, Values(row)) for name in names}


@cache
def _mean_of(name: str) -> Metric:
    return finite_mean(name, "its mean over repeated studies", name, partial(output, name))


def means_of(model: Model, names: list[str], measure: Measure, alpha: float) -> dict[Procedure, list[Metric]]:
    """A procedure whose outputs are some totals, with the mean of each. Without names there is none."""
    procedure = Procedure(STUDY, measure, _of_outcome, (model, tuple(names)), {"alpha": alpha}, tuple(names), 1)
    return {procedure: [_mean_of(name) for name in names]} if names else {}
