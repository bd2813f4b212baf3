"""A method made ready to run, and the table of its results over many outcomes."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from planner.base import progress
from planner.base.values import Array, Number, Values
from planner.compute import batching, effort, kernels
from planner.compute.batching import Batches
from planner.compute.columns import Columns, bucket, row_count, take
from planner.compute.kernels import Fixed, Function
from planner.contract import Formula, Measure, Method, Model, SharedPosterior
from planner.likelihood.constructed import BuiltLimits, BuiltSides, read_limits
from planner.likelihood.fitting import Fitted
from planner.likelihood.inversion import MEASURE, MODEL
from planner.likelihood.solved import Solved, solved_part
from planner.numerics.special import normal_point

# The column that holds the true value, for a method that says directly whether it covers it.
TRUE_VALUE = "(true value)"

# Work is in the unit of `Method.work`. A batch takes a few milliseconds, and progress is reported after each stretch.
_WORK_IN_A_BATCH = 2**18
_LONGEST_SLOW_BATCH = 4096
_WORK_IN_A_STRETCH = 2**24
_SHORTEST_STRETCH = 64
# NumPy needs longer arrays than that to repay each of its calls.
_SHORTEST_STRETCH_ON_THE_HOST = 1024
# The cheapest methods all count as this much work, and so have batches of one length.
_LEAST_WORK = 8
# The host waits for the solutions of each stretch, and one core is idle while the other ends its last batch.
_SHORTEST_STRETCH_IF_SOLVED = 2048
_SMALLEST_TABLE = 2**16
# Past this work, running a method on the outcomes that only pad a tile costs more than listing the others.
_QUICK_WORK = 15
# A search for two limits runs the test about this many times.
_TESTS_IN_AN_INTERVAL = 14
# The normal tail underflows here, so no level can tell a larger deviate from this one.
_LARGEST_DEVIATE = 40.0


class Posterior(Protocol):
    """What a Bayesian procedure comes from. `bayes.methods.Bayes` is one, and describes each member."""

    @property
    def priors(self) -> Mapping[str, Any]: ...

    @property
    def shared(self) -> SharedPosterior | None: ...

    @property
    def remark(self) -> str: ...

    @property
    def failure(self) -> str: ...

    def procedure(self, name: str, label: str = "", **more: float) -> "Procedure": ...


@dataclass(frozen=True, eq=False)
class Procedure:
    """A method bound to its model, measure, level and prior.

    `function(*fixed, row, settings)` returns the named `outputs` for one outcome. With a `stage`, its row is not
    the design and outcome but what the stage makes of them, and procedures with an equal stage share that work.
    Where limits are `built` on the host, the row has those as well. Its loops are taken to make a turn for each unit
    of its `work`, one after another, unless it gives a lower number of `turns`.
    """

    label: str
    measure: Measure
    function: Callable[..., Mapping[str, Number]]
    fixed: tuple[Hashable, ...]
    settings: Mapping[str, Any]
    outputs: tuple[str, ...]
    work: int
    method: Method | None = None
    stage: Callable[[Columns], Batches] | None = None
    bayes: Posterior | None = None
    needs_truth: bool = False
    built: BuiltLimits | BuiltSides | None = None
    turns: int | None = None

    @property
    def priors(self) -> Mapping[str, Any]:
        """The priors that it uses, if any."""
        if self.bayes:
            return self.bayes.priors
        return self.built.priors if isinstance(self.built, BuiltLimits) else {}

    @property
    def solved(self) -> Solved | None:
        """The function that it runs, if the solutions that this reads are to be added to its rows first."""
        return solved_part(self.method)

    @property
    def is_quick(self) -> bool:
        """Whether it costs so little that it can be run wherever it is summed."""
        return self.work <= _QUICK_WORK and not (self.stage or self.built)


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


def _formula(formula: Formula, model: Model, measure: Measure, row: Columns) -> Number:
    return jnp.asarray(formula(Values({**row, MODEL: model, MEASURE: measure})), float)


def formula_at(formula: Formula, model: Model, measure: Measure, rows: Columns, batch: int) -> Array:
    """A method's variance, or the condition of one of its notes, in each row. It may read the model's likelihood."""
    rows = formula.solve(rows) if isinstance(formula, Solved) else rows
    return np.asarray(batching.over_rows(_formula, (formula, model, measure), dict(rows), batch=batch))


def _apply_side(model: Model, measure: Measure, method: Method, row: Columns, settings: Columns) -> dict[str, Number]:
    """Stand-in limits that fall on the same side of the true value as the real ones."""
    assert method.side
    side = method.side(Values({**row, MODEL: model, MEASURE: measure}), row[TRUE_VALUE], settings["alpha"])
    limit = jnp.where(side == 0, row[TRUE_VALUE], side * jnp.inf)
    return {"lower": limit, "upper": limit}


def _apply_test(model: Model, measure: Measure, method: Method, row: Columns, settings: Columns) -> dict[str, Number]:
    """Finite stand-in limits that fall on the same side of a value as the real ones, from the test at that value."""
    v = Values({**row, MODEL: model, MEASURE: measure})
    alpha = settings["alpha"]
    value = settings["value"] if "value" in settings else row[TRUE_VALUE]
    critical = normal_point(alpha)
    if method.inverts:
        deviate = jnp.clip(method.inverts(v, value), -_LARGEST_DEVIATE, _LARGEST_DEVIATE)
    else:
        assert method.side
        # Any deviate past the critical one puts both limits on that side.
        deviate = 2 * critical * jnp.asarray(method.side(v, value, alpha))
    # The limits move in a unit that rounding cannot lose beside the value.
    unit = 1 + jnp.abs(value)
    return {"lower": value + unit * (deviate - critical), "upper": value + unit * (deviate + critical)}


def frequentist(
    model: Model, measure: Measure, method: Method, alpha: float, priors: Mapping[str, Any] | None = None
) -> Procedure:
    """The procedure for a declared method. The `priors` are for a construction that reads them."""
    if method.construction:
        read = priors if priors and method.construction.reads_prior else {}
        built = BuiltLimits(method.construction, measure.range, read)
        limits = ("lower", "upper")
        return Procedure(
            method.name, measure, read_limits, (), {"alpha": alpha}, limits, method.work, method, built=built
        )
    roles = []
    if method.estimate:
        roles.append("estimate")
    if method.limits:
        roles += ["lower", "upper"]
    if method.test:
        roles += ["statistic", "p_value"]
    fixed = (model, measure, method)
    return Procedure(method.name, measure, _apply, fixed, {"alpha": alpha}, tuple(roles), method.work, method)


def _apply_as_at_first(
    model: Model, measure: Measure, method: Method, row: Columns, settings: Columns
) -> dict[str, Number]:
    assert method.newly_defined
    had_none = method.newly_defined(Values(row))
    results = _apply(model, measure, method, row, settings)
    return {name: jnp.where(had_none, jnp.nan, value) for name, value in results.items()}


def as_in_first_edition(model: Model, procedure: Procedure) -> Procedure:
    """A procedure with no result wherever its method had none in its model's first edition."""
    if not (procedure.method and procedure.method.newly_defined):
        return procedure
    # Its test would give results that the limits do not.
    method = replace(procedure.method, inverts=None, side=None)
    return replace(procedure, function=_apply_as_at_first, fixed=(model, procedure.measure, method), method=method)


def by_side(procedure: Procedure) -> Procedure:
    """The form of an interval that is good for coverage only, and needs no limits."""
    return replace(procedure, function=_apply_side, outputs=("lower", "upper"), needs_truth=True)


def by_test(procedure: Procedure, value: float | None = None) -> Procedure:
    """The form of an interval that says only on which side of a value it lies: by default, of the true value.

    It is the procedure itself where its method declares no test, or the value is not inside the measure's range.
    """
    method = procedure.method
    allowed = procedure.measure.range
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


def by_clearing(procedure: Procedure, above: float | None, below: float | None) -> Procedure:
    """The form of a constructed interval that says only whether it lies strictly above one value and below another.

    It is the procedure itself where there is no such form, or a value is not inside the measure's range.
    """
    construction = procedure.method and procedure.method.construction
    allowed = procedure.measure.range
    is_inside = all(value is None or allowed.low < value < allowed.high for value in (above, below))
    if not (construction and construction.clears and is_inside):
        return procedure
    return replace(procedure, built=BuiltSides(construction, above, below), work=construction.work_to_clear)


def known_names(model: Model, columns: Columns) -> list[str]:
    """The columns that a method may read: all but the unknown parameters, under any of their names."""
    hidden = {*model.priors, *(alternative.variable.name for alternative in model.alternatives)}
    return [name for name in columns if name not in hidden]


def _true_value(measure: Measure, row: Columns, settings: Columns) -> dict[str, Number]:
    return {TRUE_VALUE: jnp.asarray(measure.true_value(Values(row)), float)}


def true_value_procedure(measure: Measure) -> Procedure:
    """A true value that depends on the outcome, as if it were a method's output."""
    return Procedure(TRUE_VALUE, measure, _true_value, (measure,), {}, (TRUE_VALUE,), 1)


def _with_true_value(measure: Measure, function: Function, fixed: Fixed, row: Columns, settings: Columns) -> Any:
    return function(*fixed, {**row, **_true_value(measure, row, settings)}, settings)


def finding_truth(procedure: Procedure) -> Procedure:
    """A procedure that needs the true value, made to work it out from its row."""
    fixed = (procedure.measure, procedure.function, procedure.fixed)
    return replace(procedure, function=_with_true_value, fixed=fixed, needs_truth=False)


def _entries(rows: Columns) -> int:
    return int(max(column[0].size for column in rows.values()))


def _start(procedure: Procedure, rows: Columns | Batches) -> Batches:
    """Start a procedure on some rows, or on what its stage made of them."""
    if isinstance(rows, Batches):
        # The priors have done their work, and without them one kernel serves every prior.
        settings = {name: value for name, value in procedure.settings.items() if name != "priors"}
        results = batching.start(procedure.function, procedure.fixed, rows, settings)
    elif procedure.built:
        effort.spend(effort.UNIT_OF_METHOD * procedure.work * row_count(rows))
        rows = procedure.built(rows, procedure.settings["alpha"])
        results = batching.start(procedure.function, procedure.fixed, rows, dict(procedure.settings))
    elif procedure.solved:
        rows = procedure.solved.solve(rows, procedure.settings["alpha"])
        results = batching.start(procedure.function, procedure.fixed, rows, dict(procedure.settings), light=True)
    else:
        work = bucket(procedure.work * _entries(rows), _LEAST_WORK)
        batch = max(1, _WORK_IN_A_BATCH // work)
        if not procedure.is_quick:
            # A card waits at each turn of a slow method's loops, so it takes more rows at once. Past this length a
            # batch gains nothing, and loses by the rows that pad the last one.
            batch = min(max(1, kernels.batch_factor() * _WORK_IN_A_BATCH // work), _LONGEST_SLOW_BATCH)
        light = isinstance(procedure.method, Fitted)
        results = batching.start(
            procedure.function, procedure.fixed, dict(rows), dict(procedure.settings), batch=batch, light=light
        )
    return results.pick(lambda found: {name: found[name] for name in procedure.outputs})


def _start_all(procedures: Sequence[Procedure], rows: Columns) -> list[list[Batches]]:
    """For each procedure, its outputs on each stretch of the rows. A stage's results are held for one stretch only."""
    length = row_count(rows)
    work = _entries(rows) * max([1, *(procedure.work for procedure in procedures)])
    shortest = _SHORTEST_STRETCH_ON_THE_HOST if any(procedure.built for procedure in procedures) else _SHORTEST_STRETCH
    if any(procedure.solved for procedure in procedures):
        shortest = _SHORTEST_STRETCH_IF_SOLVED
    stretch = bucket(max(kernels.batch_factor() * _WORK_IN_A_STRETCH // work, shortest))
    tables: list[list[Batches]] = [[] for _ in procedures]
    for first in range(0, length, stretch):
        progress.report("", first / length)
        part = take(rows, slice(first, first + stretch))
        staged = {stage: stage(part) for stage in {procedure.stage for procedure in procedures} if stage}
        for procedure, table in zip(procedures, tables, strict=True):
            table.append(_start(procedure, staged[procedure.stage] if procedure.stage else part))
    return tables


def tabulate(procedures: Sequence[Procedure], rows: Columns) -> list[dict[str, Array]]:
    """Each procedure's outputs at each row of design and outcome."""
    tables = batching.fetch(_start_all(procedures, rows))
    return [
        {name: np.concatenate([part[name] for part in parts]) for name in procedure.outputs}
        for procedure, parts in zip(procedures, tables, strict=True)
    ]


def tabulate_on_device(procedures: Sequence[Procedure], rows: Columns, growth: int) -> list[dict[str, jax.Array]]:
    """`tabulate`, with the tables left on the device. They are padded to a length that grows in steps of a factor."""
    return [batching.hold(parts, _SMALLEST_TABLE, growth) for parts in _start_all(procedures, rows)]


def with_each(procedure: Procedure, rows: Columns, settings: Sequence[Mapping[str, Any]]) -> list[dict[str, Array]]:
    """A procedure's outputs under each of several changes to its settings. Its stage is run once."""
    staged = procedure.stage(rows) if procedure.stage else rows
    changed = [replace(procedure, settings={**procedure.settings, **each}) for each in settings]
    return list(batching.fetch([_start(each, staged) for each in changed]))
