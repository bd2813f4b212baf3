"""Which interval to report: every one that a measure has, side by side."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planner.base import progress
from planner.base.errors import InputError
from planner.contract import Method, Model
from planner.engines.metrics import METRICS, Metric
from planner.engines.simulation.drawing import Simulation
from planner.engines.sources import source_of
from planner.inputs.grid import Grid
from planner.inputs.level import USUAL_LEVEL, doubts_about_level, settle_level
from planner.likelihood.procedures import Procedure
from planner.results.calling import public_call
from planner.results.evaluation import Evaluation
from planner.results.plan import Plan
from planner.results.standings import DECISIONS, standings_of
from planner.verbs.evaluate import check_engine, evaluate_grid, read_simulation
from planner.verbs.evaluate_request import Request, read_request
from planner.verbs.plan import plan
from planner.verbs.recording import recorded, recorded_inputs

_ON_A_LINEAR_SCALE = ("width", "unbounded", "undefined")
_ON_THE_LOG_SCALE = ("log_width", "log_unbounded", "undefined")
# Widths are found again in a study of this share of the size, to see how fast they change with it.
_SMALLER = 0.8
# A width that seems to change more slowly than this power of the size, or faster than that, does so by a saw-tooth.
_SLOWEST = 0.05
_FASTEST = 2.0
# The progress bar gives the comparison itself this share.
_SHARE_BEFORE_SIZES = 0.8
# A plan must require some power, and only what it reaches is read.
_ANY_POWER = 1e-9


def compare(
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
    above: float | None = None,
    below: float | None = None,
    engine: str = "auto",
    replicates: int = 4_000,
    seed: int = 0,
    device: str = "auto",
) -> Evaluation:
    """Compare the intervals for a design, and say which is the shortest that keeps its level.

    It is `evaluate` for coverage and width, with a verdict. The page on comparing intervals says how that is reached.

    Args:
        model: a name from `planner models`, or your own declaration.
        design: the value of each design variable.
        truth: what each parameter may be. Give a range, such as {"between": [0.05, 0.3]}, to have the least coverage
            proven wherever it can be. Lists and distributions are as for `evaluate`.
        measure: what is estimated: a name, a list, or "all". By default it is the model's first measure.
        methods: the intervals to compare. By default they are all, but for any that would be slow, with a note.
        level: the level of the intervals.
        alpha: the significance level, in place of `level`.
        sides: whether `alpha` is that of a test with 1 side or, by default, 2. With 1 the level is 1 − 2·alpha.
        prior: a prior, or several by name. Each interval that uses one is run under each.
        above: a threshold that the measure is to be shown to exceed. For one design, the result then gives each
            interval's type I error and power, with each Bayesian one calibrated to the nominal error.
        below: likewise, a threshold that it is to be shown to be under.
        engine: "exact", "simulate", or "auto", which is exact wherever the outcomes can be listed, unless a study
            has four or more counts and their sum would take long.
        replicates: how many studies a simulation draws for each design and truth.
        seed: the seed of a simulation.
        device: "cpu", "gpu", or "auto", which takes a GPU for large jobs if there is one.

    Returns:
        An evaluation that prints as its `verdict` and its `summary`, and whose `plot` shows all the intervals.

    Raises:
        InputError: if an argument is not valid, if the grid is too large, or if there are not two intervals to compare.

    Examples:
        >>> import planner
        >>> methods = ["wilson", "clopper-pearson", "blaker"]
        >>> result = planner.compare("binomial", {"n": 20}, {"p": {"between": [0, 1]}}, methods=methods)
        >>> result.summary()["method"].tolist()
        ['blaker', 'clopper-pearson', 'wilson']
    """
    request = Request(
        model=model,
        design=design,
        truth=truth,
        measure=measure,
        methods=["all"] if methods is None else methods,
        level=settle_level(level, alpha, sides),
        prior=prior,
        metrics=["coverage"],
        engine=engine,
        replicates=replicates,
        seed=seed,
        device=device,
        alpha=alpha,
        sides=sides,
    )
    with public_call(device) as machine:
        grid, intervals, _, notes = read_request(request)
        wanted = {procedure: [METRICS["coverage"], *_widths(procedure)] for procedure in intervals}
        if len({procedure.label for procedure in wanted}) < 2:
            raise InputError(f"methods: only {next(iter(wanted)).label} is an interval, and a comparison needs two.")
        simulation = read_simulation(replicates, seed)
        check_engine(engine)
        asked = replace(request, metrics=list(dict.fromkeys(m.name for listed in wanted.values() for m in listed)))
        record: dict[str, Any] = {"inputs": recorded_inputs(asked, grid.model), **machine, "seed": simulation.seed}
        claim = {side: value for side, value in (("above", above), ("below", below)) if value is not None}
        if claim:
            record["inputs"] |= recorded(claim, grid.model)
            record[DECISIONS] = _decisions(request, grid, wanted, claim)
        with progress.stage("", 0, _SHARE_BEFORE_SIZES):
            result = evaluate_grid(
                grid,
                wanted,
                engine,
                simulation,
                record,
                may_drop=list(wanted) if methods is None else (),
                is_comparison=True,
                last_notes=[*notes, *doubts_about_level(request.level)],
            )
        with progress.stage("", _SHARE_BEFORE_SIZES, 1):
            narrowing = _narrowing(grid, wanted, result, simulation) if result.record["engine"] == "exact" else {}
    result.table = replace(result.table, narrowing=narrowing)
    return result


def _decisions(
    request: Request, grid: Grid, intervals: Iterable[Procedure], claim: Mapping[str, float]
) -> list[dict[str, Any]]:
    """Each interval's type I error and least power for a claim, from the most powerful that holds the error."""
    if source_of(grid.model).has_looks or any(len(axis) > 1 for axis in grid.design.values()):
        raise InputError(f"{' and '.join(claim)}: intervals are compared as tests for one design, which has no looks.")
    # A test is one limit, which some constructions cannot give alone. Both credible intervals are one test.
    built = {each: each.method and each.method.construction for each in intervals}
    own = [each.method for each, how in built.items() if each.method and not (how and how.two_sided_only)]
    asked: dict[str, Any] = {"measure": request.measure, "level": request.level, "prior": request.prior}
    asked |= {"design": request.design, "require": {"power": {"min": _ANY_POWER, **claim}}, "device": request.device}
    with progress.listening(None):
        best = plan(grid.model, request.truth, methods=[*own, "bayes"], calibrate=True, **asked)
    return [
        {
            "method": each.methods[0],
            "threshold": each.threshold,
            "type_one_error": each.type_one_error,
            "power": each.requirements[0]["value"],
            "holds": each.requirements[1]["met"],
        }
        for each in sorted(best.alternatives or [best], key=_by_merit)
    ]


def _by_merit(found: Plan) -> tuple[bool, float]:
    power, error = found.requirements[:2]
    return not error["met"], -round(power["value"], 10)


def _widths(procedure: Procedure) -> list[Metric]:
    """The width of an interval, and how often it has none. That of a ratio is on the log scale."""
    return [METRICS[name] for name in (_ON_THE_LOG_SCALE if procedure.measure.ratio else _ON_A_LINEAR_SCALE)]


def _smaller(grid: Grid) -> tuple[Grid, float] | None:
    """The grid of a smaller study, and the ratio of the sizes. None unless there is one design, and it can shrink."""
    if any(len(axis) > 1 for axis in grid.design.values()):
        return None
    sizes = [v for v in grid.model.design if v.name in grid.design and v.more_is_better and not v.given]
    design = dict(grid.design)
    for variable in sizes:
        less = _SMALLER * design[variable.name]
        design[variable.name] = np.floor(less) if variable.range.whole else less
    if not sizes or not all(np.all(v.range.holds(design[v.name]) & (design[v.name] > 0)) for v in sizes):
        return None
    ratio = math.exp(np.mean([np.log(design[v.name] / grid.design[v.name]).mean() for v in sizes]))
    return Grid(grid.model, design, grid.truth.on_its_grid(), grid.measures), ratio


def _narrowing(
    grid: Grid, wanted: dict[Procedure, list[Metric]], result: Evaluation, simulation: Simulation
) -> dict[tuple[str, str], float]:
    """The power of the study's size by which each mean width falls."""
    smaller = _smaller(grid)
    if smaller is None:
        return {}
    try:
        # The same metrics need no new kernels.
        other = evaluate_grid(smaller[0], wanted, "exact", simulation, result.record)
    except InputError:
        # A smaller study may be impossible.
        return {}
    widths = {(one.measure, each.method): each for one in standings_of(other.table, other.record) for each in one.each}
    found: dict[tuple[str, str], float] = {}
    for standings in standings_of(result.table, result.record):
        for each in standings.each:
            key = standings.measure, each.method
            wider = standings.cells.mean(widths[key].width) if len(widths[key].width) == len(each.width) else math.nan
            if wider > 0 and each.mean_width > 0:
                power = math.log(each.mean_width / wider) / math.log(smaller[1])
                found |= {key: power} if _SLOWEST < power < _FASTEST else {}
    return found
