"""How methods behave over repeated studies, for a whole grid of designs and truths."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from planner.base import checks, progress, size_limits
from planner.base.errors import unknown
from planner.base.formats import show
from planner.base.remarks import Remark, background
from planner.base.values import Array
from planner.bayes.priors import is_stated
from planner.compute import payoff, runtime
from planner.contract import Measure, Method, Model, Range
from planner.engines.claims import Claim
from planner.engines.metrics import Metric
from planner.engines.simulation.drawing import Simulation
from planner.grids.checkpoint import NotResumableError
from planner.grids.placement import HERE, Placement, read_placement
from planner.grids.sizing import size_up
from planner.grids.task import Done, Key, Task
from planner.inputs import selection
from planner.inputs.grid import Grid
from planner.inputs.level import USUAL_LEVEL, doubts_about_level, settle_level
from planner.inputs.truth import Truth
from planner.likelihood.procedures import Procedure
from planner.results.calling import public_call
from planner.results.evaluation import Evaluation, MetricTable
from planner.results.packing import Held
from planner.verbs import over_ranges
from planner.verbs.evaluate_request import EDITION, Request, read_request
from planner.verbs.forecast import warn_if_long
from planner.verbs.recording import recorded_inputs

if TYPE_CHECKING:
    import xarray as xr

ENGINES = ("auto", "exact", "simulate")

# A method that the user did not name is left out past this work, which is about half a minute on two cores.
_UNASKED_WORK = 2e9
# A method that takes no more work than this for an outcome is never left out.
_WORK_OF_A_QUICK_METHOD = 20
# The progress bar gives the grid this share, where ranges are still to be searched after it.
_SHARE_BEFORE_RANGES = 0.4
_OF_AN_EARLIER_EDITION = (
    "This checkpoint was begun by an earlier version, and goes on with that version's methods and default priors."
)


def evaluate(
    model: str | Model,
    design: Mapping[str, Any],
    truth: Mapping[str, Any],
    *,
    measure: str | Sequence[str] | None = None,
    methods: Sequence[str | Method] | None = None,
    level: float = USUAL_LEVEL,
    alpha: float | None = None,
    sides: int | None = None,
    prior: Mapping[str, Any] | None = None,
    metrics: Sequence[str] | None = None,
    above: float | None = None,
    below: float | None = None,
    engine: str = "auto",
    replicates: int = 10_000,
    seed: int = 0,
    device: str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    workers: int | None = None,
) -> Evaluation:
    """Find the bias, MSE, coverage and width of methods over repeated studies, for every design under every truth.

    Each metric comes from a sum over the outcomes that a study could have:

        Σ P(outcome | design, truth)·f(outcome).

    For coverage, f is 1 if the outcome's interval holds the true value, and else 0. The exact engine sums all but
    1e-12 of the probability, and the simulating one averages f over random studies. The page on evaluating a design
    defines each metric, and the page on large grids describes checkpoints and clusters.

    Args:
        model: a name from `planner models`, or your own declaration.
        design: for each design variable, a value, a list, or a range such as {"from": 50, "to": 200, "step": 50}.
        truth: the same for each parameter. A distribution, such as {"beta": [2, 8]}, or a `pilot` is averaged over.
            With {"between": [0.05, 0.3]} each metric is its worst value anywhere in that range.
        measure: what is estimated: a name, a list, or "all". By default it is the model's first measure.
        methods: the estimators, intervals and tests to compare, or ["all"]. If you name none, those that would be slow
            on a large grid are left out, with a note.
        level: the level of the intervals. Tests reject at 1 − level.
        alpha: the significance level, in place of `level`.
        sides: whether `alpha` is that of a test with 1 side or, by default, 2. With 1 the level is 1 − 2·alpha.
        prior: the priors of the Bayesian methods, and of a pilot's posterior.
        metrics: the metrics to compute, such as ["coverage", "width"]. By default each method gets the usual ones.
            "power" is how often the interval excludes the measure's null on the side where the truth lies. The name
            of one of the model's totals, such as "screened", gives its mean.
        above: a threshold for power, in place of the null: the interval must lie strictly above it.
        below: likewise. With both, power is that of showing equivalence.
        engine: "exact", "simulate", or "auto", which is exact wherever the outcomes can be listed, unless a study
            has four or more counts and their sum would take long.
        replicates: how many studies a simulation draws for each design and truth.
        seed: the seed of a simulation.
        device: "cpu", "gpu", or "auto", which takes a GPU for large jobs if there is one.
        checkpoint: a folder in which finished work is kept, so that the same call resumes after an interruption.
        scheduler: the address, or a `Client`, of a running Dask cluster that is to do the work.
        workers: how many local Dask workers to start, in place of a `scheduler`.

    Returns:
        Each metric and its error, by design, truth, measure and method. Print it, or use `to_dataframe`, `to_xarray`
        or `plot`. Impossible combinations of design and truth are left out and counted.

    Raises:
        InputError: if an argument is not valid, if the grid is too large or a range too large to prove anything of, or
            if the checkpoint is from other inputs.

    Examples:
        With about three cases expected, Wald's 95% interval holds the true prevalence in only 79% of studies.

        >>> import planner
        >>> result = planner.evaluate("binomial", {"n": 592}, {"p": 0.005}, methods=["wald"], metrics=["coverage"])
        >>> result.to_dataframe()["value"].round(3).tolist()
        [0.792]
    """
    request = Request(
        model=model,
        design=design,
        truth=truth,
        measure=measure,
        methods=methods,
        level=settle_level(level, alpha, sides),
        prior=prior,
        metrics=metrics,
        engine=engine,
        replicates=replicates,
        seed=seed,
        device=device,
        alpha=alpha,
        sides=sides,
        above=above,
        below=below,
    )
    where = {"checkpoint": checkpoint, "scheduler": scheduler, "workers": workers}
    with public_call(device) as machine:
        try:
            return _evaluated(request, machine, where, EDITION)
        except NotResumableError:
            for edition in range(EDITION - 1, 0, -1):
                with suppress(NotResumableError):
                    result = _evaluated(request, machine, where, edition)
                    result.notes.append(_OF_AN_EARLIER_EDITION)
                    return result
            raise


def _evaluated(request: Request, machine: Mapping[str, Any], where: Mapping[str, Any], edition: int) -> Evaluation:
    """The answer to a request. `where` has the arguments of `read_placement` that the user gives."""
    grid, wanted, claims, notes = read_request(request, edition=edition)
    simulation = read_simulation(request.replicates, request.seed)
    check_engine(request.engine)
    record = {"inputs": recorded_inputs(request, grid.model), **machine, "seed": simulation.seed}
    placement = read_placement(**where, rebuild=partial(_rebuild, request, grid.truth, edition))
    may_drop = list(wanted) if request.methods is None else []
    if selection.asks_for_all(request.methods):
        may_drop = [each for each in wanted if each.method and each.method.edition > 1]
    return evaluate_grid(
        grid,
        wanted,
        request.engine,
        simulation,
        record,
        claims=claims,
        may_drop=may_drop,
        placement=placement,
        must_prove=True,
        last_notes=[*notes, *doubts_about_level(request.level)],
    )


def _rebuild(
    request: Request,
    truth: Truth,
    edition: int,
    keys: Sequence[Key],
    simulation: Simulation | None,
    demand: payoff.Demand,
) -> Task:
    """The same task on another machine, which need not have a pilot's file. Dask pickles this and its arguments."""
    grid, wanted, claims, _ = read_request(request, truth, edition=edition)
    kept = {(measure, label) for measure, label, _ in keys}
    wanted = {p: listed for p, listed in wanted.items() if (p.measure.name, p.label) in kept}
    return Task(grid, wanted, simulation, claims, demand)


def evaluate_grid(
    grid: Grid,
    wanted: dict[Procedure, list[Metric]],
    engine: str,
    simulation: Simulation,
    record: Mapping[str, Any],
    *,
    claims: Mapping[Measure, Claim] | None = None,
    may_drop: Sequence[Procedure] = (),
    placement: Placement = HERE,
    must_prove: bool = False,
    is_comparison: bool = False,
    last_notes: Sequence[str | Remark] = (),
) -> Evaluation:
    """Some metrics of some procedures over a checked grid.

    The procedures in `may_drop` are left out if they would be slow. With `must_prove`, a range is refused if only its
    size stands in the way of a proof. The `last_notes` follow its own.
    """
    # A checkpoint is for a long run, and one that was begun with the exact engine must go on with it.
    sizing = size_up(grid, wanted, engine, simulation, patient=placement.checkpoint is not None)
    notes: list[str | Remark] = [*grid.truth.remarks, *sizing.notes, *_drop_slow(wanted, may_drop, sizing.tabulated)]
    task = Task(grid, wanted, None if sizing.exact else simulation, claims or {}, sizing.demand(list(wanted)))
    warn_if_long(grid.model, wanted, sizing.tabulated, "Fewer cells, methods or replicates would be quicker.")
    if must_prove:
        over_ranges.require_provable(task)
    with progress.stage("", 0, _SHARE_BEFORE_RANGES if grid.truth.ranges else 1):
        data = on_grid = _assemble(task, placement.run(task, sizing.pieces(list(wanted)), record))
    if grid.truth.ranges:
        with progress.stage("", _SHARE_BEFORE_RANGES, 1):
            data, about_ranges = over_ranges.worst_values(task, on_grid)
        # A comparison shows means, and says itself how far its least coverage is proven.
        if not is_comparison:
            notes += about_ranges
    notes += [background(_what_power_is(measure, claim)) for measure, claim in task.claims.items()]
    notes += [note for each in grid.measures for note in each.assumptions]
    notes += [f"{p.label}: {note.text}" for p in wanted if p.method for note in p.method.notes if note.when is None]
    notes += [f"{p.label}: {p.bayes.remark}" for p in wanted if p.bayes and p.bayes.remark]
    if grid.truth.nodes and any(data[m.name].isnull().all() for listed in wanted.values() for m in listed):
        notes.append("An average is left undefined where it rests on a few extreme truths, as it may be infinite.")
    how = {
        "level": 1 - next(iter(wanted)).settings["alpha"],
        "engine": "exact" if sizing.exact else "simulate",
        "replicates": None if sizing.exact else simulation.replicates,
    }
    record = {
        **record,
        **how,
        "device": runtime.device_used(),
        "impossible": sizing.impossible,
        "averaged": bool(grid.truth.nodes),
    }
    with_priors = [p.label for p in wanted if p.priors]
    with_own_priors = [p.label for p in wanted if p.priors and is_stated(p.priors)]
    described = {p.label: f"the {p.method.title} interval: {p.method.summary}" for p in wanted if p.priors and p.method}
    table = MetricTable(
        data,
        task.keys,
        on_grid,
        grid.truth.ranges,
        with_priors,
        with_own_priors,
        is_comparison,
        described=described,
        model=Held(grid.model),
    )
    return Evaluation(table, record, [*notes, *last_notes])


def _what_power_is(measure: Measure, claim: Claim) -> str:
    opening = f"Power is the probability that the interval for the {measure.name}"
    if claim.follows_truth:
        return f"{opening} excludes {show(claim.bound, 8)} on the truth's side, or on either if the truth is there."
    return f"{opening} lies {claim}."


def check_engine(engine: str) -> None:
    """Refuse a name that is not that of an engine."""
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)


def read_simulation(replicates: object, seed: object) -> Simulation:
    """Checked settings for the simulating engine."""
    count = checks.number("replicates", replicates, Range(2, whole=True))
    size_limits.require_within(count, size_limits.REPLICATES, "replicates", "Use fewer.")
    return Simulation(int(count), int(checks.number("seed", seed, Range(0, whole=True))))


def _drop_slow(wanted: dict[Procedure, list[Metric]], may_drop: Sequence[Procedure], outcomes: float) -> list[str]:
    """Remove those of some methods, but for the recommended ones, that would be slow on this grid, and say so."""
    slow = [p for p in may_drop if p.work > _WORK_OF_A_QUICK_METHOD and p.work * outcomes > _UNASKED_WORK]
    slow = [p for p in slow if p.label not in selection.recommended(p.measure)]
    if not slow or len(slow) == len(wanted):
        return []
    for procedure in slow:
        del wanted[procedure]
    names = ", ".join(dict.fromkeys(procedure.label for procedure in slow))
    return [f"Left out as slow on a grid this large, unless named in methods: {names}."]


def _assemble(task: Task, pieces: Iterable[Done]) -> "xr.Dataset":
    """The finished pieces as one data set, with a dimension for each axis, the measure and the method."""
    # It is slow to import, and a plan's answer does not need it.
    import xarray as xr

    grid = task.grid
    keys = task.keys
    measures, labels, metrics = (list(dict.fromkeys(names)) for names in zip(*keys, strict=True))
    shape = (grid.size, len(measures), len(labels))
    # Each metric has a value and an error.
    values = 2.0 * np.prod(shape) * len(metrics)
    size_limits.require_within(
        values, size_limits.RESULT_VALUES, "values in the result", "Use fewer cells, methods or metrics."
    )
    arrays = {metric + suffix: np.full(shape, np.nan) for metric in metrics for suffix in ("", "_error")}
    possible = np.zeros(grid.size, bool)
    for index, results in pieces:
        possible[index] = True
        for (measure, label, metric), found in zip(keys, results, strict=True):
            place = (index, measures.index(measure), labels.index(label))
            arrays[metric][place], arrays[f"{metric}_error"][place] = found
    axes = _coordinates(grid)
    sizes = [len(axis) for axis in axes.values()]
    variables = {
        name: ([*axes, "measure", "method"], array.reshape(*sizes, *shape[1:])) for name, array in arrays.items()
    }
    variables["possible"] = (list(axes), possible.reshape(sizes))
    return xr.Dataset(variables, {**axes, "measure": measures, "method": labels})


def _coordinates(grid: Grid) -> dict[str, Array]:
    """Each axis as it is shown: whole numbers as integers, and vectors and distributions as text."""
    whole = {v.name for v in (*grid.model.design, *grid.model.truth) if v.range.whole}
    axes = {}
    for name, axis in grid.axes.items():
        values = axis
        if name in whole:
            is_blank = np.isnan(axis)
            values = np.nan_to_num(axis).astype(np.int64)
            values = np.where(is_blank, np.array(None), values) if is_blank.any() else values
        axes[name] = np.array([str(row.tolist()) for row in values], object) if axis.ndim > 1 else values
    return axes | {name: np.array([label], object) for name, label in grid.truth.labels.items()}
