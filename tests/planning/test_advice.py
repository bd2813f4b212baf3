"""What a plan says around its number: its advice, its warnings, and the defaults and guards that decide it."""

import math
import re
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import planner
from planner.app import questions
from planner.app.forms import form_of
from planner.app.opening import opened
from planner.app.scenarios import filled
from planner.contract import COUNT, PROBABILITY, SIZE, Count, Example, Measure, Method, Model, Total, Values, Variable
from planner.distributions import Binomial
from planner.engines.totals import amount
from planner.inputs.registry import all_models, choose_model
from planner.planning.evaluation.work import CountedWork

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


def binomial_with(total):
    return replace(all_models()["binomial"], name="mine", totals=(total,), prices={total.name: 1})


@pytest.mark.slow
def test_a_discount_just_above_the_least_size_that_passes_is_taken():
    model = binomial_with(Total("kits", "kits paid for", lambda v: jnp.where(v.n >= 500, 0.8, 1) * v.n))
    plan = planner.plan(model, {"p": 0.5}, require={"mse": {"max": 0.25 / 450}})
    assert (plan.design, plan.cost) == ({"n": 500}, 400)


def test_a_total_that_is_not_linear_in_the_counts_needs_its_mean():
    alarm = Total("alarms", "1 if there is an alarm", lambda v: v.cases > 10)
    question = {"truth": {"p": 0.15}, "design": {"n": 60}, "require": {"mse": {"max": 1}}}
    with pytest.raises(planner.InputError, match="alarms is not linear in the counts"):
        planner.plan(binomial_with(alarm), **question)
    square = Total("square", "the cases squared", lambda v: v.cases**2, lambda v: v.n * v.p * (1 - v.p + v.n * v.p))
    assert planner.plan(binomial_with(square), **question).cost == pytest.approx(stats.binom.moment(2, 60, 0.15))


def prices_on_the_page(name, values=()):
    fields = form_of(questions.BUDGET, all_models()[name], dict(values)).fields
    return {field.name.removeprefix("cost.") for field in fields if field.name.startswith("cost.")} - {
        "fixed",
        "recruited",
    }


@pytest.mark.parametrize(
    ("name", "offered"),
    [
        ("double-sampling", {"reference_tests", "cheap_tests"}),
        ("two-cluster", {"clusters1", "clusters2", "subjects1", "subjects2"}),
        ("capped-inverse", {"screened", "found"}),
        ("occupancy", {"sites", "surveys"}),
        ("matched-logistic", {"cases", "controls"}),
    ],
)
def test_the_page_has_one_field_for_each_thing_that_is_paid_for(name, offered):
    assert prices_on_the_page(name) == offered


def test_a_price_that_the_page_does_not_offer_is_kept_where_a_scenario_brings_it():
    source = """format = 1
    model = "double-sampling"
    [plan]
    truth = { prevalence = 0.2, sensitivity = 0.85, specificity = 0.95 }
    cost = { validated = 5, unvalidated = 0.05 }
    budget = 1500
    minimize = "mse"
    """
    found = opened(source)
    form = form_of(questions.QUESTIONS[found.question], all_models()[found.model], found.values)
    assert filled(form, found.values).section["cost"] == {"validated": 5, "unvalidated": 0.05}


def test_every_subject_pays_for_the_cheap_test():
    truth = {"prevalence": 0.2, "sensitivity": 0.85, "specificity": 0.95}
    asked = {"design": {"validated": 40, "unvalidated": 200}, "require": {"mse": {"max": 1}, "undefined": {"max": 1}}}
    plan = planner.plan("double-sampling", truth, cost={"reference_tests": 50, "cheap_tests": 2}, **asked)
    assert plan.cost == 40 * 50 + 240 * 2


def assurance_under_a_beta(n, width, shapes):
    """The beta-binomial probability that Wilson's interval is within a width."""
    cases, z = np.arange(n + 1), stats.norm.isf(0.025)
    widths = 2 * z * np.sqrt(cases * (n - cases) / n + z**2 / 4) / (n + z**2)
    return stats.betabinom.pmf(cases, n, *shapes) @ (widths <= width)


@pytest.mark.slow
@pytest.mark.parametrize("is_the_plans", [True, False], ids=["the plan's truth", "a requirement's own"])
def test_an_average_is_refined_until_its_verdict_is_the_true_one(is_the_plans):
    # With this many subjects the chance of a narrow interval is nearly a step in p, which a few nodes misplace.
    n, width, shapes = 200_000, 0.0036, (3, 12)
    uncertain = {"p": {"beta": shapes}}
    truth, over = (uncertain, {}) if is_the_plans else ({"p": 0.2}, {"over": uncertain})

    def planned(target):
        require = {"width": {"max": width, "probability": target, **over}}
        return planner.plan("binomial", truth, design={"n": n}, require=require)

    true = assurance_under_a_beta(n, width, shapes)
    rough = planned(0.01).requirements[0]["value"]
    assert abs(rough - true) > 2e-4
    for target in ((rough + true) / 2, true + (true - rough) / 2):
        assert (planned(target).status != "infeasible") == (true >= target)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_plan_over_a_distribution_really_passes(seed):
    random = np.random.default_rng(seed)
    shapes, width = (round(random.uniform(1, 5), 1), round(random.uniform(8, 20), 1)), random.uniform(0.04, 0.08)
    plan = planner.plan("binomial", {"p": {"beta": shapes}}, require={"width": {"max": width, "probability": 0.8}})
    assert assurance_under_a_beta(plan.design["n"], width, shapes) >= 0.8


@pytest.mark.slow
def test_a_count_and_a_cap_are_as_cheap_as_any_within_three_times_the_cost():
    plan = planner.plan("capped-inverse", {"p": 0.17}, methods=["exact"], require={"width": {"max": 0.2}})
    # A trial of them all with SciPy gives this design.
    assert plan.design == {"cases": 12, "cap": 64}


@pytest.mark.slow
def test_a_plan_whose_sums_are_heavy_is_still_solved(monkeypatch):
    question = {"model": "binomial", "truth": {"p": 0.3}, "require": ASSURED}
    least = planner.plan(**question).design["n"]
    of_bounds = CountedWork.of_bounds
    # Every size over 70 is too much work for the doubling, as millions of outcomes would be.
    monkeypatch.setattr(
        CountedWork, "of_bounds", lambda self, *a: of_bounds(self, *a) + 1.1 * (self.designs[:, 0] > 70)
    )
    found = planner.plan(**question).design["n"]
    assert least <= found <= 1.02 * least


@pytest.mark.slow
def test_a_study_too_large_to_sum_is_simulated_or_else_unsolved_with_its_rough_size():
    question = {"truth": {"p1": 0.3, "p2": 0.2}, "require": {"width": {"max": 0.001}}, "allocation": "1:1"}
    size = (0.21 + 0.16) * (2 * stats.norm.isf(0.025) / 0.001) ** 2
    exact, auto = (planner.plan("two-binomial", **question, engine=engine) for engine in ("exact", "auto"))
    assert exact.status == "unsolved" and f"gave up, as it takes roughly n1 = {round(size, -5):,.0f}," in exact.cause
    assert auto.design["n1"] == pytest.approx(size, rel=0.01) and any("simulated" in note for note in auto.notes)


def test_a_size_beyond_all_that_are_tried_is_not_called_infeasible():
    plan = planner.plan("binomial", {"p": 0.3}, require={"width": {"max": 1e-5}})
    rough = float(re.search(r"roughly n = ([\d,]+)", plan.cause)[1].replace(",", ""))
    assert plan.status == "unsolved" and rough == pytest.approx(0.21 * (2 * 1.96 / 1e-5) ** 2, rel=0.05)


def test_a_figure_in_a_cause_is_that_of_the_full_sum():
    plan = planner.plan("binomial", {"p": 0.15}, design={"n": {"max": 210}}, require=ASSURED)
    cases, z = np.arange(211), stats.norm.isf(0.025)
    widths = 2 * z * np.sqrt(cases * (210 - cases) / 210 + z**2 / 4) / (210 + z**2)
    assert f"(it reaches {stats.binom.pmf(cases, 210, 0.15) @ (widths <= 0.1):.3g})" in plan.cause


@pytest.mark.parametrize("seed", range(3))
def test_the_advice_for_a_budget_and_for_a_max_passes_and_one_step_less_does_not(seed):
    random = np.random.default_rng(seed)
    question = {"model": "binomial", "truth": {"p": round(random.uniform(0.08, 0.5), 2)}, "require": ASSURED}
    question["cost"] = {"n": round(random.uniform(1, 9), 3), "fixed": 100}
    cause = planner.plan(**question, budget=150).cause
    budget = float(re.search(r"A budget of ([\d,.]+) would", cause)[1].replace(",", ""))
    assert [planner.plan(**question, budget=each).status for each in (budget, budget - 0.01)] == [
        "optimal",
        "infeasible",
    ]
    most = int(re.search(r"n = (\d+) would do", planner.plan(**question, design={"n": {"max": 50}}).cause)[1])
    statuses = [planner.plan(**question, design={"n": {"max": each}}).status for each in (most, most - 1)]
    assert statuses == ["optimal", "infeasible"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_population_too_small_for_its_non_response_is_told_how_little_would_do(seed):
    population = int(np.random.default_rng(seed).integers(200, 900))
    question = {"model": "hypergeometric", "truth": {"p": 0.3}, "require": {"width": {"max": 0.05}}}
    cause = planner.plan(**question, design={"population": population}, nonresponse=0.5).cause
    assert cause.startswith("The population is too small for this much non-response.")
    most = float(re.search(r"A non-response of ([\d.]+)% or less", cause)[1])
    plans = [
        planner.plan(**question, design={"population": population}, nonresponse=x / 100) for x in (most, most + 0.1)
    ]
    assert [each.status for each in plans] == ["optimal", "infeasible"]
    fixed = planner.plan(**question, design=plans[0].design, nonresponse=0.5)
    assert f"{2 * plans[0].design['n']} would have to be approached" in fixed.warnings[0]


@pytest.mark.slow
def test_a_design_that_a_guard_made_useless_is_warned_of_beside_the_one_that_it_refused():
    plan = planner.plan("occupancy", {"psi": 0.2, "p": 0.2}, budget=125, minimize="mse")
    assert plan.design == {"sites": 62, "visits": 2}
    assert "the standard error of the occupancy is 0.63, where its true value is 0.2." in plan.warnings[-1]
    refused = plan.without_guards
    rows = planner.evaluate("occupancy", refused["design"], {"psi": 0.2, "p": 0.2}, methods=["mle"], metrics=["mse"])
    assert refused["reached"] == pytest.approx(rows.to_dataframe()["value"].item())
    assert f"would do better, with a mean squared error of {refused['reached']:.3g}" in plan.paragraph


@pytest.mark.parametrize(("truths", "is_warned"), [(0.03, True), (0.05, False), ([0.001, 0.3], False)])
def test_a_design_is_too_imprecise_if_its_standard_error_is_over_half_of_every_truth(truths, is_warned):
    plan = planner.plan("binomial", {"p": truths}, minimize="mse", budget=100)
    assert any("too imprecise" in warning for warning in plan.warnings) == is_warned


@pytest.mark.slow
def test_an_area_that_the_search_takes_towards_nothing_is_round_and_warned_of():
    prices = {"training_area": 75, "survey_area": 8}
    plan = planner.plan("visibility-training", {"rate": 20, "p": 1}, cost=prices, budget=750, minimize="mse")
    assert plan.design["training_area"] == 0.001 and plan.cost == pytest.approx(750)
    assert "training_area = 0.001" in plan.warnings[0] and "next to nothing" in plan.warnings[0]


@pytest.mark.slow
def test_a_trial_of_few_clusters_is_told_the_power_of_a_t_test_on_them():
    design = {"clusters1": 5, "clusters2": 5, "size1": 30, "size2": 30}
    plan = planner.plan("two-cluster", {"p1": 0.51, "p2": 0.3, "icc": 0.02}, design=design, require={"power": 0.8})
    random, shape = np.random.default_rng(0), 1 / 0.02 - 1
    arms = [random.binomial(30, random.beta(p * shape, (1 - p) * shape, (5, 40_000))) for p in (0.51, 0.3)]
    power = np.mean(stats.ttest_ind(*arms, alternative="greater").pvalue < 0.025)
    said = float(re.search(r"cluster-level t test, .* the power would be about ([\d.]+)%", plan.paragraph)[1])
    assert said / 100 == pytest.approx(power, abs=0.015) and power < 0.78
    assert any("name cluster-t in methods" in warning for warning in plan.warnings)
