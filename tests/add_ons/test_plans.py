"""Plans with add-ons: the allocation, what is said of it, interim advice, and combinations drawn at random."""

import itertools
import pickle
import random

import numpy as np
import pytest
from helpers import metrics, row
from prose import faults_in
from scipy import stats

import planner
from planner.inputs.registry import all_add_ons, installed_model

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tiered", "short_explanations")]
WEIGHTS = np.array([0.5, 0.3, 0.2])
RISKS = np.array([0.1, 0.3, 0.05])
PRICES = np.array([2, 5, 9])


def each(values):
    return {"each": np.asarray(values).tolist()}


def stratified(design=(), **asked):
    design = {"weight": each(WEIGHTS), **dict(design)}
    return planner.plan("binomial+strata", {"p": each(RISKS)}, design=design, cost={"n": each(PRICES)}, **asked)


@pytest.mark.parametrize(
    ("bounds", "least", "most"),
    [
        ({}, 1, 120),
        ({"min": each([1, 1, 30]), "max": 45}, [1, 1, 30], 45),
        ({"each": [{"max": 20}, 25, {}]}, [1, 25, 1], [20, 25, 120]),
    ],
)
def test_an_allocation_is_that_of_brute_force(bounds, least, most):
    sizes = np.stack(np.meshgrid(*[np.arange(1, 121)] * 3), axis=-1).reshape(-1, 3)
    sizes = sizes[np.all((sizes >= least) & (sizes <= most), axis=1)]
    errors = (WEIGHTS**2 * RISKS * (1 - RISKS) / sizes).sum(axis=1)
    cheapest = stratified({"n": bounds}, require={"mse": {"max": 0.002}})
    assert cheapest.cost == (sizes @ PRICES)[errors <= 0.002].min()
    best = stratified({"n": bounds}, minimize="mse", budget=400)
    assert best.requirements[0]["value"] == pytest.approx(errors[sizes @ PRICES <= 400].min())


def test_many_strata_of_two_areas_cost_what_the_closed_form_says():
    weights, rates, seen = np.random.default_rng(1).uniform([100, 2, 0.02], [900, 20, 0.9], (60, 3)).T
    factors = np.where(seen > 8 / 75, np.sqrt((1 - seen) * 67) + np.sqrt(seen * 8), np.sqrt(75))
    plan = planner.plan(
        "visibility-training+strata",
        {"rate": each(rates), "p": each(seen)},
        design={"weight": each(weights)},
        cost={"training_area": 75, "survey_area": 8},
        require={"mse": {"max": 0.02}},
    )
    assert plan.cost == pytest.approx((weights / weights.sum() @ (np.sqrt(rates) * factors)) ** 2 / 0.02, rel=1e-5)
    assert np.array_equal(np.array(plan.design["survey_area"]["each"]) == 0, seen < 8 / 75)
    assert faults_in(plan.paragraph) == {} and len(plan.paragraph) < 1500


def test_the_table_has_a_row_for_each_stratum_with_the_number_to_approach():
    plan = stratified(require={"mse": {"max": 0.002}}, nonresponse=0.2)
    rows = [line.split() for line in str(plan).splitlines()]
    for place, (weight, size) in enumerate(zip(WEIGHTS, plan.design["n"]["each"], strict=True), 1):
        assert [str(place), str(weight), str(size), str(-(-size * 5 // 4))] in rows
    assert pickle.loads(pickle.dumps(plan)).paragraph == plan.paragraph


def test_bounds_that_are_too_low_are_named():
    plan = stratified({"n": {"max": 10}}, require={"mse": {"max": 0.002}})
    assert plan.status == "infeasible" and "n" in plan.diagnosis.remedy.names
    assert str(plan)


def test_a_plan_says_what_each_complication_costs_and_what_ignoring_it_would_do():
    truth = {"p": 0.1, "sensitivity": 0.8, "specificity": 0.95}
    asked = {"require": {"width": {"max": 0.12}}}
    plan = planner.plan("binomial+test", truth, **asked)
    perfect = planner.plan("binomial", {"p": 0.1}, **asked)
    assert plan.without_complications == {"test": {"design": perfect.design, "cost": perfect.cost}}
    assert f"adds {100 * (plan.cost / perfect.cost - 1):.0f}%" in " ".join(str(plan).split())
    n = plan.design["n"]
    every = [stats.binomtest(x, n).proportion_ci(method="wilson") for x in range(n + 1)]
    coverage = stats.binom.pmf(np.arange(n + 1), n, 0.125) @ [low <= 0.1 <= high for low, high in every]
    assert f"ignored errors in the test would cover {100 * coverage:.3g}%" in plan.paragraph
    assert faults_in(plan.paragraph) == {} and "perfect test" not in plan.paragraph
    assert "binomial+test allows for errors in the test" in " ".join(str(perfect).split())


def test_the_stopping_count_in_clusters_is_the_least_that_will_do():
    truth = {"p": 0.1, "icc": 0.05}
    design = {"size": 10, "cap": 600}
    plan = planner.plan(
        "capped-inverse+clusters", truth, design=design, require={"width": {"max": 0.15}}, nonresponse=0.2
    )
    widths = [
        metrics("capped-inverse+clusters", design | {"cases": cases}, truth, "exact")["width"]
        for cases in range(1, plan.design["cases"] + 1)
    ]
    assert min(widths[:-1]) > 0.15 >= widths[-1]
    assert "13 participants in each of the clusters" in plan.paragraph and faults_in(plan.paragraph) == {}


def test_loss_applies_to_person_time():
    plan = planner.plan("poisson", {"rate": 0.04}, require={"mse": {"max": 1e-4}}, nonresponse=0.25)
    assert plan.recruit == {"exposure": 534} and "534 time units" in plan.paragraph


@pytest.mark.parametrize(
    ("model", "size", "icc"), [("capped-inverse+test", 1, 0), ("capped-inverse+test+clusters", 20, 1e-6)]
)
def test_interim_advice_predicts_as_a_simulation_does(model, size, icc):
    generator = np.random.default_rng(1)
    chances = 0.05 + 0.75 * generator.random(2_000_000)
    chances = chances[generator.binomial(100, chances) == 12]
    more = np.minimum(size * np.ceil((18 + generator.negative_binomial(18, chances)) / size), 900)
    data = {"cases": 30, "cap": 1000, "found": 12, "screened": 100, "sensitivity": 0.8, "specificity": 0.95}
    advice = planner.analyze(model, data | ({"size": size, "icc": icc} if icc else {}), interim=True).advice
    assert advice["go_on"] and advice["most_more"] == pytest.approx(np.quantile(more, 0.95), rel=0.03)


def test_clusters_that_contradict_their_correlation_are_pointed_out():
    data = {"cases": 20, "size": 30, "screened": 30, "icc": 0.01}
    for found, is_contradicted in (([3, 2, 4, 3, 2, 3, 4], False), ([0, 0, 9, 0, 0, 0, 12], True)):
        rows = planner.analyze("inverse-binomial+clusters", data | {"found": found}).to_dataframe().set_index("method")
        assert ("contradict" in rows.loc["exact", "note"]) == is_contradicted
        assert (rows.loc["estimated-icc", "upper"] > 1.5 * rows.loc["wilson", "upper"]) == is_contradicted
    with pytest.raises(planner.InputError, match="must stop after the last cluster"):
        planner.analyze("inverse-binomial+clusters", data | {"found": [12, 9, 1]})


def test_interim_advice_takes_a_list_of_clusters_as_their_totals():
    data = {"cases": 15, "size": 12, "icc": 0.05}
    by_cluster, in_all = (
        planner.analyze("inverse-binomial+clusters", data | counts, interim=True).advice
        for counts in ({"found": [0, 1, 3], "screened": [12, 9, 12]}, {"found": 4, "screened": 33})
    )
    assert by_cluster == in_all and by_cluster["go_on"]


def test_a_plan_refuses_what_it_cannot_choose_well_or_soon():
    with pytest.raises(planner.InputError, match="missing size"):
        planner.plan("group-testing+strata", {"p": 0.01}, design={"weight": each(WEIGHTS)}, minimize="mse", budget=90)
    with pytest.raises(planner.InputError, match="list its least and its greatest"):
        planner.plan(
            "inverse-binomial+clusters", {"p": 0.05, "icc": {"between": [0, 0.1]}}, require={"width": {"max": 0.05}}
        )


def test_rival_guesses_that_look_like_strata_and_a_plot_that_was_left_out_are_pointed_out():
    plan = planner.plan("binomial+strata", {"p": RISKS}, design={"weight": each(WEIGHTS)}, minimize="mse", budget=90)
    assert "rival guesses" in plan.warnings[0]
    data = {"exposure": 250, "cases": 30, "dispersion": 0.8}
    assert "plots of size 1" in row("poisson+clumping", data, "exact")["note"]
    assert "plots of size 1" not in row("poisson+clumping", data | {"plot": 25}, "exact")["note"]


def drawn_combinations(count):
    names = (
        "+".join([model, *some])
        for model in ("binomial", "hypergeometric", "poisson", "group-testing", "capped-inverse", "sequential-binomial")
        for length in range(1, len(all_add_ons()) + 1)
        for some in itertools.combinations(all_add_ons(), length)
    )
    return random.Random(3).sample([name for name in names if installed_model(name)], count)


@pytest.mark.parametrize("model", drawn_combinations(4))
def test_a_combination_passes_the_checks_of_every_model(model):
    assert planner.check_model(model)
