"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ModelName = Annotated[str, Argument(metavar="MODEL", help="A name from `planner models`.")]
ModelOrFirstValue = Annotated[
    str,
    Argument(metavar="MODEL", help="A name from `planner models`, unless there is --model-file.", show_default=False),
]
ModelFile = Annotated[str | None, Option(metavar="FILE.py:NAME", help="Run this file, and use the model of that name.")]
Json = Annotated[bool, Option("--json", help="Print strict JSON, and nothing else, on standard output.")]
Brief = Annotated[bool, Option("--brief", help="Print a plan's answer, warnings and paragraph alone.")]
Device = Annotated[
    str | None, Option(metavar="auto|cpu|gpu", help="auto, the default, takes a GPU for large jobs if there is one.")
]
Measure = Annotated[list[str] | None, Option(metavar="NAMES", help="What to estimate, or all. Default: the first.")]
Methods = Annotated[list[str] | None, Option("--methods", "--method", metavar="NAMES", help="With commas, or all.")]
Level = Annotated[str | None, Option(metavar="NUMBER", help="Level of the intervals. Default: 0.95.")]
Alpha = Annotated[str | None, Option(metavar="NUMBER", help="Significance level, in place of --level.")]
Sides = Annotated[str | None, Option(metavar="1|2", help="Whether --alpha is one-sided. Default: 2.")]
Above = Annotated[
    str | None, Option(metavar="VALUE", help="For power: the interval is to lie above this, or MEASURE=VALUE,...")
]
Below = Annotated[str | None, Option(metavar="VALUE", help="For power: below this. With both, equivalence.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Also write the tables and a report here.")]
Columns = Annotated[
    list[str] | None,
    Option("--columns", "--column", metavar="NAME=HEADER", help="A file's header that differs, or how to read it."),
]
Prior = Annotated[list[str] | None, Option(metavar="NAME=PRIOR", help='Such as "p=beta(2,8)". Repeat for each.')]
Engine = Annotated[
    str | None, Option(metavar="auto|exact|simulate", help="auto is exact unless the outcomes are too many.")
]
Replicates = Annotated[str | None, Option(metavar="NUMBER", help="Simulated studies in each cell.")]
Seed = Annotated[str | None, Option(metavar="NUMBER", help="Seed of a simulation. Default: 0.")]
CheckpointFolder = Annotated[Path | None, Option(metavar="DIR", help="Keep finished work here, and resume from it.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Evaluate on this Dask cluster.")]
Workers = Annotated[str | None, Option(metavar="N", help="Evaluate on a new local Dask cluster.")]
