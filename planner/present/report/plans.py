"""A plan's first page: its answer, what it assumes, what happens if the guesses are off, and its paragraph."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from planner.base.formats import size_text
from planner.engines.claims import POWER
from planner.engines.sources import source_of
from planner.inputs.selection import recommended
from planner.likelihood.variables import truth_variables
from planner.planning.posing.decisions import is_a_verdict
from planner.planning.problem.costs import FIXED
from planner.present import add_ons, evaluation
from planner.present import plan as in_notation
from planner.present.blocks import Block, Heading, Table
from planner.present.captions import Caption, caption_of, leading_caption, size_noun
from planner.present.protocol import decisions
from planner.present.protocol.aims import Aims
from planner.present.protocol.assumptions import counts_in_words, given_values, of_variable, priors_used
from planner.present.protocol.paragraph import head_count, non_response, vocabulary_of
from planner.present.protocol.vocabulary import Vocabulary, capitalised, chance, listed, percent, title_of
from planner.present.report.in_words import InWords
from planner.present.report.parts import RECOMMENDED
from planner.present.sentences import Wording
from planner.results.explanation import Explanation
from planner.results.plan import Plan
from planner.results.study import Section

# With more rows than this, the table of wrong guesses keeps the worse direction of each, so as to fit its page.
_MOST_ROWS = 6


def speaks_of_money(plan: Plan) -> bool:
    """Whether the user gave a price, a budget or a cap on the cost."""
    problem = plan.problem
    return plan.problem.costs.are_given or math.isfinite(problem.budget) or bool(problem.caps)


def wording_of(plan: Plan) -> Wording:
    """A plan's designs, requirements and values in the reader's words."""
    words = vocabulary_of(plan)
    return Wording(
        design=words.design,
        requirement=Aims(plan, words).wish,
        value=lambda check, value: caption_of(check).text(value),
        variable=lambda name: f"the {words.noun(name)}",
        chance=chance,
        width=partial(words.distance, plan.problem.checks[0].procedure.measure),
    )


def _reached(plan: Plan) -> Table:
    """What the design reaches of its aim, each requirement and each guard."""
    say = wording_of(plan)
    table = in_notation.requirements_table(plan)
    rows = []
    for place, (check, row) in enumerate(zip(plan.problem.checks, table.rows, strict=False)):
        caption = caption_of(check) if place else leading_caption(plan.problem)
        cells = dict(zip(table.headers, row, strict=True))
        cells |= {name: caption.text(cells[name]) for name in ("value", "error") if name in cells}
        threshold = f", at {vocabulary_of(plan).level(check.procedure.measure, check.move.value)}" if check.move else ""
        rows.append(list((cells | {"requirement": say.requirement(check) + threshold}).values()))
    return Table(table.title, table.headers, rows)


def by_stratum(plan: Plan) -> list[Block]:
    """What the field team follows, where the design has an entry for each stratum."""
    in_words = InWords(vocabulary_of(plan))
    tables = [in_words.block(replace(table, title="")) for table in add_ons.by_stratum(plan)]
    return (
        ["Give each stratum what its row says. The strata are in the order of your lists.", *tables] if tables else []
    )


def case_for(plan: Plan) -> list[Block]:
    """The case for the design, beyond the first page: remarks, what it reaches, any rivals, and the usual metrics."""
    tables = [_reached(plan), in_notation.alternatives_table(plan), in_notation.frontier_table(plan)]
    metrics = evaluation.blocks(plan.diagnosis.metrics) if plan.feasible else []
    rest: list[Block] = [
        *in_notation.remarks(plan, wording_of(plan)),
        *(table for table in tables if table.rows),
        *plan.notes,
    ]
    cost = "" if plan.cost is None else f", and its cost is {vocabulary_of(plan).money(plan.cost)}"
    return [
        f"The plan's status is “{plan.status}”{cost}.",
        *rest,
        *(block for block in metrics if block not in plan.notes),
    ]


def _no_design(plan: Plan, words: Vocabulary) -> list[str]:
    scores = plan.diagnosis.scores
    say = wording_of(plan)
    verdict = "No design was found." if plan.status == "unsolved" else "No design meets the requirements."
    said = [verdict, capitalised(in_notation.cause(plan, say))]
    if plan.design is not None and scores is not None and not plan.diagnosis.unknown:
        reached = zip(plan.problem.checks, scores.values[0].tolist(), plan.requirements, strict=True)
        missed = [(caption_of(check), value) for check, value, row in reached if not row["met"]]
        where = listed(f"the {caption.name} is {caption.text(value)}" for caption, value in missed)
        nearest = f"The nearest that was found has {words.design(plan.design)}"
        said.append(f"{nearest}, where {where}." if missed else f"{nearest}.")
    return said


def _detected(plan: Plan, words: Vocabulary, design: str, solved: str) -> list[str]:
    """The effect that a design can detect, on the scale of its measure, and the truth that was `solved` to give it."""
    measure = plan.problem.checks[0].procedure.measure
    values = plan.diagnosis.nodes.truth_of(plan.problem.model, measure)
    name = words.measure(measure)
    opening = f"With {design}, the study reaches the power that you asked for when"
    if values is None or np.ptp(values) > 0 or solved.startswith(f"{name} is"):
        return [f"{opening} {solved}."]
    return [f"{opening} {name} is {words.level(measure, float(values[0]))}.", f"That is so if {solved}."]


def answer(plan: Plan) -> list[str]:
    """What to do, in a sentence; and then what that gives, how many it takes and what it costs."""
    diagnosis = plan.diagnosis
    words = vocabulary_of(plan)
    if not plan.feasible or plan.design is None:
        return _no_design(plan, words)
    in_all, random_number = head_count(plan, words)
    design = f"{words.design(plan.design)}{in_all}"
    unknown = diagnosis.unknown
    first = [f"Plan on {design}."]
    if unknown and plan.solved:
        value = words.value(unknown.variable, plan.solved[unknown.variable.name])
        first = _detected(plan, words, design, f"{words.phrase(unknown.variable)} is {value}")
    caption = leading_caption(plan.problem)
    at_worst = ", at worst" if plan.problem.seen_by(plan.problem.checks[0]).cells.truths > 1 else ""
    about = "about " if plan.diagnosis.is_simulated else ""
    reached = f"The {caption.name} is then {about}{caption.text(plan.requirements[0]['value'])}{at_worst}."
    said = [
        *first,
        reached,
        *random_number,
        *decisions.certified(plan, words),
        *(words.fill(each.text) for each in diagnosis.findings[:1]),
        *non_response(plan, words)[:1],
    ]
    if plan.problem.costs.are_given:
        said.append(f"It costs {words.money(plan.cost or 0.0)}{' on average' if plan.cost_quantiles else ''}.")
    return said


def warnings(plan: Plan) -> list[str]:
    """What a reader should know before running the design, beyond what its paragraph says."""
    found = list(plan.warnings)
    if plan.status == "best-found":
        found.append("The design meets the requirements, but a slightly better one may exist.")
    return found


def unsteady(plan: Plan) -> list[str]:
    """A warning, if some larger sizes are found to miss the requirements."""
    stable = plan.stable_design if Explanation(plan.diagnosis).has_stable else None
    if not stable or stable == plan.design:
        return []
    return [
        "Counts are whole numbers, so some slightly larger studies miss the requirements. They hold steadily from "
        f"{vocabulary_of(plan).design(stable)}."
    ]


def _methods(plan: Plan) -> str:
    checks = [check for check in plan.problem.checks if not (check.guard or check.is_cap or check.requirement.parts)]
    if is_a_verdict(checks[0].procedure):
        return f"Success is judged by {'the rule' if plan.rule is not None else 'the posterior probability'}."
    names = []
    for procedure in dict.fromkeys(check.procedure for check in checks):
        kind = (
            "interval" if "lower" in procedure.outputs else "estimator" if "estimate" in procedure.outputs else "test"
        )
        advised = recommended(procedure.measure, for_claims=bool(plan.problem.claims))
        mark = f" {RECOMMENDED}" if procedure.label in advised else ""
        names.append(f"the {title_of(procedure)} {kind}{mark}")
    return f"The analysis uses {listed(dict.fromkeys(names))}."


def _aims(plan: Plan, words: Vocabulary) -> Iterator[str]:
    problem = plan.problem
    aims = Aims(plan, words)
    for check in problem.objective:
        yield f"The aim is {aims.wish(check)} for {words.measure(check.procedure.measure)}."
    for check in (*problem.requirements, *problem.caps):
        claim = check.requirement.claim if check.requirement.name == POWER else None
        yield f"The study needs {aims.wish(check)}{f', {aims.significance(check, claim)}' if claim else ''}."


def _money(plan: Plan, words: Vocabulary) -> Iterator[str]:
    problem = plan.problem
    if problem.costs.response < 1:
        yield f"{percent(1 - problem.costs.response)} of those who are approached will be lost."
    if not speaks_of_money(plan):
        return
    prices = [
        f"{listed(map(words.money, np.atleast_1d(price)))} "
        f"{'once' if name == FIXED else f'for each of the {words.noun(name)}'}"
        for name, price in problem.costs.prices.items()
        if price
    ]
    if prices and not source_of(problem.model).funding:
        yield f"It costs {listed(prices)}."
    if math.isfinite(problem.budget):
        yield f"The budget is {words.money(problem.budget)}."


def assumptions(plan: Plan) -> list[str]:
    """The guesses, the aims, the analysis and the prices, each in a sentence."""
    problem = plan.problem
    words = vocabulary_of(plan)
    truth = problem.truth
    solved = plan.diagnosis.unknown and plan.diagnosis.unknown.variable
    stated = [each for each in truth_variables(problem.model) if each.name in (*truth.axes, *truth.labels)]
    clauses = [of_variable(words, truth, variable) for variable in stated if variable != solved]
    clauses += given_values(words, plan.design or {})
    found = [f"{capitalised(clause)}." for clause in clauses]
    if truth.pilot:
        found.append(f"The pilot had these data. {capitalised('; '.join(counts_in_words(words, truth.pilot)))}.")
    return [*found, *_aims(plan, words), _methods(plan), *priors_used(problem, words), *_money(plan, words)]


def _worse_of_each(rows: Sequence[Mapping[str, Any]], at_least: bool) -> list[Mapping[str, Any]]:
    in_order = sorted(rows, key=lambda row: (not row["still_passes"], -row["reached"] if at_least else row["reached"]))
    worse = {row["variable"]: row for row in in_order}
    return [row for row in rows if row is worse[row["variable"]]]


def if_guesses_are_off(plan: Plan) -> list[Block]:
    """How the design fares under other truths, and what would have been planned for them."""
    diagnosis = plan.diagnosis
    words = vocabulary_of(plan)
    problem = plan.problem
    if not plan.feasible:
        return []
    if diagnosis.behaviour:
        return [replace(in_notation.behaviour_table(plan), title="")]
    variables = {variable.name: variable for variable in truth_variables(problem.model)}
    sensitivity = Explanation(diagnosis).sensitivity
    rows: Sequence[Mapping[str, Any]] = sensitivity
    caption: Caption = leading_caption(problem)
    # Under the least regret the two kinds of row are on different scales, so only one kind is shown.
    if problem.least_by_truth is None or not rows:
        rows = [*rows, *diagnosis.at_the_ends]
        caption = caption_of(problem.checks[0])
    if len(rows) > _MOST_ROWS:
        rows = _worse_of_each(rows, problem.checks[0].quantity.at_least)
    has_designs = any("design" in row for row in sensitivity) and not problem.space.is_by_entry
    axes = problem.space.axes if has_designs else ()
    lines = [
        [
            f"{words.phrase(variables[row['variable']])} is {words.value(variables[row['variable']], row['value'])}",
            caption.text(row["reached"]),
            in_notation.passes(row),
            *(_instead(row, axis.variable.name) for axis in axes),
        ]
        for row in rows
    ]
    instead = [f"{'Best' if problem.objective else 'Needed'}: {size_noun(words, problem, axis)}" for axis in axes]
    found: list[Block] = [Table("", ["If", caption.label, "Still passes", *instead], lines)] if lines else []
    stated = {**problem.truth.axes, **problem.truth.nodes}
    lists = [words.phrase(variables[name]).rstrip(",") for name, values in stated.items() if values.ndim > 1]
    if lists:
        found.append(f"Guesses that are lists were not varied: {'; '.join(lists)}.")
    return found + in_notation.left_out(plan)


def _instead(row: Mapping[str, Any], name: str) -> str:
    """One size of the plan under another truth. A truth that was allowed for has none, nor one that is left out."""
    if "design" not in row:
        return ""
    return "none found" if row["design"] is None else size_text(float(row["design"][name]))


def side_by_side(sections: Sequence[Section]) -> list[Block]:
    """Several plans in one table."""
    rows = []
    for _, title, plan in sections:
        words = vocabulary_of(plan)
        caption = leading_caption(plan.problem)
        if plan.feasible:
            reached = f"{caption.label}: {caption.text(plan.requirements[0]['value'])}"
            rows.append([title, words.design(plan.design), words.money(plan.cost), reached])
        else:
            rows.append([title, "none found" if plan.status == "unsolved" else "none meets the requirements", "", ""])
    if len(rows) < 2:
        return []
    return [Heading("The plans side by side", 2), Table("", ["Plan", "Design", "Cost", "What it gives"], rows)]
