"""Which figures each result has, by name and the most telling first. `plots` draws them."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from planner.base.formats import show
from planner.engines.claims import POWER
from planner.engines.sources import source_of
from planner.engines.sources.field_rule import FieldRule
from planner.inputs.registry import installed_model
from planner.inputs.selection import recommended
from planner.likelihood.derived import offered_measures
from planner.present import analysis as analysis_words
from planner.present.captions import (
    Caption,
    bare,
    caption_of,
    leading_caption,
    metric_name,
    size_noun,
    unit_in,
    variable_label,
)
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
from planner.present.study import file_stem
from planner.results.analysis import Analysis
from planner.results.base import Result
from planner.results.evaluation import Evaluation
from planner.results.explanation import Explanation
from planner.results.plan import Plan
from planner.results.study import Study

COMPARISON = "comparison"
RULE = "rule"


def _of_rule(rule: FieldRule | None, words: Vocabulary) -> Drawings:
    return {RULE: partial(rule_plots.chart, rule, words)} if rule and not rule.table.empty else {}


def _of_analysis(analysis: Analysis) -> Drawings:
    estimates = analysis.estimates
    if estimates.advice:
        return _of_rule(estimates.rule, analysis_words.vocabulary_of(analysis))
    level = analysis.record["inputs"]["level"]
    rows = analysis_words.titled_rows(analysis)
    names = analysis_words.measure_names(analysis)
    found: Drawings = {"intervals": partial(analysis_plots.intervals, rows, names, level)}
    if estimates.shapes:
        found["posterior"] = partial(analysis_plots.posterior, estimates.shapes, names)
    return found


def _held(evaluation: Evaluation, but: Collection[str] = ()) -> str:
    """The variables that have one value, to end a title."""
    fixed = {name: value for name, value in evaluation.table.fixed.items() if name not in but}
    return f", at {show(fixed)}" if fixed else ""


def _of_evaluation(evaluation: Evaluation) -> Drawings:
    found: Drawings = {}
    level = evaluation.record["level"]
    table = evaluation.table
    # A result holds only the name of its model, so one that is not installed keeps its variables' own names.
    model = installed_model(evaluation.record["inputs"]["model"])
    labels = {str(name): variable_label(model, str(name)) for name in table.data["possible"].dims}
    advised = {measure.name: recommended(measure) for measure in (offered_measures(model) if model else ())}
    for name, _, data, measure in parts(evaluation):
        nominal = {"coverage": level, "rejection": 1 - level}.get(str(data.name))
        axes = len(grid_plots.varied(data))
        metric = capitalised(f"{'worst ' if table.ranges else ''}{metric_name(str(data.name))}")
        title = f"{metric} for the {measure.replace('-', ' ')}{_held(evaluation)}"
        captions = grid_plots.Captions(title, labels, advised.get(measure, ()))
        draw = grid_plots.dots
        if axes:
            draw = grid_plots.lines if grid_plots.fits_lines(data) else grid_plots.heat_map
        found[name] = partial(draw, data, captions, nominal)
        if axes > 1:
            found[f"{name}-map"] = partial(grid_plots.heat_map, data, captions, nominal)
    compared = _of_comparison(evaluation)
    return compared | found if table.is_comparison else found | compared


def _of_comparison(evaluation: Evaluation) -> Drawings:
    found: Drawings = {}
    at = _held(evaluation, but=evaluation.table.ranges)
    for standings in comparable(evaluation):
        name = f"{COMPARISON}-{standings.measure}" if evaluation.table.data.sizes["measure"] > 1 else COMPARISON
        over = f", over the values of {listed(standings.cells.varied)}" if standings.cells.varied else ""
        title = f"Coverage and width of the intervals for the {standings.measure.replace('-', ' ')}{over}{at}"
        found[name] = partial(comparison_plots.rows, standings, title)
    return found


def _of_plan(plan: Plan) -> Drawings:
    diagnosis = plan.diagnosis
    problem = plan.problem
    scores = diagnosis.scores
    check = diagnosis.leading_check
    axes = problem.space.axes
    source = source_of(problem.model)
    words = vocabulary_of(plan)
    if scores is None or check is None or not (source.has_lattice or source.has_looks):
        return _of_rule(diagnosis.rule, words)
    names = [size_noun(words, problem, axis) for axis in axes]
    cost = float(scores.cost[0])
    column = problem.checks.index(check)
    chosen = replace(scores, values=scores.values[:, [column]])
    caption = leading_caption(problem) if problem.objective else caption_of(check)

    def size() -> Picture:
        explanation = Explanation(diagnosis)
        others = {
            "textbook formula": explanation.textbook and explanation.textbook["design"],
            "steady from": explanation.stable and plan.stable_design,
        }
        name = axes[0].variable.name
        marks = {label: design[name] for label, design in others.items() if design and design != plan.design}
        return plan_plots.against_size(axes[0], names[0], check, caption, diagnosis.along, chosen, marks)

    def surface() -> Picture:
        budget = problem.budget if problem.objective and math.isfinite(problem.budget) else cost
        return plan_plots.surface(names, check, caption, *diagnosis.around, chosen, budget)

    def frontier() -> Picture:
        return plan_plots.frontier(check, diagnosis.frontier, cost, diagnosis.plain_scores.values[0, column])

    def power() -> Picture:
        claimed = problem.claims[0]
        measure = claimed.procedure.measure
        design = words.design(plan.design or {})
        level = partial(words.level, measure)
        return plan_plots.power_curve(claimed, design, words.measure(measure), level, diagnosis.power_curve)

    def drift() -> Picture:
        measure = problem.claims[0].procedure.measure
        variable = diagnosis.drift.variable
        level = partial(words.value, variable, digits=3) if variable else partial(words.level, measure)
        name = bare(words.phrase(variable) if variable else words.measure(measure))
        return plan_plots.drift(diagnosis.drift, Caption(f"true {name}", unit_in(level(1.0))), level)

    found: Drawings = {}
    axes = axes if diagnosis.can_replan else ()
    if len(axes) == 1 and not problem.space.is_by_entry:
        found["size"] = size
    if len(axes) == 2 and not problem.space.is_by_entry and all(axis.low < axis.high for axis in axes):
        found["surface"] = surface
    if len(problem.measures) == 1 and diagnosis.errors and problem.claims[0].requirement.name == POWER:
        found["power"] = power
        if diagnosis.informative_priors:
            found["drift"] = drift
    if axes and cost > 0 and not source.funding:
        found["frontier"] = frontier
    return found | _of_rule(diagnosis.rule, words)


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
        name: drawings[name] for name in (compared if compared and result.table.is_comparison else names + compared)
    }
