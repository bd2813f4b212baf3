"""What a plan says of add-ons: its table by entry, what each complication costs, and which could be added."""

from typing import Any

import numpy as np

from planner.base.formats import amount, size_text
from planner.contract import Variable
from planner.inputs.registry import add_ons_for, installed_model
from planner.planning.diagnostics.complications import Without
from planner.present.blocks import Table
from planner.present.protocol.vocabulary import listed, number
from planner.present.sentences import Wording
from planner.results.plan import Plan


def by_stratum(plan: Plan) -> list[Table]:
    """A design that has an entry for each stratum, with a row for each."""
    variables: list[Variable] = [each for each in plan.problem.model.design if plan.design and each.name in plan.design]
    if not any(each.by_entry for each in variables):
        return []
    columns: dict[str, Any] = {each.name: plan.diagnosis.nodes.columns[each.name][0].tolist() for each in variables}
    columns |= {f"{name} to approach": each for name, each in plan.diagnosis.recruit_in_each.items()}
    rows = enumerate(zip(*np.broadcast_arrays(*columns.values()), strict=True), 1)
    cells = [[str(place), *(size_text(float(each)) for each in row)] for place, row in rows]
    return [Table("The design, by stratum", ["stratum", *columns], cells)]


def what_it_costs(plan: Plan, without: Without, say: Wording) -> str:
    """The plan without one complication, beside this one."""
    opening = f"With {without.add_on.absence}"
    problem = plan.problem
    scores = plan.diagnosis.scores
    if without.best is None or scores is None:
        return f"{opening}, no design was found."
    if problem.objective:
        check = problem.objective[0]
        simpler, own = (say.value(check, float(each.values[0, 0])) for each in (without.best, scores))
        return f"{opening}, the best design would reach {simpler}, where this one reaches {own}."
    cost = float(without.best.cost[0])
    design = "" if problem.space.is_by_entry else f" {say.design(problem.space.describe(without.best.design))},"
    said = (
        f"{opening}, the plan would be{design} at a cost of {amount(cost)}"
        if design
        else f"{opening}, the plan would cost {amount(cost)}"
    )
    added = float(scores.cost[0]) / cost - 1 if cost else 0
    return (
        f"{said}, so allowing for {without.add_on.subject} adds {number(100 * added, 2 + (added >= 1))}%."
        if added > 0
        else f"{said}."
    )


def could_be_added(plan: Plan) -> list[str]:
    """The add-ons for the complications that a plan takes to be absent."""
    model = plan.problem.model
    if installed_model(model.name) is None:
        return []
    clauses = [f"{model.name}+{each.name} allows for {each.subject}" for each in add_ons_for(model) if each.neutral]
    return [f"If this study is less tidy, {listed(clauses)}."] if clauses else []
