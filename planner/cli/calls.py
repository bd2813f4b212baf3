"""From a command's arguments to the call of a verb."""

from pathlib import Path
from typing import Any

import typer

from planner.base.errors import InputError, unknown
from planner.inputs.notation import read_names, read_pairs, split_pairs, warn_of_a_comma

_OPTIONS_OFTEN_TYPED_AS_VALUES = ("power", "alpha", "sides", "level", "above", "below", "allocation", "budget", "rule")


def with_model_file(context: typer.Context, values: list[str] | None) -> list[str] | None:
    """Put the model's name in the context, and return the values.

    Beside a file, what stands in its place is a value.
    """
    first = context.params["model"]
    model_file = context.params["model_file"]
    if not model_file:
        if not first:
            raise InputError("Missing argument MODEL. Name one from `planner models`, or give --model-file.")
        return values
    if first and "=" not in first:
        raise InputError(f"--model-file: it takes the place of a model's name, so leave out '{first}'.")

    from planner.programs.files import register

    context.params["model"] = register(model_file)
    return [*filter(None, [first]), *(values or ())]


def grid_options(context: typer.Context) -> dict[str, Any]:
    """Where a grid is to be computed and kept. Each is None for a command without that option."""
    return {name: context.params.get(name) for name in ("checkpoint", "scheduler", "workers")}


def run_verb(context: typer.Context, verb: str, **keywords: Any) -> None:
    """Call one verb with these keywords and with the options that the verbs share.

    The shared options are read from the context, which is why the commands declare arguments that they never name.
    """
    from planner.cli.output import present
    from planner.scenario.reading import Call
    from planner.scenario.template import scenario_of

    given = context.params
    keywords |= {name: given.get(name) for name in ("model", "level", "alpha", "sides", "engine", "replicates", "seed")}
    keywords |= {name: read_names(given.get(name)) for name in ("measure", "methods", "metrics")}
    keywords["prior"] = read_pairs(given["prior"] or ()) or None
    call = Call(verb, {name: value for name, value in keywords.items() if value is not None})
    scenario = scenario_of(call)
    out = given["out"] and Path(given["out"])
    device = given["device"] or context.obj
    raise typer.Exit(
        present(scenario, device, given["as_json"], out, brief=given.get("brief", False), **grid_options(context))
    )


def read_columns(columns: list[str] | None) -> dict[str, Any] | None:
    return read_pairs(split_pairs(columns or ()), parse=False) or None


def design_and_truth(context: typer.Context, pairs: list[str] | None, columns: list[str] | None) -> dict[str, Any]:
    """The command's NAME=VALUES, sorted into the two tables that the verbs take."""
    from planner.inputs.registry import find_model
    from planner.likelihood.variables import find_variable, truth_variables

    found = find_model(context.params["model"])
    variables = (*found.design, *truth_variables(found))
    design = {}
    truth = {}
    texts = read_pairs(pairs or (), parse=False)
    for name, value in read_pairs(pairs or ()).items():
        variable = find_variable(name, variables)
        if variable is None and name.lower() in _OPTIONS_OFTEN_TYPED_AS_VALUES:
            raise InputError(f"NAME=VALUES: {name} is an option. Write --{name.lower()} before its value.")
        if variable is None and ":" in name and found.groups:
            raise InputError(f"NAME=VALUES: for the ratio of the groups, write --allocation 2:1 in place of {name}=.")
        if variable is None and name != "pilot":
            raise unknown("NAME=VALUES", name, [each.name for each in variables])
        if variable and isinstance(value, list):
            warn_of_a_comma(name, texts[name], is_whole=variable.range.whole)
        if variable in found.design:
            design[name] = value
        else:
            truth[name] = value
    if columns:
        if not isinstance(truth.get("pilot"), str):
            raise InputError("--columns: it names the headers of a pilot's file, so it needs pilot=FILE.")
        truth["pilot"] = {"file": truth["pilot"], "columns": read_columns(columns)}
    return {"design": design, "truth": truth}
