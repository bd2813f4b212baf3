"""An estimator's declared bias and variance, in place of a sum over outcomes."""

import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number, Values
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, row_count
from planner.contract import Method, Model
from planner.engines.metrics import METRICS
from planner.engines.terms import TOTAL, Error, Job, Sums

FROM_MOMENTS = ("bias", "variance", "mse", "undefined")
_ROWS_AT_ONCE = 4096
# A formula that is itself a sum over a first stage takes long enough that the rows which pad a batch would tell.
_SLOW_ROWS_AT_ONCE = 32


def _moments(method: Method, row: Columns) -> dict[str, Number]:
    assert method.moments
    bias, variance = (jnp.asarray(value, float) for value in method.moments(Values(row)))
    undefined = jnp.asarray(method.undefined(Values(row)) if method.undefined else 0, float)
    return {"bias": bias, "variance": variance, "mse": variance + bias**2, "undefined": undefined}


def declared(model: Model, method: Method, cells: Columns) -> dict[str, Array]:
    """Each of `FROM_MOMENTS` in each cell."""
    batch = _SLOW_ROWS_AT_ONCE if model.second_stage else _ROWS_AT_ONCE
    return dict(over_rows(_moments, (method,), dict(cells), batch=batch, quick=not model.second_stage))


def will_do(model: Model, job: Job) -> bool:
    """Whether a job is to be answered so. It is for a study of two stages, whose outcomes are too many to sum often."""
    method, terms = job.procedure.method, {TOTAL, *(term for name in FROM_MOMENTS for term in METRICS[name].terms)}
    return bool(
        model.second_stage
        and method
        and method.moments
        and not (method.limits or method.undefined)
        and terms >= set(job.terms)
    )


def sums_of(model: Model, job: Job, cells: Columns) -> Sums:
    """The sums that the outcomes would give."""
    assert job.procedure.method
    found, ones = declared(model, job.procedure.method, cells), np.ones(row_count(cells))
    powers = (ones, found["bias"], found["mse"])
    return {
        term.name: powers[term.power] if isinstance(term, Error) else found.get(term.name, ones) for term in job.terms
    }
