"""The `planner` command. Each command imports what it needs, so that `--help` answers at once."""

import atexit
import gc
import importlib.util
import io
import json
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import planner
from planner.base import interrupts
from planner.base.errors import InputError, ambiguous_margin, install_advice
from planner.cli.calls import design_and_truth, grid_options, read_columns, run_verb, with_model_file
from planner.cli.options import (
    Above,
    Alpha,
    Below,
    Brief,
    CheckpointFolder,
    Columns,
    Device,
    Engine,
    Json,
    Level,
    Measure,
    Methods,
    ModelFile,
    ModelName,
    ModelOrFirstValue,
    Out,
    Prior,
    Replicates,
    Scheduler,
    Seed,
    Sides,
    Workers,
)
from planner.cli.streams import say
from planner.inputs.notation import (
    by_measure,
    read_names,
    read_pairs,
    read_requirements,
    read_value,
    split_pairs,
    warn_of_a_comma,
)

BAD_INPUT = 2
_OBJECTS_BETWEEN_COLLECTIONS = 200_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        say(f"planner {planner.__version__}", sys.stdout)
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    device: Device = None,
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    """Plan studies that count things. Exit status: 0, 1 for a failed check, 2 for bad input, 3 if no design passes."""
    # A command falls back on this when --device came before its name.
    context.obj = device or "auto"


@app.command()
def run(
    context: typer.Context,
    file: Annotated[Path, Argument(help="A scenario file; `planner new MODEL` prints one.")],
    brief: Brief = False,
    as_json: Json = False,
    out: Out = None,
    posterior: Annotated[bool, Option("--posterior", help="With --out, also save NUTS draws as NetCDF.")] = False,
    checkpoint: CheckpointFolder = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    device: Device = None,
    model_file: ModelFile = None,
) -> None:
    """Run every section of a scenario file."""
    from planner.scenario.reading import read_scenario

    if model_file:
        from planner.programs.files import register

        register(model_file)
    scenario = read_scenario(file)
    if posterior and not (out and any(call.verb == "analyze" for call in scenario.calls)):
        raise InputError("--posterior: it needs --out, and an [analyze] section with the data.")

    from planner.cli.output import present

    raise typer.Exit(
        present(
            scenario, device or context.obj, as_json, out, posterior=posterior, brief=brief, **grid_options(context)
        )
    )


@app.command()
def analyze(
    context: typer.Context,
    model: ModelOrFirstValue = "",
    values: Annotated[list[str] | None, Argument(metavar="NAME=VALUE...", help="The data; lists take commas.")] = None,
    data: Annotated[Path | None, Option(metavar="FILE", help="A table in a file, in place of values.")] = None,
    columns: Columns = None,
    beneficial: Annotated[
        bool, Option("--beneficial", help="Being a case is good, so a positive nnt is benefit.")
    ] = False,
    interim: Annotated[bool, Option("--interim", help="The study is under way: say what to do next.")] = False,
    null: Annotated[str | None, Option(metavar="VALUE", help="The value to test. Default: no effect.")] = None,
    measure: Measure = None,
    methods: Methods = None,
    level: Level = None,
    alpha: Alpha = None,
    sides: Sides = None,
    prior: Prior = None,
    as_json: Json = False,
    out: Out = None,
    device: Device = None,
    model_file: ModelFile = None,
) -> None:
    """Estimates and intervals from one study.

    Example: planner analyze binomial n=200 cases=35
    """
    values = with_model_file(context, values)
    if data and values:
        raise InputError("data: give NAME=VALUE pairs or --data, not both. A known value goes in --columns.")
    given = data or read_pairs(values or ())
    run_verb(
        context,
        "analyze",
        data=given,
        columns=read_columns(columns),
        beneficial=beneficial,
        null=null,
        interim=interim or None,
    )


@app.command()
def evaluate(
    context: typer.Context,
    model: ModelOrFirstValue = "",
    values: Annotated[
        list[str] | None, Argument(metavar="NAME=VALUES...", help="Design and truth: 5, 5,10,20 or FROM:TO:STEP.")
    ] = None,
    measure: Measure = None,
    methods: Methods = None,
    metrics: Annotated[list[str] | None, Option("--metrics", "--metric", metavar="NAMES", help="With commas.")] = None,
    above: Above = None,
    below: Below = None,
    columns: Columns = None,
    level: Level = None,
    alpha: Alpha = None,
    sides: Sides = None,
    prior: Prior = None,
    engine: Engine = None,
    replicates: Replicates = None,
    seed: Seed = None,
    as_json: Json = False,
    out: Out = None,
    checkpoint: CheckpointFolder = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    device: Device = None,
    model_file: ModelFile = None,
) -> None:
    """Bias, MSE, coverage and width over a grid of designs and truths.

    Example: planner evaluate binomial n=20,50 p=0.05:0.5:0.05 --metrics coverage
    """
    values = with_model_file(context, values)
    run_verb(context, "evaluate", **design_and_truth(context, values, columns), above=above, below=below)


@app.command()
def compare(
    context: typer.Context,
    model: ModelOrFirstValue = "",
    values: Annotated[
        list[str] | None,
        Argument(metavar="NAME=VALUES...", help="The design, and the truth. MIN:MAX is a whole range."),
    ] = None,
    measure: Measure = None,
    methods: Methods = None,
    columns: Columns = None,
    level: Level = None,
    alpha: Alpha = None,
    sides: Sides = None,
    prior: Prior = None,
    above: Above = None,
    below: Below = None,
    engine: Engine = None,
    replicates: Replicates = None,
    seed: Seed = None,
    as_json: Json = False,
    out: Out = None,
    device: Device = None,
    model_file: ModelFile = None,
) -> None:
    """Which interval to report: all of them side by side, with a verdict.

    Example: planner compare binomial n=40 p=0.02:0.3 --prior "p=beta(2,18)"
    """
    values = with_model_file(context, values)
    run_verb(context, "compare", **design_and_truth(context, values, columns), above=above, below=below)


@app.command()
def plan(
    context: typer.Context,
    model: ModelOrFirstValue = "",
    values: Annotated[
        list[str] | None,
        Argument(metavar="NAME=VALUES...", help="The truth and the design. MIN:MAX is a range of guesses, or bounds."),
    ] = None,
    require: Annotated[
        list[str] | None, Option(metavar="BOUND", help='"width<=0.1", or with a probability "width<=0.1@0.9".')
    ] = None,
    power: Annotated[str | None, Option(metavar="NUMBER", help="The power to require, such as 0.8.")] = None,
    above: Above = None,
    below: Below = None,
    margin: Annotated[str | None, Option(hidden=True)] = None,
    allocation: Annotated[str | None, Option(metavar="A:B|optimal", help="Group 1 to group 2.")] = None,
    solve: Annotated[
        str | None, Option(metavar="NAME=above|below", help="For a fixed design, find the detectable value.")
    ] = None,
    labels: Annotated[
        list[str] | None, Option("--labels", "--label", metavar="NAME=WORDS", help="Such as subject=calves.")
    ] = None,
    minimize: Annotated[str | None, Option(metavar="METRIC", help="What to make least within the budget.")] = None,
    budget: Annotated[str | None, Option(metavar="NUMBER", help="The most that the expected cost may be.")] = None,
    cost: Annotated[list[str] | None, Option(metavar="NAME=PRICE", help="Repeat for each price.")] = None,
    criterion: Annotated[str | None, Option(metavar="worst|regret", help="How to weigh several truths.")] = None,
    nonresponse: Annotated[str | None, Option(metavar="NUMBER", help="The share who will not take part.")] = None,
    columns: Columns = None,
    frontier: Annotated[str | None, Option(metavar="BUDGETS", help="Also show what each of these buys.")] = None,
    rule: Annotated[
        str | None, Option(metavar="NAME", help="With looks: optimal, posterior, obrien-fleming or pocock.")
    ] = None,
    calibrate: Annotated[
        bool, Option("--calibrate", help="Find the posterior threshold that holds the type I error.")
    ] = False,
    for_each: Annotated[
        list[str] | None, Option(metavar="NAMES", help="A table, with a plan for each listed value of these guesses.")
    ] = None,
    measure: Measure = None,
    methods: Methods = None,
    level: Level = None,
    alpha: Alpha = None,
    sides: Sides = None,
    prior: Prior = None,
    engine: Engine = None,
    replicates: Replicates = None,
    seed: Seed = None,
    brief: Brief = False,
    as_json: Json = False,
    out: Out = None,
    device: Device = None,
    model_file: ModelFile = None,
) -> None:
    """The cheapest design that meets some requirements, or the best for a budget.

    Examples:

    \b
    planner plan binomial p=0.15 --require "width<=0.1@0.9"
    planner plan two-binomial p1=30% p2=20% --power 0.8
    """
    values = with_model_file(context, values)
    if margin is not None:
        raise ambiguous_margin("--margin")
    if frontier:
        warn_of_a_comma("--frontier", frontier, is_whole=True)
    of_power = {"min": power, "above": above, "below": below}
    of_power_as_text = [
        x for key, text in of_power.items() if text is not None for x in by_measure(f"power.{key}", str(text))
    ]
    run_verb(
        context,
        "plan",
        **design_and_truth(context, values, columns),
        require=read_requirements([*of_power_as_text, *(require or ())]),
        allocation=allocation,
        solve=solve and read_pairs([solve], parse=False),
        labels=read_pairs(split_pairs(labels or ()), parse=False) or None,
        cost=read_pairs(split_pairs(cost or ())) or None,
        frontier=frontier and read_value("frontier", frontier),
        minimize=minimize,
        budget=budget,
        criterion=criterion,
        nonresponse=nonresponse,
        rule=rule,
        calibrate=calibrate or None,
        for_each=read_names(for_each),
    )


@app.command()
def read(
    model: ModelName,
    file: Annotated[Path, Argument(help="A CSV, Excel, OpenDocument, Stata or SPSS file.")],
    columns: Columns = None,
) -> None:
    """Show how a data file is understood, without computing."""
    from planner.inputs.data import as_mapping, read_study
    from planner.inputs.registry import choose_model
    from planner.present.analysis import data_blocks
    from planner.present.blocks import as_text

    given = as_mapping(model, file, read_columns(columns))
    found = choose_model(model, given)
    _, data, remarks = read_study(found, given)
    say(as_text([*(remark.text for remark in remarks), *data_blocks(found, data)]), sys.stdout)


@app.command()
def models(name: Annotated[str | None, Argument(help="A model to describe.")] = None) -> None:
    """List the models, or one model's variables, measures and methods."""
    from planner.cli import catalogue
    from planner.inputs.registry import find_model
    from planner.present.blocks import as_text

    say(as_text(catalogue.overview() if name is None else catalogue.describe(find_model(name))), sys.stdout)


@app.command()
def new(model: ModelName) -> None:
    """Print a commented scenario to start from."""
    from planner.inputs.registry import find_model
    from planner.scenario.template import template

    say(template(find_model(model)), sys.stdout, end="")


@app.command()
def schema() -> None:
    """Print the JSON Schema of scenario files, for an editor."""
    from planner.scenario.schema import schema

    say(json.dumps(schema(), indent=1), sys.stdout)


@app.command()
def check(
    context: typer.Context,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also write a dated report here.")] = None,
    device: Annotated[str | None, Option(metavar="auto|cpu|gpu", help="auto, the default, checks each.")] = None,
) -> None:
    """Validate this installation against published values and SciPy. Exit status 1 if one is off."""
    from planner.cli.check import check_installation

    raise typer.Exit(check_installation(device or context.obj, out))


@app.command("app")
def serve(
    context: typer.Context,
    host: Annotated[str, Option(help="The address to listen on. The page has no login.")] = "127.0.0.1",
    port: Annotated[int, Option(min=1, max=65535)] = 8000,
    allow_host: Annotated[
        list[str] | None, Option(metavar="NAME", help="A further name by which the page is reached. Repeat for each.")
    ] = None,
    device: Device = None,
) -> None:
    """Serve the web page."""
    if not all(map(importlib.util.find_spec, ("starlette", "uvicorn"))):
        raise InputError(f"app: the web page needs the app extra: {install_advice('app')}")
    from planner.app.server import serve

    serve(host, port, device or context.obj, allow_host or ())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning as one line."""
    say(f"warning: {message}", sys.stderr)


def main() -> None:
    """Run the command, and turn a user's mistake into one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Where the terminal cannot show a sign such as ≤, the numbers around it must still get through.
            stream.reconfigure(errors="backslashreplace")
    # Importing and tracing make millions of small objects, and collecting among them takes a fifth of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    warnings.showwarning = _show_warning
    # A process would reserve three quarters of a card's memory, and leave none for the page's workers or for Dask's.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # After Ctrl-C, a helper process of Python's frees what local workers held, and would report that as a leak.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker:UserWarning")
    try:
        with interrupts.ending_at_once():
            app(prog_name="planner")
    except InputError as error:
        say(f"error: {error}", sys.stderr)
        sys.exit(BAD_INPUT)
