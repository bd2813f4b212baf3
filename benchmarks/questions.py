"""The questions that the plan benchmarks ask."""

import planner
from planner.compute import runtime
from planner.engines.cells import true_values
from planner.inputs.grid import Grid, read_design
from planner.inputs.registry import all_models
from planner.inputs.truth import read_truth

POWER = {"lower": {"min": 0, "probability": 0.8}}
EQUAL_ARMS = {"n1": {"ratio": 1, "to": "n2"}}

# Each as the keywords of `plan`, and as a command line.
EVERYDAY = {
    "30% against 20%, equal arms": (
        {"model": "two-binomial", "truth": {"p1": 0.3, "p2": 0.2}, "design": EQUAL_ARMS, "require": POWER},
        "two-binomial p1=0.3 p2=0.2 n1.ratio=1 n1.to=n2 --require lower>=0@0.8",
    ),
    "30% against 20%, free arms": (
        {"model": "two-binomial", "truth": {"p1": 0.3, "p2": 0.2}, "require": POWER},
        "two-binomial p1=0.3 p2=0.2 --require lower>=0@0.8",
    ),
    "two areas for a width of 5": (
        {
            "model": "visibility-training",
            "truth": {"rate": 20, "p": [0.3, 0.4, 0.5, 0.6, 0.7]},
            "cost": {"a": 75, "A": 8},
            "require": {"width": {"max": 5, "probability": 0.9}},
        },
        "visibility-training rate=20 p=0.3:0.7:0.1 --cost a=75,A=8 --require width<=5@0.9",
    ),
    "the stopping count at p = 0.005": (
        {"model": "inverse-binomial", "truth": {"p": 0.005}, "require": {"relative_width": {"max": 0.6}}},
        "inverse-binomial p=0.005 --require relative_width<=0.6",
    ),
    "the width of a prevalence of 15%": (
        {"model": "binomial", "truth": {"p": 0.15}, "require": {"width": {"max": 0.1, "probability": 0.9}}},
        "binomial p=0.15 --require width<=0.1@0.9",
    ),
    "80% power": (
        {"model": "two-binomial", "truth": {"p1": 0.3, "p2": 0.2}, "require": {"power": 0.8}},
        "two-binomial p1=0.3 p2=0.2 --power 0.8",
    ),
    "equivalence": (
        {
            "model": "two-binomial",
            "truth": {"p1": 0.7, "p2": 0.7},
            "require": {"power": {"min": 0.8, "above": -0.15, "below": 0.15}},
        },
        "two-binomial p1=0.7 p2=0.7 --power 0.8 --above -0.15 --below 0.15",
    ),
}
FISHER = EVERYDAY["30% against 20%, equal arms"][0] | {
    "measure": "odds-ratio",
    "methods": ["exact"],
    "require": {"lower": {"min": 1, "probability": 0.8}},
}


def true_value(model):
    """The first measure at the example's truth."""
    with runtime.computing():
        grid = Grid(model, read_design(model, model.example.design), read_truth(model, model.example.truth), ())
        return float(true_values(model.measures[0], grid.chunk(0, 1)[1].nodes.columns)[0])


def for_model(name):
    """A width, a power and an MSE plan at the example's truth, each for a study about as large as the example."""
    model = all_models()[name]
    example, measure = model.example, model.measures[0]
    methods = [measure.estimator, measure.interval]
    rows = planner.evaluate(model, example.design, example.truth, methods=methods, metrics=["width", "mse"])
    reached = rows.to_dataframe().groupby("metric")["value"].first()
    width, mse = (float(f"{reached[metric]:.2g}") for metric in ("width", "mse"))
    truth = true_value(model)
    # Power is 80% at about 0.7 of a width from the truth. The floor keeps a skewed measure's threshold above 0.
    threshold = float(f"{max(truth - 0.7 * width, 0.4 * truth):.2g}")
    given = {v.name: example.design[v.name] for v in model.design if v.given and v.name in example.design}
    shared = {"model": model.name, "truth": example.truth, "design": given}
    return {
        "width": shared | {"require": {"width": {"max": width, "probability": 0.8}}},
        "power": shared | {"require": {"lower": {"min": threshold, "probability": 0.8}}},
        "mse": shared | {"require": {"mse": {"max": mse}}},
    }
