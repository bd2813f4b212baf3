"""A commented scenario for any model, made from the example that it declares."""

from collections.abc import Mapping, Sequence
from typing import Any

from planner.base.toml import FORMAT, as_scenario, as_toml
from planner.compute import runtime
from planner.contract import Model, Variable
from planner.engines.sources import source_of
from planner.inputs.grid import Grid, read_design
from planner.inputs.selection import method_names, usual_methods
from planner.inputs.truth import read_truth
from planner.likelihood.derived import offered_measures
from planner.likelihood.looks import STAGES
from planner.likelihood.variables import find_variable, truth_variables
from planner.planning.problem.costs import Costs, priceable
from planner.scenario.reading import Call, Scenario, data_files

# Comments are lined up, but one long setting does not push them all past this column.
_LAST_COMMENT_COLUMN = 40


def scenario_of(call: Call) -> Scenario:
    """A command's one call as a scenario, with the text that would repeat it."""
    return Scenario("", (call,), tuple(data_files([call])), as_scenario(call.verb, call.keywords))


def _lines(table: str, values: Mapping[str, Any], variables: Sequence[Variable]) -> str:
    """A line for each value of a table, with its meaning as a comment."""
    settings = {f"{table}.{name} = {as_toml(value)}": find_variable(name, variables) for name, value in values.items()}
    width = min(max(map(len, settings), default=0), _LAST_COMMENT_COLUMN)
    return "\n".join(f"{text:<{width}}  # {v.meaning}" if v else text for text, v in settings.items())


def _cost_of_example(model: Model) -> float:
    with runtime.computing("cpu"):
        grid = Grid(model, read_design(model, model.example.design), read_truth(model, model.example.truth), ())
        _, first_cell = grid.chunk(0, 1)
        return float(Costs(model, model.prices).expected(first_cell.nodes.columns)[0])


def example_scenario(model: Model) -> dict[str, Any]:
    """A model's example as a scenario that plans a study of about twice its cost."""
    example = model.example
    given = {v.name: example.design[v.name] for v in model.design if v.given and v.name in example.design}
    outcomes = source_of(model)
    if outcomes.funding:
        amounts = {source: given.pop(name) for name, source in outcomes.funding.items()}
        aim = {"budget": amounts.pop("budget"), "cost": amounts, "minimize": "mse"}
    elif outcomes.has_looks:
        true_value = example.truth.get(model.measures[0].name, example.truth.get(str(model.measures[0].truth), 0))
        aim = {"cost": model.prices, "require": {"power": {"min": 0.8, "above": true_value / 2}}}
        given[STAGES] = 2
    elif outcomes.level_kept_over:
        aim = {"cost": model.prices}
    else:
        # One significant digit makes it a round sum.
        aim = {"cost": model.prices, "budget": float(f"{2 * _cost_of_example(model):.1g}"), "minimize": "mse"}
        # A budget bounds only the way of stopping that comes first, so any other stays as in the example.
        given |= {v.name: example.design[v.name] for v in model.design[1:] if outcomes.is_adaptive}
    return {
        "model": model.name,
        "analyze": {"data": example.data},
        "evaluate": {"design": example.design, "truth": example.truth},
        "plan": {"truth": example.truth, "design": given, **aim},
    }


def template(model: Model) -> str:
    """A scenario that runs as it is."""
    example = model.example
    measure = model.measures[0]
    truths = truth_variables(model)
    start = example_scenario(model)["plan"]
    tables = [_lines("truth", example.truth, truths), _lines("design", start["design"], model.design)]
    plan = "\n".join(lines for lines in tables if lines)
    aim = f'budget = {start["budget"]:g}\nminimize = "mse"\n' if "budget" in start else ""
    if "require" in start:
        aim = f"require = {as_toml(start['require'])}\n"
    power = "require = { power = 0.8 }"
    if measure.null is None:
        power = "require = { power = { min = 0.8, above = THRESHOLD } }"
    return f"""\
# {model.name}: {model.summary}.
# Run it with: planner run FILE. Each of the three sections is optional.
format = {FORMAT}
title = "My study"
model = {as_toml(model.name)}
measure = {as_toml(measure.name)}  # from: {", ".join(each.name for each in offered_measures(model))}, all
level = 0.95
# methods = {as_toml(usual_methods(model, measure))}
#   from: {", ".join(method_names(model, measure))}
# prior = {as_toml(model.priors)}

# Estimates and intervals from a study that has been done. A CSV or Excel file will do too: data = "counts.csv".
[analyze]
{_lines("data", example.data, model.data)}

# How the methods behave over repeated studies.
# Each value may be a list, [10, 20], or a range, {{ from = 0.1, to = 0.5, points = 5 }}.
[evaluate]
{_lines("design", example.design, model.design)}
{_lines("truth", example.truth, truths)}

# The best design for a budget. A list or range in the truth means the worst case over it.
# For the cheapest design that is precise enough, replace budget and minimize with a line such as
# require = {{ width = {{ max = 0.2, probability = 0.9 }} }}
# or, for 80% power, {power}
[plan]
{plan}
cost = {as_toml(start["cost"])}  # can be priced: {", ".join(priceable(model))}
{aim}"""
