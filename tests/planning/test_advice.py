"""What a plan says around its number: its advice, its warnings, and the defaults and guards that decide it."""

import math
import re

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import planner
from planner.app import questions
from planner.app.forms import form_of
from planner.contract import COUNT, PROBABILITY, SIZE, Count, Example, Measure, Method, Model, Total, Values, Variable
from planner.distributions import Binomial
from planner.engines.totals import amount
from planner.inputs.registry import all_models, choose_model

ASSURED = {"width": {"max": 0.1, "probability": 0.9}}


@pytest.mark.parametrize("seed", range(4))
def test_the_advice_for_a_fixed_size_is_the_least_that_would_do(seed):
    random = np.random.default_rng(seed)
    question = {"model": "binomial", "truth": {"p": round(random.uniform(0.08, 0.5), 2)}, "require": ASSURED}
    least = planner.plan(**question).design["n"]
    cause = planner.plan(**question, design={"n": int(least * random.uniform(0.2, 0.98))}).cause
    assert f"With more, n = {least} would do" in cause
    statuses = [planner.plan(**question, design={"n": n}).status for n in (least, least - 1)]
    assert statuses == ["optimal", "infeasible"]


@pytest.mark.slow
def test_the_advice_for_a_cap_passes_and_one_less_does_not():
    question = {"model": "capped-inverse", "truth": {"p": 0.2}, "require": {"mse": {"max": 0.003}}}
    advised = int(re.search(r"cap = (\d+) would do", planner.plan(**question, design={"cap": 30}).cause)[1])
    statuses = [planner.plan(**question, design={"cap": cap}).status for cap in (advised, advised - 1)]
    assert statuses == ["optimal", "infeasible"]


@pytest.mark.slow
def test_a_range_that_holds_the_null_is_named_as_the_cause():
    plan = planner.plan("two-binomial", {"p1": {"between": [0.15, 0.3]}, "p2": 0.2}, require={"power": 0.8})
    assert (
        plan.status == "infeasible" and "true risk-difference is 0" in plan.cause and "Narrow the range" in plan.cause
    )
    # Here the sign changes between the listed values, and within no range.
    truth = {"p1": {"between": [0.45, 0.5]}, "p2": [0.1, 0.9]}
    assert planner.plan("two-binomial", truth, require={"power": 0.8}, methods=["wald"]).status != "infeasible"


@pytest.mark.slow
def test_the_type_one_error_of_a_users_prior_is_reported_and_bounded_only_on_request():
    question = {"model": "binomial", "truth": {"p": 0.4}, "methods": ["bayes"], "alpha": 0.025, "sides": 1}
    question |= {"prior": {"p": {"beta": [6, 12]}}}
    power = {"power": {"min": 0.8, "above": 0.2}}

    def chance(n, p):
        cases = np.arange(n + 1)
        return stats.binom.pmf(cases, n, p) @ (stats.beta.ppf(0.025, 6 + cases, 12 + n - cases) > 0.2)

    plan = planner.plan(**question, require=power)
    n = next(n for n in range(1, 200) if chance(n, 0.4) >= 0.8)
    assert plan.design == {"n": n} and plan.type_one_error == pytest.approx(chance(n, 0.2)) and chance(n, 0.2) > 0.0375
    assert any("With a prior of your own it is not bounded" in warning for warning in plan.warnings)
    bounded = planner.plan(**question, require=power | {"type_one_error": {"max": 0.05}})
    assert bounded.design["n"] == next(n for n in range(1, 900) if chance(n, 0.4) >= 0.8 and chance(n, 0.2) <= 0.05)


@pytest.mark.slow
def test_with_a_perfect_specificity_one_positive_shows_presence():
    truth = {"prevalence": 0.05, "sensitivity": 0.9, "specificity": 1}
    design = {"known_positive": 0, "known_negative": 0}
    plan = planner.plan("imperfect-test", truth, design=design, require={"power": {"min": 0.95, "above": 0}})
    assert plan.design["n"] == math.ceil(math.log(0.05) / math.log(1 - 0.05 * 0.9)) == 66


@pytest.mark.slow
def test_a_price_on_the_size_of_a_pool_keeps_its_meaning_and_is_warned_of():
    question = {"model": "group-testing", "truth": {"p": 0.05}, "design": {"pools": 40, "size": 5}}
    question |= {"require": {"mse": {"max": 1}}}
    slip, meant = (planner.plan(**question, cost={"pools": 10, name: 2}) for name in ("size", "specimens"))
    assert (slip.cost, meant.cost) == (410, 800)
    assert "put it on specimens" in slip.warnings[0] and not any("price" in each for each in meant.warnings)


@pytest.mark.parametrize("name", ["matched-logistic", *(name for name, each in all_models().items() if each.totals)])
def test_a_total_that_multiplies_two_design_variables_is_named_by_one_and_the_page_prices_the_total(name, float64):
    model = choose_model(name, {"controls_per_case": 2})
    scalars = {each.name: 3.0 for each in model.design}

    def at(total, **values):
        return float(amount(model, total, Values(scalars | values)))

    for total in model.totals if not (model.stopping or model.second_stage) else ():
        try:
            doubled = [each for each in model.design if at(total.name, **{each.name: 6.0}) == 2 * at(total.name)]
        except planner.InputError:
            # It reads the outcome.
            continue
        assert len(doubled) < 2 or total.name in [each.counted_in for each in doubled], total.name
    offered = {field.name for field in form_of(questions.PRECISION, all_models()[name], {}).fields}
    assert not offered & {f"cost.{each.name}" for each in model.design if each.counted_in}


@pytest.mark.slow
@pytest.mark.parametrize("guesses", [[0.1, 0.3], {"between": [0.1, 0.3]}])
def test_what_is_said_of_a_cap_is_of_one_named_truth(guesses):
    asked = {"design": {"cases": 12, "cap": 90}, "require": {"mse": {"max": 1}}}
    plan = planner.plan("capped-inverse", {"p": guesses}, **asked)
    alone = planner.plan("capped-inverse", {"p": 0.1}, **asked)
    for name in ("capped", "width", "width_if_capped", "found_if_capped"):
        assert plan.findings[name] == pytest.approx(alone.findings[name])
    assert f"{100 * stats.binom.cdf(11, 90, 0.1):.3g}% of studies at worst, which is when" in plan.paragraph
    assert re.search(r"which is when [a-z ]+ is 10%\.", plan.paragraph)
    assert "and never more than 90." in alone.paragraph and "probability of 95%" not in alone.paragraph


@pytest.mark.slow
@pytest.mark.parametrize(("bounds", "budget"), [({"max": 60}, None), ({"max": 60}, 200), ({}, None)])
def test_a_cost_that_falls_as_a_variable_grows_gets_the_cheapest_design(bounds, budget):
    def tests(v):
        return v.n // v.size

    def estimate(v):
        return 1 - (1 - jnp.minimum(v.positive / tests(v), 1)) ** (1 / v.size)

    def mse(size):
        positive = np.arange(1000 // size + 1)
        errors = 1 - (1 - positive / (1000 // size)) ** (1 / size) - 0.02
        return stats.binom.pmf(positive, 1000 // size, 1 - 0.98**size) @ errors**2

    design = (Variable("n", "specimens", SIZE), Variable("size", "specimens in a pool", SIZE, at_most="n"))
    model = Model(
        name="pools",
        summary="a set number of specimens in pools",
        design=design,
        truth=(Variable("p", "prevalence", PROBABILITY),),
        data=(*design, Variable("positive", "positive pools", COUNT)),
        counts=(Count("positive", lambda v: Binomial(tests(v), 1 - (1 - v.p) ** v.size)),),
        measures=(Measure("p", "prevalence", PROBABILITY, "p", (Method("mle", estimate=estimate),), "mle", None),),
        priors={"p": {"beta": [1, 1]}},
        totals=(Total("tests", "pools tested", tests),),
        prices={"tests": 1},
        example=Example({"n": 100, "size": 5, "positive": 2}, {"n": 100, "size": 5}, {"p": 0.02}),
    )
    asked = {"design": {"n": 1000, "size": bounds}, "require": {"mse": {"max": 2.6e-5}}, "budget": budget}
    plan = planner.plan(model, {"p": 0.02}, **asked)
    assert plan.status == "optimal"
    assert plan.cost == min(1000 // size for size in range(1, 1001) if mse(size) <= 2.6e-5) < 100
