"""Which figures each result has, by name and the most telling first. `plots` draws them."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from planner.base.errors import InputError, unknown
from planner.engines.claims import POWER
from planner.engines.sources import source_of
from planner.engines.sources.field_rule import FieldRule
from planner.present import analysis as analysis_words
from planner.present.captions import (
    Caption,
    GridWords,
    bare,
    caption_of,
    leading_caption,
    size_noun,
    unit_in,
)
from planner.present.comparison import comparable
from planner.present.evaluation import LEADING, grid_words, parts
from planner.present.plots import analysis as analysis_plots
from planner.present.plots import comparison as comparison_plots
from planner.present.plots import field_rule as rule_plots
from planner.present.plots import field_table as table_plots
from planner.present.plots import plan as plan_plots
from planner.present.plots.evaluation import GridFigure
from planner.present.plots.layout import Layout, read_limits
from planner.present.plots.style import Drawings, Picture, canvas, drawing_on
from planner.present.protocol.paragraph import vocabulary_of
from planner.present.protocol.vocabulary import Vocabulary, listed
from planner.present.study import file_stem
from planner.results.analysis import Analysis
from planner.results.base import Result
from planner.results.evaluation import Evaluation
from planner.results.explanation import Explanation
from planner.results.field_table import FieldTable
from planner.results.plan import Plan
from planner.results.study import Study

COMPARISON = "comparison"
RULE = "rule"
# If the fixed values of a title take more characters than this in words, they go by their names.
_LONGEST_IN_WORDS = 200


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


def _titled(evaluation: Evaluation, words: GridWords, subject: str, measure: str) -> str:
    """A title that names the measure, and the variables that have one value."""
    table = evaluation.table
    name = words.vocabulary.measure(words.measure) if words.vocabulary and words.measure else f"the {measure}"
    values = {str(key): value for key, value in table.fixed.items() if key not in table.ranges}
    fixed = [words.stated(key, value) for key, value in values.items()]
    if len("; ".join(fixed)) > _LONGEST_IN_WORDS:
        fixed = [f"{key} = {words.tick(key, value)}" for key, value in values.items()]
    return f"{subject} for {name.rstrip(',')}" + (f" ({'; '.join(fixed)})" if fixed else "")


def _of_evaluation(evaluation: Evaluation, labels: object) -> Drawings:
    found: Drawings = {}
    level = evaluation.record["level"]
    table = evaluation.table
    for name, _, worst, measure in parts(evaluation):
        metric = str(worst.name)
        words = grid_words(evaluation, measure, labels)
        caption = words.caption(metric)
        data = table.on_grid[metric].sel({"measure": measure, "method": worst["method"]}, drop=True)
        nominal = {"coverage": level, "rejection": 1 - level}.get(metric)
        figure = GridFigure(data, worst, _titled(evaluation, words, caption.label, measure), words, caption, nominal)
        found[name] = figure
        if sum(size > 1 for axis, size in data.sizes.items() if axis != "method") > 1:
            found[f"{name}-map"] = replace(figure, as_a_map=True)
    compared = _of_comparison(evaluation, labels)
    return compared | found if table.is_comparison else found | compared


def _of_comparison(evaluation: Evaluation, labels: object) -> Drawings:
    found: Drawings = {}
    for standings in comparable(evaluation):
        name = f"{COMPARISON}-{standings.measure}" if evaluation.table.data.sizes["measure"] > 1 else COMPARISON
        words = grid_words(evaluation, standings.measure, labels)
        title = _titled(evaluation, words, "Coverage and width of the intervals", standings.measure)
        if standings.cells.varied:
            title += f", over the values of {listed(map(words.phrase, standings.cells.varied))}"
        found[name] = partial(comparison_plots.rows, standings, title, words)
    return found


def _of_table(table: FieldTable) -> Drawings:
    first = next((each for each in table.plans if each.feasible), None)
    if first is None or not all(isinstance(value, int | float) for row in table.values for value in row.values()):
        return {}
    return {"table": partial(table_plots.lines, table, GridWords(vocabulary_of(first)))}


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


def drawings_of(result: Result, labels: object = None) -> Drawings:
    """Every figure that a result has. An evaluation's take any labels of the user's."""
    if isinstance(result, Analysis):
        return _of_analysis(result)
    if isinstance(result, Evaluation):
        return _of_evaluation(result, labels)
    if isinstance(result, Plan):
        return _of_plan(result)
    if isinstance(result, FieldTable):
        return _of_table(result)
    assert isinstance(result, Study)
    plans_first = sorted(enumerate(result.sections), key=lambda each: each[1].verb not in ("plan", "table"))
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


def plot(result: Result, kind: str | None, layout: Layout, ax: Any, limits: object, labels: object) -> Figure:
    """One of a result's figures: by default, the first that can take the layout."""
    if labels is not None and not isinstance(result, Evaluation):
        raise InputError("labels: only the result of evaluate or compare takes them here. A plan takes its own.")
    drawings = drawings_of(result, labels)
    if not drawings:
        raise InputError("plot: this result has nothing to draw.")
    if kind is not None and not (isinstance(kind, str) and kind in drawings):
        raise unknown("plot", kind, drawings)
    of_grids = {name: each for name, each in drawings.items() if isinstance(each, GridFigure)}
    kind = kind or next(iter(of_grids if layout.named and of_grids else drawings))
    if layout.named and kind not in of_grids:
        raise InputError(f"{layout.named[0][0]}: the figure '{kind}' has set axes. Only a grid's metric takes this.")
    ends = read_limits(limits)
    with drawing_on(ax, ends):
        picture = (replace(of_grids[kind], layout=layout) if layout.named else drawings[kind])()
        own = canvas().axes
    for axes, axis in picture.scaled if ends else ():
        axes.set(**{f"{axis}lim": ends})
    found: Figure = own[0].figure.figure if own else picture
    return found
