"""A method made ready to run, and the table of its results over many outcomes."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from planner import runtime
from planner.contract import Measure, Method, Model
from planner.intervals import normal_point
from planner.inversion import MEASURE, MODEL
from planner.numerics.batching import Array, Columns, bucket, distinct, over_rows, row_count, take
from planner.values import Number, Values

if TYPE_CHECKING:
    from planner.bayes.methods import Bayes

# The column that holds the true value, for a method that says directly whether it covers it.
TRUE_VALUE = "(true value)"

_BATCH_WORK = 2**18
_STRIDE_WORK = 2**25
_LARGEST_STRIDE = 2**22
_STAGED_BATCH, _SLOW_BATCH = 128, 4096
_WORTH_SHARING = 20
# A search for two limits runs the test about this many times.
_TESTS_IN_AN_INTERVAL = 14
# The normal tail underflows here, so no level can tell a larger deviate from this one.
_LARGEST_DEVIATE = 40.0


@dataclass(frozen=True, eq=False)
class Procedure:
    """A method bound to its model, measure, level and prior.

    `function(*fixed, row, settings)` returns the named `outputs` for one outcome. With a `stage`, its row is not
    the design and outcome but what the stage makes of them, and procedures with an equal stage share that work.
    """

    label: str
    measure: Measure
    function: Callable[..., Mapping[str, Number]]
    fixed: tuple[Hashable, ...]
    settings: Mapping[str, Any]
    outputs: tuple[str, ...]
    work: int
    method: Method | None = None
    stage: Callable[[Columns], Any] | None = None
    bayes: "Bayes | None" = None
    needs_truth: bool = False


def _apply(model: Model, measure: Measure, method: Method, row: Columns, settings: Columns) -> dict[str, Number]:
    v = Values({**row, MODEL: model, MEASURE: measure})
    results = {}
    if method.estimate:
        results["estimate"] = method.estimate(v)
    if method.limits:
        lower, upper = method.limits(v, settings["alpha"])
        undefined = jnp.isnan(lower) | jnp.isnan(upper)
        for name, limit in (("lower", lower), ("upper", upper)):
            results[name] = jnp.where(undefined, jnp.nan, jnp.clip(limit, measure.range.low, measure.range.high))
    if method.test:
        results["statistic"], results["p_value"] = method.test(v)
    return {name: jnp.asarray(value, float) for name, value in results.items()}


def _apply_side(model: Model, measure: Measure, method: Method, row: Columns, settings: Columns) -> dict[str, Number]:
    """Stand-in limits that fall on the same side of the true value as the real ones."""
    assert method.side
    side = method.side(Values({**row, MODEL: model, MEASURE: measure}), row[TRUE_VALUE], settings["alpha"])
    limit = jnp.where(side == 0, row[TRUE_VALUE], side * jnp.inf)
    return {"lower": limit, "upper": limit}


def _apply_test(model: Model, measure: Measure, method: Method, row: Columns, settings: Columns) -> dict[str, Number]:
    """Finite stand-in limits that fall on the same side of a value as the real ones, from the test at that value."""
    v, alpha = Values({**row, MODEL: model, MEASURE: measure}), settings["alpha"]
    value = settings["value"] if "value" in settings else row[TRUE_VALUE]
    critical = normal_point(alpha)
    if method.inverts:
        deviate = jnp.clip(method.inverts(v, value), -_LARGEST_DEVIATE, _LARGEST_DEVIATE)
    else:
        assert method.side
        deviate = 2 * critical * method.side(v, value, alpha)
    unit = 1 + jnp.abs(value)
    return {"lower": value + unit * (deviate - critical), "upper": value + unit * (deviate + critical)}


def frequentist(model: Model, measure: Measure, method: Method, alpha: float) -> Procedure:
    """The procedure for a declared method."""
    roles = [
        *(["estimate"] if method.estimate else []),
        *(["lower", "upper"] if method.limits else []),
        *(["statistic", "p_value"] if method.test else []),
    ]
    fixed = (model, measure, method)
    return Procedure(method.name, measure, _apply, fixed, {"alpha": alpha}, tuple(roles), method.work, method)


def by_side(procedure: Procedure) -> Procedure:
    """The form of an interval that is good for coverage only, and needs no limits."""
    return replace(procedure, function=_apply_side, outputs=("lower", "upper"), needs_truth=True)


def by_test(procedure: Procedure, value: float | None = None) -> Procedure:
    """The form of an interval that says only on which side of a value it lies: by default, of the true value.

    It is the procedure itself where its method declares no test, or the value is not inside the measure's range.
    """
    method, allowed = procedure.method, procedure.measure.range
    if not method or not (method.inverts or method.side) or procedure.measure.reciprocal:
        return procedure
    if value is not None and not allowed.low < value < allowed.high:
        return procedure
    return replace(
        procedure,
        function=_apply_test,
        settings={**procedure.settings, **({} if value is None else {"value": value})},
        outputs=("lower", "upper"),
        work=max(1, procedure.work // _TESTS_IN_AN_INTERVAL),
        needs_truth=value is None,
    )


def known_names(model: Model, columns: Columns) -> list[str]:
    """The columns that a method may read: all but the unknown parameters, under any of their names."""
    hidden = {*model.priors, *(alternative.variable.name for alternative in model.alternatives)}
    return [name for name in columns if name not in hidden]


def tabulate(procedures: Sequence[Procedure], rows: Columns, *, repeats: bool = False) -> list[dict[str, Array]]:
    """Each procedure's outputs at each row of design and outcome. With `repeats`, equal rows are computed once."""
    entries = max(column[0].size for column in rows.values())
    unique, which = rows, None
    if repeats and entries == 1 and any(procedure.work >= _WORTH_SHARING for procedure in procedures):
        first, which = distinct(list(rows.values()), row_count(rows))
        unique = take(rows, first)
    length, tables = row_count(unique), []
    stride = max(64, min(_LARGEST_STRIDE, _STRIDE_WORK // (entries * max([1, *(p.work for p in procedures)]))))
    for start in range(0, length, stride):
        runtime.report("", start / length)
        part = take(unique, slice(start, start + stride))
        staged = {stage: stage(part) for stage in {procedure.stage for procedure in procedures} if stage}
        tables.append([_run(p, staged[p.stage] if p.stage else part, entries) for p in procedures])
    joined = tables[0] if len(tables) == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *tables)
    return [table if which is None else take(table, which) for table in joined]


def with_each(procedure: Procedure, rows: Columns, settings: Sequence[Mapping[str, Any]]) -> list[dict[str, Array]]:
    """A procedure's outputs under each of several changes to its settings. Its stage is run once."""
    staged, entries = (
        procedure.stage(rows) if procedure.stage else rows,
        max(column[0].size for column in rows.values()),
    )
    return [_run(replace(procedure, settings={**procedure.settings, **each}), staged, entries) for each in settings]


def _run(procedure: Procedure, rows: Any, entries: int) -> dict[str, Array]:
    if procedure.stage:
        batch, settings = _STAGED_BATCH, {name: x for name, x in procedure.settings.items() if name != "priors"}
    else:
        batch, settings = max(1, _BATCH_WORK // bucket(procedure.work * entries, 8)), dict(procedure.settings)
        # A slow method gains nothing from a longer batch, and loses by the rows that pad the last one.
        batch = min(batch, _SLOW_BATCH) if procedure.work >= _WORTH_SHARING else batch
    results = over_rows(procedure.function, procedure.fixed, rows, settings, batch=batch)
    return {name: results[name] for name in procedure.outputs}
