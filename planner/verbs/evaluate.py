"""How methods behave over repeated studies, for a whole grid of designs and truths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from planner import limits, runtime
from planner.contract import Method, Model, Range
from planner.engines import driver
from planner.engines.metrics import METRICS, Metric, applies, cheapest_form, job_for, usual_metrics
from planner.engines.simulate import Simulation
from planner.errors import InputError, unknown
from planner.inputs import basics, selection
from planner.inputs.grid import Grid, read_design
from planner.inputs.priors import read_priors
from planner.inputs.truth import read_truth
from planner.numerics.batching import Array, distinct, row_count
from planner.procedures import Procedure, known_names
from planner.results.base import plain, show
from planner.results.evaluation import Evaluation

ENGINES = ("auto", "exact", "simulate")

# A method that the user did not name is left out past this work, which is about half a minute on two cores.
_UNASKED_WORK = 2e9


def evaluate(
    model: str | Model,
    design: Mapping[str, Any],
    truth: Mapping[str, Any],
    *,
    measure: str | Sequence[str] | None = None,
    methods: Sequence[str | Method] | None = None,
    level: float = 0.95,
    prior: Mapping[str, Any] | None = None,
    metrics: Sequence[str] | None = None,
    engine: str = "auto",
    replicates: int = 10_000,
    seed: int = 0,
    device: str = "auto",
) -> Evaluation:
    """Bias, MSE, coverage, width and more, in every cell of the product of `design` and `truth`.

    Each metric is a sum of P(outcome | design, truth)·f(outcome) over the outcomes: over all but 1e-12 of them
    with the exact engine, and over `replicates` draws with the simulating one. docs/evaluating.md defines each f.

    >>> import planner
    >>> result = planner.evaluate("binomial", {"n": 592}, {"p": 0.005}, methods=["wald"], metrics=["coverage"])
    >>> result.to_dataframe()["value"].round(3).tolist()
    [0.792]
    """
    inputs = dict(locals())
    with runtime.computing(device) as machine:
        found = basics.choose_model(model, design, truth)
        alpha, measures = basics.alpha_of(level), selection.choose_measures(found, measure)
        chosen = selection.choose_methods(found, measures, methods)
        procedures = selection.make_procedures(found, chosen, alpha, read_priors(found, prior))
        wanted = _choose_metrics(procedures, metrics)
        simulation = read_simulation(replicates, seed)
        if engine not in ENGINES:
            raise unknown("engine", engine, ENGINES)
        grid = Grid(found, read_design(found, design), read_truth(found, truth, prior), list(chosen))
        record = {"inputs": plain(inputs | {"model": found.name}), **machine, "seed": simulation.seed}
        return evaluate_grid(grid, wanted, engine, simulation, record, drop_slow=methods is None)


def evaluate_grid(
    grid: Grid,
    wanted: dict[Procedure, list[Metric]],
    engine: str,
    simulation: Simulation,
    record: Mapping[str, Any],
    *,
    drop_slow: bool = False,
) -> Evaluation:
    """Some metrics of some procedures over a checked grid."""
    survey = _survey(grid, list(wanted), engine, simulation)
    notes = survey.notes + (_drop_slow(wanted, survey.tabulated) if drop_slow else [])
    data = _run(grid, wanted, None if survey.exact else simulation)
    notes += [note.text for each in grid.measures for note in each.notes if note.when is None]
    notes += [f"{p.label}: {note.text}" for p in wanted if p.method for note in p.method.notes if note.when is None]
    notes += [f"{p.label}: {p.bayes.remark}" for p in wanted if p.bayes and p.bayes.remark]
    if grid.truth.nodes and any(data[m.name].isnull().all() for listed in wanted.values() for m in listed):
        notes.append("An average is left undefined where it rests on a few extreme truths, as it may be infinite.")
    how = {
        "engine": "exact" if survey.exact else "simulate",
        "replicates": None if survey.exact else simulation.replicates,
    }
    record = {**record, **how, "impossible": survey.impossible, "averaged": bool(grid.truth.nodes)}
    keys = [(p.measure.name, p.label, metric.name) for p, listed in wanted.items() for metric in listed]
    return Evaluation(data, keys, record, notes)


def read_simulation(replicates: object, seed: object) -> Simulation:
    """Checked settings for the simulating engine."""
    count = basics.number("replicates", replicates, Range(2, whole=True))
    limits.require_within(count, limits.REPLICATES, "replicates", "Use fewer.")
    return Simulation(int(count), int(basics.number("seed", seed, Range(0, whole=True))))


def _choose_metrics(procedures: Sequence[Procedure], metrics: object) -> dict[Procedure, list[Metric]]:
    if metrics is None:
        return {procedure: usual_metrics(procedure) for procedure in procedures}
    names = list(dict.fromkeys(selection.spelled("metrics", name) for name in selection.listed("metrics", metrics)))
    for name in names:
        if name not in METRICS:
            raise unknown("metrics", name, METRICS)
    wanted = {p: [METRICS[name] for name in names if applies(METRICS[name], p)] for p in procedures}
    if not any(wanted.values()):
        offered = dict.fromkeys(metric.name for procedure in procedures for metric in usual_metrics(procedure))
        labels = ", ".join(dict.fromkeys(procedure.label for procedure in procedures))
        raise InputError(f"metrics: {', '.join(names)} cannot be had from {labels}. Choose from: {', '.join(offered)}.")
    return {procedure: listed for procedure, listed in wanted.items() if listed}


@dataclass(frozen=True)
class _Survey:
    """What a first pass over the grid finds: the engine, and about how many outcomes each method must be run on."""

    exact: bool
    tabulated: float
    impossible: int
    notes: list[str]


def _survey(grid: Grid, procedures: Sequence[Procedure], engine: str, simulation: Simulation) -> _Survey:
    model, reason, cut = grid.model, "", 0.0
    cells, largest, listed, shared, drawn = 0, 0.0, 0.0, 0.0, 0.0
    for index, chunk in grid.chunks():
        reason, cut, cells = reason or chunk.reason, max(cut, chunk.cut), cells + len(index)
        if not len(index):
            continue
        columns = chunk.nodes.columns
        drawn += simulation.replicates * driver.draws_per_replicate(model, columns) @ chunk.nodes.weight
        if driver.can_list_outcomes(model, columns):
            counts = driver.outcome_counts(driver.needed(model, columns, procedures), columns)
            design = distinct([columns[name] for name in known_names(model, columns)], row_count(columns))[1]
            widest = np.zeros(design.max() + 1)
            np.maximum.at(widest, design, counts)
            largest, listed = max(largest, counts.max()), listed + counts.sum()
            shared += np.minimum(np.bincount(design, counts), 4 * widest).sum()
    if not cells:
        raise InputError(f"design and truth: no cell is possible: {reason}.")
    notes = [f"{grid.size - cells:,} of {grid.size:,} cells are impossible and left out: {reason}."] * (
        cells < grid.size
    )
    if cut > 1e-9:
        notes.append(f"Up to {show(100 * cut, 2)}% of the truth's distribution is impossible and left out: {reason}.")
    if engine == "exact" and not largest:
        raise InputError(f"engine: the outcomes of {model.name} cannot be listed. Use 'simulate' or 'auto'.")
    if engine == "simulate" or not largest:
        limits.require_within(drawn, limits.OUTCOMES_IN_ALL, "draws in all", "Use fewer cells or replicates.")
        return _Survey(False, drawn, grid.size - cells, notes)
    advice = "Use a smaller study, or the engine 'simulate'."
    limits.require_within(largest, limits.OUTCOMES_PER_CELL, "outcomes in one cell", advice)
    limits.require_within(listed, limits.OUTCOMES_IN_ALL, "outcomes in all", "Use fewer cells.")
    return _Survey(True, shared, grid.size - cells, notes)


def _drop_slow(wanted: dict[Procedure, list[Metric]], outcomes: float) -> list[str]:
    """Remove the default methods, but for the recommended ones, that would be slow on this grid."""
    slow = [p for p in wanted if p.work > 20 and p.work * outcomes > _UNASKED_WORK]
    slow = [p for p in slow if p.label not in selection.recommended(p.measure)]
    if not slow or len(slow) == len(wanted):
        return []
    for procedure in slow:
        del wanted[procedure]
    names = ", ".join(dict.fromkeys(procedure.label for procedure in slow))
    return [f"Left out as slow on a grid this large, unless named in methods: {names}."]


def _run(grid: Grid, wanted: Mapping[Procedure, Sequence[Metric]], simulation: Simulation | None) -> xr.Dataset:
    measures = list(dict.fromkeys(procedure.measure.name for procedure in wanted))
    labels = list(dict.fromkeys(procedure.label for procedure in wanted))
    names = [metric.name + suffix for listed in wanted.values() for metric in listed for suffix in ("", "_error")]
    shape = (grid.size, len(measures), len(labels))
    values = float(np.prod(shape)) * len(set(names))
    limits.require_within(values, limits.RESULT_VALUES, "values in the result", "Use fewer cells, methods or metrics.")
    arrays = {name: np.full(shape, np.nan) for name in dict.fromkeys(names)}
    possible = np.zeros(grid.size, bool)
    jobs = [job_for(cheapest_form(p, listed), listed, bool(simulation)) for p, listed in wanted.items()]
    for index, chunk in grid.chunks():
        if not len(index):
            continue
        possible[index] = True
        with runtime.stage("evaluating", index[0] / grid.size, (index[-1] + 1) / grid.size):
            tallies = driver.tally(grid.model, chunk.nodes, jobs, simulation)
        for (procedure, listed), tally in zip(wanted.items(), tallies, strict=True):
            place = (index, measures.index(procedure.measure.name), labels.index(procedure.label))
            for metric in listed:
                arrays[metric.name][place], arrays[f"{metric.name}_error"][place] = tally.read(metric)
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
        values = axis.astype(np.int64) if name in whole else axis
        axes[name] = np.array([str(row.tolist()) for row in values], object) if axis.ndim == 2 else values
    return axes | {name: np.array([label], object) for name, label in grid.truth.labels.items()}
