"""The arguments of `evaluate`, read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from planner.base.errors import InputError, unknown
from planner.base.remarks import Remark
from planner.contract import Measure, Method, Model
from planner.engines import driver, totals
from planner.engines.claims import ANY_POWER, POWER, Claim
from planner.engines.metrics import METRICS, Metric, applies, usual_metrics
from planner.inputs import selection
from planner.inputs.admission import admitted
from planner.inputs.claims import against_null, read_claim
from planner.inputs.grid import Grid, read_design
from planner.inputs.level import alpha_of, has_one_side
from planner.inputs.prior_notes import prior_notes
from planner.inputs.priors import read_priors
from planner.inputs.registry import EARLIER_DECLARATIONS, choose_model
from planner.inputs.truth import Truth, on_finer_grid, read_truth
from planner.likelihood.procedures import Procedure, as_in_first_edition

OFFERED = {**METRICS, POWER: ANY_POWER}
# The latest `Method.edition` of the built-in models is 3. The fourth changed how NumPyro functions are declared.
EDITION = 4


@dataclass(frozen=True)
class Request:
    """The arguments of `evaluate` as they were given, in the order in which its result records them.

    Those that only say where the work is done and kept are not here, so a checkpoint can be resumed with other workers.
    """

    model: str | Model
    design: Mapping[str, Any]
    truth: Mapping[str, Any]
    measure: str | Sequence[str] | None
    methods: Sequence[str | Method] | None
    level: float
    prior: Mapping[str, Any] | None
    metrics: Sequence[str] | None
    engine: str
    replicates: int
    seed: int
    device: str
    alpha: float | None = None
    sides: int | None = None
    above: float | None = None
    below: float | None = None


class Question(NamedTuple):
    """The checked grid, the metrics wanted of each procedure, any claims whose power is among them, and remarks."""

    grid: Grid
    wanted: dict[Procedure, list[Metric]]
    claims: dict[Measure, Claim]
    notes: list[str | Remark]


def read_request(request: Request, truth: Truth | None = None, *, edition: int = EDITION) -> Question:
    """Check a request. A `truth` that is given is not read again.

    All methods, or the usual ones, are those of an `edition`. In the first, no shared posterior replaces the priors.
    """
    model = choose_model(request.model, request.design, request.truth)
    if edition < EDITION and model.measures[0] in EARLIER_DECLARATIONS:
        model = EARLIER_DECLARATIONS[model.measures[0]](model)
    alpha = alpha_of(request.level)
    is_all = selection.asks_for_all(request.methods)
    methods = selection.choose_methods(model, selection.choose_measures(model, request.measure), request.methods)
    priors = read_priors(model, request.prior)
    if edition == 1:
        priors = {name: dict(each) for name, each in priors.items()}
    procedures = selection.make_procedures(model, methods, alpha, priors)
    if edition < EDITION and (is_all or request.methods is None):
        procedures = [each for each in procedures if not each.method or each.method.edition <= edition]
    if edition == 1:
        procedures = [as_in_first_edition(model, each) for each in procedures]
    has_threshold = request.above is not None or request.below is not None
    wanted = _choose_metrics(model, procedures, request.metrics, has_threshold)
    powered = list(dict.fromkeys(procedure.measure for procedure, listed in wanted.items() if ANY_POWER in listed))
    if has_threshold and not powered:
        raise InputError(
            'above and below: they are thresholds for power, so they need an interval and "power" in metrics.'
        )
    claim = read_claim("", request.above, request.below, powered)
    design = read_design(model, request.design)
    largest = {name: axis.max(axis=0, keepdims=True) for name, axis in design.items()}
    kept, notes = admitted(
        list(wanted), largest, one_sided=bool(powered) or has_one_side(request.sides), named=not is_all
    )
    grid = Grid(model, design, truth or read_truth(model, request.truth, request.prior), list(methods))
    return Question(
        grid if truth else _as_fine_as_suits(grid, request.engine),
        {procedure: wanted[procedure] for procedure in kept},
        {measure: claim or against_null(measure) for measure in powered},
        [*notes, *prior_notes(priors, kept, only_stated=True)],
    )


def _as_fine_as_suits(grid: Grid, engine: str) -> Grid:
    """The grid with more values across its ranges, where they are summed exactly and so cost little."""
    if not grid.truth.ranges or grid.truth.nodes or engine == "simulate":
        return grid
    if not driver.can_list_outcomes(grid.model, grid.chunk(0, 1)[1].nodes.columns):
        return grid
    return Grid(grid.model, grid.design, on_finer_grid(grid.model, grid.truth), grid.measures)


def _choose_metrics(
    model: Model, procedures: Sequence[Procedure], metrics: object, has_threshold: bool
) -> dict[Procedure, list[Metric]]:
    """The metrics to compute for each procedure. One to which none of them applies is left out."""
    if metrics is None:
        return {
            p: usual_metrics(p) + ([ANY_POWER] if has_threshold and applies(ANY_POWER, p) else []) for p in procedures
        }
    names = list(dict.fromkeys(selection.spelled("metrics", name) for name in selection.listed("metrics", metrics)))
    offered = [*OFFERED, *(total.name for total in model.totals)]
    for name in names:
        if name not in offered:
            raise unknown("metrics", name, offered)
    asked = [OFFERED[name] for name in names if name in OFFERED]
    of_totals = [x for x in names if x not in OFFERED]
    wanted = {p: [metric for metric in asked if applies(metric, p)] for p in procedures}
    if asked and not any(wanted.values()):
        usual = dict.fromkeys(metric.name for procedure in procedures for metric in usual_metrics(procedure))
        labels = ", ".join(dict.fromkeys(procedure.label for procedure in procedures))
        missing = ", ".join(metric.name for metric in asked)
        raise InputError(f"metrics: {missing} cannot be had from {labels}. Choose from: {', '.join(usual)}.")
    wanted |= totals.means_of(model, of_totals, procedures[0].measure, procedures[0].settings["alpha"])
    return {procedure: listed for procedure, listed in wanted.items() if listed}
