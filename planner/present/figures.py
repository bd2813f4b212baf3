"""Which figures each result has, by name and the most telling first. `plots` draws them."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from planner.base.formats import show
from planner.engines.claims import POWER
from planner.inputs.registry import all_models
from planner.inputs.selection import recommended
from planner.likelihood.boundary import is_walked
from planner.planning import explain, views
from planner.planning.scores import assess
from planner.present import analysis as analysis_words
from planner.present.comparison import comparable
from planner.present.evaluation import LEADING, parts
from planner.present.plots import analysis as analysis_plots
from planner.present.plots import comparison as comparison_plots
from planner.present.plots import evaluation as grid_plots
from planner.present.plots import field_rule as rule_plots
from planner.present.plots import plan as plan_plots
from planner.present.plots.style import Drawings, Picture
from planner.present.protocol.paragraph import vocabulary_of
from planner.present.protocol.vocabulary import Vocabulary, capitalised, listed
from planner.present.quantities import leading_quantity, metric_name, quantity_of, size_noun, variable_label
from planner.present.study import file_stem
from planner.results.analysis import Analysis
from planner.results.base import Result
from planner.results.evaluation import Evaluation
from planner.results.field_rule import FieldRule
from planner.results.plan import Plan
from planner.results.study import Study

COMPARISON, RULE = "comparison", "rule"
# Where the user names no budgets, a frontier is drawn at these multiples of the plan's cost.
_USUAL_BUDGETS = (0.5, 0.7, 0.85, 1, 1.25, 1.6, 2)


def _of_rule(rule: FieldRule | None, words: Vocabulary) -> Drawings:
    return {RULE: partial(rule_plots.chart, rule, words)} if rule and not rule.table.empty else {}


def _of_analysis(analysis: Analysis) -> Drawings:
    workings = analysis.workings
    if workings.advice:
        return _of_rule(workings.rule, analysis_words.vocabulary_of(analysis))
    level = analysis.record["inputs"]["level"]
    rows, names = analysis_words.titled_rows(analysis), analysis_words.measure_names(analysis)
    found: Drawings = {"intervals": partial(analysis_plots.intervals, rows, names, level)}
    if workings.shapes:
        found["posterior"] = partial(analysis_plots.posterior, workings.shapes, names)
    return found


def _held(evaluation: Evaluation, but: Collection[str] = ()) -> str:
    """The variables that have one value, to end a title."""
    fixed = {name: value for name, value in evaluation.workings.fixed.items() if name not in but}
    return f", at {show(fixed)}" if fixed else ""


def _of_evaluation(evaluation: Evaluation) -> Drawings:
    found: Drawings = {}
    level, workings = evaluation.record["level"], evaluation.workings
    # A result holds only the name of its model, so one that is not installed keeps its variables' own names.
    model = all_models().get(evaluation.record["inputs"]["model"])
    labels = {str(name): variable_label(model, str(name)) for name in workings.data["possible"].dims}
    advised = {measure.name: recommended(measure) for measure in (model.measures if model else ())}
    for name, _, data, measure in parts(evaluation):
        nominal, axes = {"coverage": level, "rejection": 1 - level}.get(str(data.name)), len(grid_plots.varied(data))
        metric = capitalised(f"{'worst ' if workings.ranges else ''}{metric_name(str(data.name))}")
        title = f"{metric} for the {measure.replace('-', ' ')}{_held(evaluation)}"
        captions = grid_plots.Captions(title, labels, advised.get(measure, ()))
        draw = grid_plots.dots
        if axes:
            draw = grid_plots.lines if grid_plots.fits_lines(data) else grid_plots.heat_map
        found[name] = partial(draw, data, captions, nominal)
        if axes > 1:
            found[f"{name}-map"] = partial(grid_plots.heat_map, data, captions, nominal)
    compared = _of_comparison(evaluation)
    return compared | found if workings.is_comparison else found | compared


def _of_comparison(evaluation: Evaluation) -> Drawings:
    found: Drawings = {}
    at = _held(evaluation, but=evaluation.workings.ranges)
    for standings in comparable(evaluation):
        name = f"{COMPARISON}-{standings.measure}" if evaluation.workings.data.sizes["measure"] > 1 else COMPARISON
        over = f", over the values of {listed(standings.cells.varied)}" if standings.cells.varied else ""
        title = f"Coverage and width of the intervals for the {standings.measure.replace('-', ' ')}{over}{at}"
        found[name] = partial(comparison_plots.rows, standings, title)
    return found


def _of_plan(plan: Plan) -> Drawings:
    workings = plan.workings
    problem, scores = workings.problem, workings.scores
    check, axes = explain.improving_check(problem), problem.space.axes
    words = vocabulary_of(plan)
    if scores is None or check is None or is_walked(problem.model):
        return _of_rule(workings.rule, words)
    names = [size_noun(words, problem, axis) for axis in axes]
    point, cost = scores.points[0], float(scores.cost[0])
    chosen = replace(scores, values=scores.values[:, [problem.checks.index(check)]])
    quantity = leading_quantity(problem) if problem.objective else quantity_of(check)

    def size() -> Picture:
        others = {"textbook formula": plan.textbook and plan.textbook["design"], "steady from": plan.stable_design}
        name = axes[0].variable.name
        marks = {label: design[name] for label, design in others.items() if design and design != plan.design}
        return plan_plots.against_size(
            axes[0], names[0], check, quantity, workings.computed(views.along, check, point), chosen, marks
        )

    def surface() -> Picture:
        budget = problem.budget if problem.objective and math.isfinite(problem.budget) else cost
        return plan_plots.surface(
            names, check, quantity, *workings.computed(views.around, check, point), chosen, budget
        )

    def frontier() -> Picture:
        rows = plan.frontier or workings.computed(explain.frontier, [cost * share for share in _USUAL_BUDGETS])
        # A frontier shows the metric itself, where a plan for the least regret holds its ratio to the best.
        plain = chosen
        if problem.scale is not None:
            plain = workings.computed(lambda posed: assess(replace(posed, scale=None), point[None]))
        return plan_plots.frontier(check, rows, cost, plain.values[0, 0])

    def power() -> Picture:
        claimed, move = workings.problem.claims[0], workings.errors[0].check.move
        assert move
        curve = workings.computed(views.power_curve, claimed, move, point)
        design, level = words.design(plan.design or {}), partial(words.level, move.measure)
        return plan_plots.power_curve(claimed, design, words.measure(move.measure), level, curve)

    found: Drawings = {}
    if len(axes) == 1:
        found["size"] = size
    if len(axes) == 2 and all(axis.low < axis.high for axis in axes):
        found["surface"] = surface
    if len(problem.measures) == 1 and workings.errors and problem.claims[0].requirement.name == POWER:
        found["power"] = power
    if axes and cost > 0 and not problem.model.second_stage:
        found["frontier"] = frontier
    return found | _of_rule(workings.rule, words)


def drawings_of(result: Result) -> Drawings:
    """Every figure that a result has."""
    if isinstance(result, Analysis):
        return _of_analysis(result)
    if isinstance(result, Evaluation):
        return _of_evaluation(result)
    if isinstance(result, Plan):
        return _of_plan(result)
    assert isinstance(result, Study)
    plans_first = sorted(enumerate(result.sections), key=lambda each: each[1].verb != "plan")
    return {
        f"{file_stem(result, place)}-{kind}": draw
        for place, section in plans_first
        for kind, draw in drawings_of(section.result).items()
    }


def usual_drawings(result: Result) -> Drawings:
    """Those that go into a report. Of an evaluation's, those are any comparison, and the leading metrics."""
    drawings = drawings_of(result)
    if not isinstance(result, Evaluation):
        return drawings
    compared = [name for name in drawings if name.startswith(COMPARISON)]
    names = [part.name for part in parts(result) if part.data.name in LEADING] or list(drawings)[:1]
    return {
        name: drawings[name] for name in (compared if compared and result.workings.is_comparison else names + compared)
    }
