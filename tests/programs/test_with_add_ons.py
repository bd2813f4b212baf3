"""A function with known constants among its arguments, alone and with add-ons."""

from functools import cache

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import planner

pytestmark = pytest.mark.usefixtures("tiered")

ACCURACY = {"se": 0.9, "sp": 0.98}
NARROW = {"width": {"max": 0.1}}


def survey(n, se, sp, positive=None):
    """A survey with an imperfect test.

    n: animals
    se: the sensitivity
    """
    p = numpyro.sample("p", dist.Beta(1, 1))
    with numpyro.plate("animal", n):
        numpyro.sample("positive", dist.Bernoulli(p * se + (1 - p) * (1 - sp)), obs=positive)


@cache
def model():
    return planner.from_numpyro(survey, ["positive"], {"n": 200, **ACCURACY})


def test_a_plan_asks_for_a_known_accuracy_and_does_not_choose_it():
    with pytest.raises(planner.InputError, match="If it is known, give its value"):
        planner.plan(model(), {"p": 0.1}, require=NARROW)
    with pytest.raises(planner.InputError, match="part of the design"):
        planner.plan(model(), {"p": 0.1, **ACCURACY}, require=NARROW)
    assert repr(model()) == "<Model survey (design: n, se, sp; truth: p; data: n, se, sp, positive; measures: p)>"


@pytest.mark.slow
def test_a_known_accuracy_costs_nothing_and_a_prior_that_is_not_used_is_said_to_be():
    plan = planner.plan(model(), {"p": 0.1}, design=ACCURACY, require=NARROW, prior={"p": {"beta": [2, 8]}})
    assert plan.cost == plan.design["n"] and any("prior plays no part" in each for each in plan.notes)
    assert plan.paragraph.startswith(f"With {plan.cost:.0f} animals, the sensitivity set at 0.9 and sp = 0.98,")


@pytest.mark.slow
def test_strata_of_a_function_have_the_weighted_mean_of_rogan_and_gladens_estimates():
    stratified = planner.extend(model(), "strata")
    weights, sizes, positive = np.array([0.25, 0.75]), np.array([100, 80]), np.array([10, 30])
    data = {"weight": weights, "n": sizes, "positive": positive, **ACCURACY}
    row = planner.analyze(stratified, data, methods=["mle"]).to_dataframe().iloc[0]
    shares = positive / sizes
    assert row["estimate"] == pytest.approx(weights @ (shares - 0.02) / 0.88)
    variance = weights**2 @ (shares * (1 - shares) / sizes) / 0.88**2
    assert row["se"] == pytest.approx(variance**0.5)
    design = {"weight": {"each": weights}, "n": {"each": sizes}, **ACCURACY}
    truth = {"p": {"each": (shares - 0.02) / 0.88}}
    found = planner.evaluate(stratified, design, truth, methods=["mle"], metrics=["mse"]).to_dataframe().iloc[0]
    assert abs(found["value"] - variance) < 4 * found["error"] + 1e-3 * variance
    assert stratified.prices == {"n": 1}
