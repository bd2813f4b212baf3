"""An estimator's declared bias and variance, in place of a sum over outcomes."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number, Values
from planner.compute import effort, runtime
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, row_count, take
from planner.contract import Method, Model
from planner.engines.metrics import METRICS
from planner.engines.sources import source_of
from planner.engines.terms import TOTAL, Error, Job, Sums, Term
from planner.likelihood.procedures import Procedure

FROM_MOMENTS = ("bias", "variance", "mse", "undefined")
_MANY_COUNTS = 4
_ROWS_AT_ONCE = 4096
_FEWER_IF_WIDE = 16
# The moments of a model with many counts are a sum over one of them, which took this much in `double-sampling`.
_EFFORT_OF_A_ROW = 0.05
# A formula that is itself a sum over a first stage is slow, and every row of a batch takes as long as its slowest. So a
# search's rows go one at a time, and only a large grid's go in batches.
_MANY_SLOW_ROWS = 4096
_SLOW_ROWS_AT_ONCE = 32


def has_many_counts(model: Model) -> bool:
    """Whether a study of ordinary size has millions of outcomes."""
    return sum(1 + count.is_wide for count in model.counts) >= _MANY_COUNTS


def rows_at_once(model: Model) -> int:
    """The batch for a model's formulas. One that sums over a wide count is too slow to run on much padding."""
    return _ROWS_AT_ONCE // (_FEWER_IF_WIDE if any(count.is_wide for count in model.counts) else 1)


def _moments(method: Method, row: Columns) -> dict[str, Number]:
    assert method.moments
    bias, variance = (jnp.asarray(value, float) for value in method.moments(Values(row)))
    undefined = jnp.asarray(method.undefined(Values(row)) if method.undefined else 0, float)
    return {"bias": bias, "variance": variance, "mse": variance + bias**2, "undefined": undefined}


def declared(model: Model, method: Method, cells: Columns) -> dict[str, Array]:
    """Each of `FROM_MOMENTS` in each cell."""
    if has_many_counts(model):
        effort.spend(_EFFORT_OF_A_ROW * row_count(cells))
    if not source_of(model).has_nested_sums:
        return dict(over_rows(_moments, (method,), dict(cells), batch=rows_at_once(model)))
    length = row_count(cells)
    batch = _SLOW_ROWS_AT_ONCE if length >= _MANY_SLOW_ROWS else 1

    def of_part(rows: Array) -> dict[str, Array]:
        return dict(over_rows(_moments, (method,), take(cells, rows), batch=batch, quick=False))

    # Such a kernel uses one core, so two halves run side by side.
    parts = list(runtime.overlapped(of_part, np.array_split(np.arange(length), min(length, 2))))
    return {name: np.concatenate([part[name] for part in parts]) for name in FROM_MOMENTS}


def is_by_entry(model: Model) -> bool:
    """Whether a model's counts are lists with a design for each entry, which only its moments can sum."""
    return any(variable.by_entry for variable in model.design)


def will_do(model: Model, procedure: Procedure, terms: Iterable[Term]) -> bool:
    """Whether some terms are to be answered so. With fewer counts the sum is quick, and checks the declaration."""
    method = procedure.method
    known = {TOTAL, *(term for name in FROM_MOMENTS for term in METRICS[name].terms)}
    is_declared = bool(method and method.moments and not method.limits)
    has_many = has_many_counts(model) or is_by_entry(model)
    return is_declared and has_many and known >= set(terms)


def sums_of(model: Model, job: Job, cells: Columns) -> Sums:
    """The sums that the outcomes would give."""
    assert job.procedure.method
    found = declared(model, job.procedure.method, cells)
    defined = 1 - found["undefined"]
    powers = (defined, defined * found["bias"], defined * found["mse"])
    others = {TOTAL.name: np.ones(row_count(cells)), "estimated": defined, "undefined": found["undefined"]}
    return {term.name: powers[term.power] if isinstance(term, Error) else others[term.name] for term in job.terms}
