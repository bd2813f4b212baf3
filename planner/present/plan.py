"""A plan as a headline, remarks and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from planner.base import progress
from planner.base.formats import amount, design_text, how_proven, show, without_dust
from planner.base.remarks import Kind
from planner.engines.windows import OMITTED
from planner.inputs.completion import fill, settle
from planner.likelihood.looks import COUNTED
from planner.likelihood.variables import truth_variables
from planner.present import add_ons, claims, evaluation, field_rule, sentences
from planner.present.blocks import Block, Table
from planner.present.captions import bare
from planner.present.protocol import decisions
from planner.present.protocol.paragraph import vocabulary_of
from planner.present.protocol.vocabulary import chance, listed, number
from planner.results.base import notes_of
from planner.results.explanation import Explanation
from planner.results.plan import Plan

# What each part of an explanation tells, should it be left out.
_TELLS = {
    "stable_design": "whether all larger sizes pass too",
    "textbook": "what the textbook formula gives",
    "without_guards": "whether the guards changed the answer",
    "without_complications": "what each complication costs",
    "sensitivity": "some or all of the plans for other guesses",
}
NOT_SOUGHT = "left out"
# The shares of an explanation's work at which its table of wrong guesses is begun, and a frontier.
_BEFORE_THE_GUESSES = 0.2
_BEFORE_THE_FRONTIER = 0.9
# A guess is said to have been rounded if that moved it by more than this share of itself.
_NOTICEABLE_ROUNDING = 0.02


def _rounded_guesses(plan: Plan) -> Iterator[str]:
    """Each guess that is well off any value that can occur, as 5% of a herd of 30 is."""
    problem = plan.problem
    truth = problem.truth
    scores = plan.diagnosis.scores
    if not (problem.model.settle and scores) or truth.labels:
        return
    rows = problem.cells.stated(scores.designs[:1])
    fill(problem.model, rows)
    guesses = dict(rows)
    settle(problem.model, rows)
    words = vocabulary_of(plan)
    for variable in truth_variables(problem.model):
        name = variable.name
        if name not in truth.axes or name in truth.ranges or rows[name].ndim > 1:
            continue
        moved = {
            words.value(variable, guess): words.value(variable, used, 3)
            for guess, used in zip(guesses[name], rows[name], strict=True)
            if abs(used - guess) > _NOTICEABLE_ROUNDING * abs(guess)
        }
        if moved:
            yield (
                f"In a population of this size, {words.phrase(variable)} cannot be exactly {' or '.join(moved)}. "
                f"The figures are for the nearest that it can be: {listed(moved.values())}."
            )


def warnings(plan: Plan) -> list[str]:
    """What is odd about a feasible plan's design, which of its intervals cover poorly, and what it may not deliver."""
    diagnosis = plan.diagnosis
    assert plan.design is not None
    odd = sentences.oddities(plan.problem, plan.design, diagnosis.oddities)
    level = diagnosis.metrics.record["level"]
    metrics = diagnosis.metrics.to_dataframe()
    # A study that is to show something is of use if it does so, however imprecise its estimate.
    true_values = {} if plan.problem.claims else diagnosis.largest_true_values
    return [
        *odd,
        *_rounded_guesses(plan),
        *sentences.too_imprecise(metrics, true_values, level, are_several=plan.problem.cells.truths > 1),
        *sentences.poor_coverage(metrics, level),
        *claims.inflated(diagnosis.errors, diagnosis.worst_error, 1 - level),
        *claims.over_the_nominal(diagnosis.decision, diagnosis.errors, 1 - level),
        *claims.too_liberal(diagnosis.by_small_sample_interval),
        *claims.not_both(plan.problem, diagnosis.both_limits),
        *claims.unsettled(diagnosis.is_unclear),
        *claims.too_few_to_approach(plan.problem, plan.recruit),
        *claims.unassured(plan.problem, diagnosis.assurance),
    ]


def cause(plan: Plan, say: sentences.Wording | None = None) -> str:
    """Why a plan is infeasible."""
    if plan.diagnosis.unknown and plan.solved is None:
        return claims.undetectable(plan.problem, plan.diagnosis.unknown)
    if plan.diagnosis.decision and not plan.diagnosis.unknown:
        return decisions.cause(plan, vocabulary_of(plan))
    return sentences.cause(plan.diagnosis, say or sentences.Wording())


def headline(plan: Plan) -> str:
    """The design and its cost, or why there is none."""
    cost = f"a cost of {amount(plan.cost)}"
    if plan.cost_quantiles:
        quantiles = ", ".join(f"{name} {show(value)}" for name, value in plan.cost_quantiles.items())
        cost = f"an expected cost of {amount(plan.cost)} ({quantiles})"
    bought = f"{'the design below' if add_ons.by_stratum(plan) else design_text(plan.design)}, at {cost}."
    if plan.threshold is not None:
        bought += f" Success is a posterior probability over {plan.threshold:.15g}."
    model = plan.problem.model.name
    if plan.solved:
        bought = f"{show(plan.solved, 6)} can be detected with {bought}"
    if plan.feasible:
        return f"Plan for {model} ({plan.status}): {bought}"
    said = [f"Plan for {model}: {plan.status}.", str(plan.cause)]
    if plan.design is not None:
        said.append(f"The nearest that was found is {bought}")
    missed = [row for row in plan.requirements if not row["met"]]
    if missed:
        said.append(f"It misses {sentences.reached(missed)}.")
    return " ".join(said)


def in_brief(plan: Plan) -> str:
    """The status, the design and its cost, which need no further search."""
    opening = f"Plan for {plan.record['inputs']['model']} ({plan.status})"
    if not plan.feasible:
        return f"{opening}: print it for the cause"
    detected = f"{show(plan.solved, 6)} can be detected with " if plan.solved else ""
    return f"{opening}: {detected}{design_text(plan.design)}, at a cost of {amount(plan.cost)}"


def aim(plan: Plan) -> str:
    """The objective, or else the first requirement."""
    return str(plan.problem.checks[0].requirement)


def reached(plan: Plan) -> float | None:
    """The value that the design reaches of the `aim`."""
    scores = plan.diagnosis.scores
    return None if scores is None else float(scores.values[0, 0])


def remarks(plan: Plan, say: sentences.Wording) -> list[str]:
    """What else there is to say of a design: how many to approach, its saw-tooth, its guards and the textbook."""
    explanation = Explanation(plan.diagnosis)
    lines = []
    if plan.recruit:
        lines.append(claims.recruiting(plan.problem, plan.recruit, plan.diagnosis.assurance))
    if explanation.has_stable:
        lines.append(sentences.stable(plan.problem, explanation.stable))
    if explanation.without_guards:
        lines.append(sentences.guarded(explanation.without_guards, say))
    if explanation.textbook:
        lines.append(sentences.textbook(explanation.textbook, say))
    return (
        lines
        + decisions.on_the_cap(plan)
        + [add_ons.what_it_costs(plan, each, say) for each in explanation.without_complications]
    )


def requirements_table(plan: Plan) -> Table:
    """What the design reaches of each check."""
    problem = plan.problem
    title = "Reached"
    headers = ["kind", "requirement", "measure", "method", "value", "error", "met"]
    if len(problem.measures) == 1:
        headers.remove("measure")
    if not (plan.diagnosis.is_simulated or problem.truth.nodes):
        headers.remove("error")
    if problem.cells.truths > 1:
        title += ", under the worst truth"
    if plan.diagnosis.is_simulated:
        title += ", on fresh simulations"
    if any(problem.seen_by(check).truth.ranges for check in problem.checks):
        headers[-1:] = ["worst at", "proven", "met"]
    rows = []
    for check, row in zip(problem.checks, plan.requirements, strict=False):
        is_dust = row["kind"] == "guard" and abs(row["value"]) < OMITTED
        shown = row | {"value": 0.0 if is_dust else row["value"], "met": "yes" if row["met"] else "NO"}
        shown |= {"error": without_dust(row["error"], 0.0 if is_dust else row["value"]), "worst at": "", "proven": ""}
        if "proven" in row:
            shown["worst at"] = show(row["at"]) if row["at"] else "on a grid"
            shown["proven"] = how_proven(row["error"]) if row["proven"] else "no"
        if check.move:
            side = "above" if check.move.side > 0 else "below"
            shown["requirement"] = f"{row['requirement']} ({side} {show(check.move.value, 8)})"
        rows.append([shown[name] for name in headers])
    return Table(title, headers, rows)


def passes(row: Mapping[str, Any]) -> str:
    """Whether a design still passes under another truth, in a word or two."""
    if row["still_passes"]:
        return "yes"
    return "no" if row["within_budget"] and row["within_caps"] else "over budget"


def _design_in_brief(plan: Plan, design: Mapping[str, Any] | None) -> str:
    """A design beside the plan's own. Lists that are chosen by entry are given by their sums."""
    if design is None or not plan.problem.space.is_by_entry:
        return design_text(design)
    return f"in all, {design_text({each.name: sum(design[each.name]['each']) for each in plan.problem.space.places})}"


def _sensitivity_table(plan: Plan) -> Table:
    rows = [
        [
            f"{row['variable']} = {show(row['value'])}",
            row["reached"],
            passes(row),
            _design_in_brief(plan, row["design"]) if "design" in row else NOT_SOUGHT,
            row.get("cost", ""),
        ]
        for row in Explanation(plan.diagnosis).sensitivity
    ]
    title = f"If a guess is off: this design's {aim(plan)}, and the plan instead"
    return Table(title, ["truth", "value", "passes", "instead", "cost"], rows)


def behaviour_table(plan: Plan) -> Table:
    """The chance of success, and any mean size, at a few true values."""
    words = vocabulary_of(plan)
    measure = plan.problem.measures[0]
    found = plan.diagnosis.behaviour
    headers = [f"True {bare(words.measure(measure))}", "Chance of success"]
    rows = [[words.level(measure, each.value), chance(each.success)] for each in found]
    if found and found[0].mean_size is not None:
        headers.append(f"Mean number of {words.noun(COUNTED)}")
        rows = [[*row, number(each.mean_size or 0)] for row, each in zip(rows, found, strict=True)]
    return Table("How the design behaves", headers, rows)


def alternatives_table(plan: Plan) -> Table:
    """The plan for each method, if several were named."""
    rows = [
        [", ".join(each.methods), each.status, _design_in_brief(plan, each.design), each.cost, reached(each)]
        for each in plan.alternatives
    ]
    return Table("Each method, best first", ["methods", "status", "design", "cost", aim(plan)], rows)


def frontier_table(plan: Plan) -> Table:
    """What each of the budgets that the user named buys."""
    rows = [[row["budget"], _design_in_brief(plan, row["design"]), row["cost"], row["value"]] for row in plan.frontier]
    check = plan.diagnosis.leading_check
    leading = str(check.requirement) if check else ""
    return Table("Frontier of cost and precision", ["budget", "design", "cost", leading], rows)


def left_out(plan: Plan) -> list[str]:
    """What the explanation lacks, and how to ask for it, if it lacks anything."""
    names = Explanation(plan.diagnosis).left_out
    if not names:
        return []
    attributes = " and ".join(f"plan.{name}" for name in names)
    return [
        f"To keep the wait short, this leaves out {', and '.join(_TELLS[name] for name in names)}. For all of it, "
        f"however long it takes, run the command or the scenario with --out or --json, or in Python read {attributes}."
    ]


def _answer(plan: Plan) -> Iterator[list[Block]]:
    with progress.stage("writing the answer", 0, 0):
        said = headline(plan)
    yield [said, *add_ons.by_stratum(plan)]
    with progress.stage("writing the paragraph", 0, 0):
        paragraphs = plan.paragraph.split("\n\n") if plan.paragraph else []
    yield [*paragraphs]
    with progress.stage("checking the design", 0, 0):
        found = plan.warnings
    yield [f"Warning: {warning}" for warning in found]


def _frontier(plan: Plan) -> list[Block]:
    if not plan.diagnosis.budgets:
        return []
    with progress.stage("trying other budgets", _BEFORE_THE_FRONTIER, 1):
        table = frontier_table(plan)
    return [table] if table.rows else []


def in_stages(plan: Plan, *, brief: bool = False) -> Iterator[list[Block]]:
    """The answer, its paragraph and any warnings; then the case for the design, and the usual metrics at it.

    Each is computed when it is asked for. If `brief`, the warnings are followed only by a frontier that the user asked
    for, and by the notes that are cautions.
    """
    yield from _answer(plan)
    if brief:
        yield [*_frontier(plan), *notes_of(plan, Kind.CAUTION)]
        return
    rule = plan.diagnosis.rule
    yield field_rule.blocks(rule, vocabulary_of(plan), for_a_terminal=True) if rule else []
    with progress.stage("explaining the plan", 0, _BEFORE_THE_GUESSES):
        said = remarks(plan, sentences.Wording())
    yield [*said, *(table for table in [requirements_table(plan)] if table.rows)]
    with progress.stage("explaining the plan", _BEFORE_THE_GUESSES, _BEFORE_THE_FRONTIER):
        tables = [behaviour_table(plan), _sensitivity_table(plan), alternatives_table(plan)]
    yield [*(table for table in tables if table.rows), *left_out(plan)]
    yield [*_frontier(plan), *plan.notes, *add_ons.could_be_added(plan)]
    if plan.feasible:
        yield [block for block in evaluation.blocks(plan.diagnosis.metrics) if block not in plan.notes]


def blocks(plan: Plan) -> list[Block]:
    """All of `in_stages`."""
    return [block for stage in in_stages(plan) for block in stage]
