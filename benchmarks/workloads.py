"""The grids that the benchmarks time. They use only public functions, so that any commit can run them."""

from functools import cache, partial

import numpy as np
import numpyro
import numpyro.distributions as dist

import planner

MANY_CELLS = range(10, 201, 10), np.linspace(0.1, 0.6, 40), np.linspace(0.2, 1.5, 25)
FEW_CELLS, REPLICATES = ([20, 50, 100, 200], [0.1, 0.2, 0.3, 0.45, 0.6], [0.2, 0.5, 0.8, 1, 1.5]), 200_000
SIZES, PROPORTIONS = range(10, 501, 10), np.arange(1, 1000) / 1000
GROUP, RISKS = 200, np.arange(1, 200) / 200

EXACT = "`successive-inverse`, 20,000 cells, exact"
ONE_PROPORTION = "`binomial`, `wilson`, 49,950 cells"
TWO_PROPORTIONS = "`two-binomial`, `newcombe`, 39,601 cells"
SIMULATED = "`successive-inverse`, 100 cells of 200,000 replicates"


def successive(n1, p_first, rr, **keywords):
    grid = {"n1": n1}, {"p_first": p_first, "rr": rr}
    return planner.evaluate("successive-inverse", *grid, methods=["umvue", "log"], **keywords)


GRIDS = {
    EXACT: lambda: successive(*MANY_CELLS),
    ONE_PROPORTION: lambda: planner.evaluate("binomial", {"n": SIZES}, {"p": PROPORTIONS}, methods=["wilson"]),
    TWO_PROPORTIONS: lambda: planner.evaluate(
        "two-binomial", {"n1": GROUP, "n2": GROUP}, {"p1": RISKS, "p2": RISKS}, methods=["newcombe"]
    ),
    SIMULATED: lambda: successive(*FEW_CELLS, engine="simulate", replicates=REPLICATES),
}


def one_group(n, cases=None):
    numpyro.sample("cases", dist.Binomial(n, numpyro.sample("p", dist.Beta(1, 1))), obs=cases)


def two_groups(n1, n2, cases1=None, cases2=None):
    p1, p2 = (numpyro.sample(name, dist.Beta(1, 1)) for name in ("p1", "p2"))
    numpyro.deterministic("difference", p1 - p2)
    numpyro.sample("cases1", dist.Binomial(n1, p1), obs=cases1)
    numpyro.sample("cases2", dist.Binomial(n2, p2), obs=cases2)


TWINS = {
    "binomial": (one_group, ["cases"], "p", {"n": range(10, 201, 10)}, {"p": PROPORTIONS}),
    "two-binomial": (
        two_groups,
        ["cases1", "cases2"],
        "difference",
        {"n1": [20, 50], "n2": 50},
        dict.fromkeys(("p1", "p2"), np.arange(1, 100) / 100),
    ),
}
OF_TWINS = {"methods": ["mle", "wald"], "metrics": ["mse", "width"]}


@cache
def _from_numpyro(name):
    function, observed, _, design, _ = TWINS[name]
    return planner.from_numpyro(function, observed=observed, example=dict.fromkeys(design, 30))


def fitted(name):
    """The grid of a NumPyro function that repeats a built-in model. Its estimate is fitted at every outcome."""
    _, _, measure, *grid = TWINS[name]
    return planner.evaluate(_from_numpyro(name), *grid, measure=measure, **OF_TWINS)


SEARCHED = "visibility-training", {"training_area": 4, "survey_area": 20}, {"rate": 20, "p": 0.4}
POSTERIORS = "`visibility-training`, 23,653 posteriors"
SLOW_METHODS = {
    POSTERIORS: lambda: planner.evaluate(*SEARCHED, methods=["bayes"]),
    **{f"`{name}` from NumPyro, fitted, 20,000 cells": partial(fitted, name) for name in TWINS},
}
