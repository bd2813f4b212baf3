"""Verifying by the cheap test's result, against SciPy, brute force and simulations of single subjects."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from helpers import limits, metrics, over_grid, row
from prose import faults_in
from scipy import stats

import planner

MODEL = "two-phase"
TRUTH = {"prevalence": 0.05, "sensitivity": 0.9, "specificity": 0.9}
PRICES = {"screened": 1, "verified": 20}
NAMES = ("screened", "positives", "verified_positives", "true_positives", "verified_negatives", "false_negatives")
DATA = dict(zip(NAMES, (3340, 434, 227, 107, 150, 2), strict=True))

pytestmark = pytest.mark.usefixtures("tiered")


def shares_of(prevalence, sensitivity, specificity):
    positive = prevalence * sensitivity + (1 - prevalence) * (1 - specificity)
    return positive, prevalence * sensitivity / positive, prevalence * (1 - sensitivity) / (1 - positive)


def rounded_up(share, members):
    share = Fraction(str(share))
    return -(-share.numerator * members // share.denominator)


def by_scipy(screened, positive_share, negative_share, truth):
    """The MSE of the prevalence, the number verified at each count of positives, and that count's probability."""
    q, a, b = shares_of(**truth)
    k = np.arange(screened + 1)
    first, second = rounded_up(positive_share, k), rounded_up(negative_share, screened - k)
    seen = k / screened
    error = (seen * a + (1 - seen) * b - truth["prevalence"]) ** 2
    error += seen**2 * a * (1 - a) / np.maximum(first, 1) + (1 - seen) ** 2 * b * (1 - b) / np.maximum(second, 1)
    masses = stats.binom.pmf(k, screened, q)
    return masses @ error, first + second, masses


def cost_and_error(design, truth, prices):
    error, verified, masses = by_scipy(*design, truth)
    return prices["screened"] * design[0] + prices["verified"] * masses @ verified, error


def design_of(*values):
    return dict(zip(("screened", "positive_share", "negative_share"), values, strict=True))


@pytest.mark.parametrize("design", [(1, 1, 1), (30, 0.1, 0.7), (400, 0.75, 0.125), (200_000, 0.001, 0.0001)])
def test_the_error_and_the_number_verified_are_those_of_scipy(design):
    rows = planner.evaluate(
        MODEL, design_of(*design), TRUTH, methods=["mle"], metrics=["mse", "verified"], engine="exact"
    )
    verified, error = cost_and_error(design, TRUTH, {"screened": 0, "verified": 1})
    assert rows.to_dataframe().set_index("metric")["value"].to_dict() == pytest.approx(
        {"mse": error, "verified": verified}, rel=1e-9
    )


def test_the_exact_sums_agree_with_a_simulation_of_subjects():
    generator, studies, truth = np.random.default_rng(1), 40_000, TRUTH | {"prevalence": 0.3}
    is_case = generator.random((studies, 80)) < 0.3
    is_positive = generator.random(is_case.shape) < np.where(is_case, 0.9, 0.1)
    cases = []
    for is_in, share in ((is_positive, 0.6), (~is_positive, 0.3)):
        # The subjects are in a random order, so the first of a class are a random part of it.
        is_verified = is_in & (is_in.cumsum(axis=1) <= rounded_up(share, is_in.sum(axis=1))[:, None])
        cases.append(is_in.mean(axis=1) * (is_case & is_verified).sum(axis=1) / is_verified.sum(axis=1))
    for measure, estimates in (("prevalence", sum(cases)), ("sensitivity", cases[0] / sum(cases))):
        errors = (estimates - truth[measure]) ** 2
        found = metrics(MODEL, design_of(80, 0.6, 0.3), truth, "mle", measure=measure, metrics=["mse"], engine="exact")
        assert found["mse"] == pytest.approx(errors.mean(), abs=4 * errors.std() / studies**0.5)


@pytest.mark.parametrize("measure", ["sensitivity", "specificity"])
def test_with_both_shares_at_one_it_is_a_study_of_diagnostic_accuracy(measure):
    asked = {"truth": TRUTH | {"prevalence": 0.3}, "measure": measure, "methods": ["mle", "wald", "wilson"]}
    own = planner.evaluate(MODEL, design_of(30, 1, 1), engine="exact", **asked).to_dataframe()
    other = planner.evaluate("diagnostic-accuracy", {"n": 30}, **asked).to_dataframe()
    assert own["metric"].tolist() == other["metric"].tolist()
    np.testing.assert_allclose(own["value"], other["value"], atol=1e-10)


def test_the_standard_errors_are_those_of_the_delta_method():
    def measures(q, a, b):
        prevalence = q * a + (1 - q) * b
        return np.array([prevalence, q * a / prevalence, (1 - q) * (1 - b) / (1 - prevalence)])

    sizes = np.array([3340, 227, 150])
    seen = np.array([434, 107, 2]) / sizes
    slopes = np.array([measures(*seen + step) - measures(*seen - step) for step in 1e-7 * np.eye(3)]) / 2e-7
    rows = planner.analyze(MODEL, DATA, measure="all", methods=["mle"]).to_dataframe()
    np.testing.assert_allclose(rows["estimate"], measures(*seen), rtol=1e-12)
    np.testing.assert_allclose(rows["se"] ** 2, (seen * (1 - seen) / sizes) @ slopes**2, rtol=1e-6)


@pytest.mark.parametrize("measure", TRUTH)
def test_in_a_large_study_the_recommended_limits_are_walds(measure):
    data = {name: 10**5 * count for name, count in DATA.items()}
    own, wald = (limits(MODEL, data, method, measure=measure) for method in ("mover", "wald"))
    assert own == pytest.approx(wald, abs=(wald[1] - wald[0]) / 200)


@pytest.mark.parametrize("measure", TRUTH)
def test_the_recommended_interval_covers_with_a_rare_condition_and_twenty_verified_negatives(measure):
    truth = {
        "prevalence": [0.01, 0.05, 0.2, 0.5],
        "sensitivity": [0.6, 0.8, 0.9, 0.99],
        "specificity": [0.7, 0.9, 0.99],
    }
    for screened, share in ((200, 0.11), (5000, 0.0044)):
        design = design_of(screened, [0.3, 1], share)
        assert over_grid(MODEL, design, truth, "mover", "coverage", measure=measure, engine="simulate").min() > 0.93


def test_the_posterior_agrees_with_importance_sampling():
    generator = np.random.default_rng(2)
    q, a, b = (generator.beta(x + 1, n - x + 1, 400_000) for x, n in ((434, 3340), (107, 227), (2, 150)))
    prevalence = q * a + (1 - q) * b
    # Flat priors on the prevalence and the accuracies have this density in q, a and b.
    weights = q * (1 - q) / (prevalence * (1 - prevalence))
    expected = np.quantile(generator.choice(prevalence, 400_000, p=weights / weights.sum()), [0.025, 0.975])
    assert limits(MODEL, DATA, "bayes") == pytest.approx(expected, rel=0.01)


def test_an_analysis_shows_the_verification_bias():
    note = row(MODEL, DATA, "mle")["note"]
    assert f"sensitivity of {100 * 107 / 109:.1f}% and a specificity of {100 * 148 / 268:.1f}%" in note
    assert "they are 84.1% and 92.6%" in note
    everyone = DATA | {"verified_positives": 434, "verified_negatives": 2906}
    assert "verification bias" not in row(MODEL, everyone, "mle")["note"]


def test_a_class_with_nobody_verified_is_named_and_an_empty_one_needs_nobody():
    with pytest.raises(planner.InputError, match=r"Nobody who tested negative was verified.*not identified"):
        planner.analyze(MODEL, DATA | {"verified_negatives": 0, "false_negatives": 0})
    with pytest.raises(planner.InputError, match="Nobody who tested positive"):
        planner.analyze(MODEL, DATA | {"verified_positives": 0, "true_positives": 0})
    found = row(MODEL, dict(zip(NAMES, (100, 0, 0, 0, 100, 0), strict=True)), "mover")
    assert found["estimate"] == found["lower"] == 0 and found["upper"] > 1 - 0.025**0.01


def test_a_file_with_a_row_for_each_subject_gives_the_counts():
    rows = [(1, 1)] * 7 + [(1, 0)] * 5 + [(1, None)] * 4 + [(0, 1)] + [(0, 0)] * 9 + [(0, None)] * 60
    read = planner.analyze(MODEL, pd.DataFrame(rows, columns=["test", "reference"]), methods=["mle"])
    assert read.record["inputs"]["data"] == dict(zip(NAMES, (86, 16, 12, 7, 10, 1), strict=True))


@pytest.mark.parametrize(
    ("truth", "prices", "budget"),
    [
        (TRUTH, PRICES, 10_000),
        ({"prevalence": 0.01, "sensitivity": 0.97, "specificity": 0.8}, {"screened": 1, "verified": 50}, 9000),
        ({"prevalence": 0.4, "sensitivity": 0.8, "specificity": 0.95}, {"screened": 0.01, "verified": 5}, 600),
        (TRUTH, {"screened": 0.002, "verified": 20}, 5000),
        ({"prevalence": 0.9, "sensitivity": 0.95, "specificity": 0.9}, {"screened": 2, "verified": 9}, 1500),
    ],
)
def test_a_plan_is_as_good_as_the_best_of_a_fine_grid(truth, prices, budget):
    plan = planner.plan(MODEL, truth, cost=prices, budget=budget, minimize="mse")
    cost, error = cost_and_error(list(plan.design.values()), truth, prices)
    assert plan.cost == pytest.approx(cost) and cost <= budget and plan.requirements[0]["value"] == pytest.approx(error)
    q = shares_of(**truth)[0]
    rivals = []
    for shares in itertools.product(np.geomspace(0.004, 1, 25).round(3).tolist(), repeat=2):
        each = prices["screened"] + prices["verified"] * (q * shares[0] + (1 - q) * shares[1])
        spent, reached = cost_and_error((int(budget / each), *shares), truth, prices)
        rivals.append(reached * spent / budget)
    assert error < 1.01 * min(rivals)


def test_with_the_number_screened_fixed_a_plan_finds_the_shares():
    plan = planner.plan(MODEL, TRUTH, cost=PRICES, design={"screened": 3000}, require={"mse": {"max": 5e-5}})
    grid = itertools.product(np.arange(30, 70, 2) / 100, np.arange(50, 100) / 1000)
    rivals = [cost_and_error((3000, *map(float, shares)), TRUTH, PRICES) for shares in grid]
    assert cost_and_error(list(plan.design.values()), TRUTH, PRICES)[1] <= 5e-5
    assert plan.cost < 1.003 * min(cost for cost, error in rivals if error <= 5e-5)


def test_what_a_plan_says_it_saves_is_what_the_other_plans_cost():
    asked = {"truth": TRUTH, "require": {"mse": {"max": 5e-5}}}
    plan = planner.plan(MODEL, cost=PRICES, **asked)
    at_random = planner.plan("double-sampling", cost={"cheap_tests": 1, "reference_tests": 20}, **asked)
    found = plan.findings
    assert found["saved_against_reference"] == pytest.approx(1 - plan.cost / (20 * 0.05 * 0.95 / 5e-5), abs=0.005)
    assert found["saved_against_random"] == pytest.approx(1 - plan.cost / at_random.cost, abs=0.01)
    assert at_random.findings["saved_by_two_phase"] == pytest.approx(1 - plan.cost / at_random.cost, abs=0.01)
    assert "about 49% less than the reference test alone" in plan.paragraph and faults_in(plan.paragraph) == {}
    _, verified, masses = by_scipy(*plan.design.values(), TRUTH)
    assert found["verified_positives"] + found["verified_negatives"] == pytest.approx(masses @ verified, abs=0.5)
    assert masses @ (verified < found["fewest_verified"]) == pytest.approx(0.05, abs=0.015)
    assert masses @ (verified > found["most_verified"]) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize(("prevalence", "width"), [(0.05, 0.04), (0.01, 0.04)])
def test_the_saving_for_a_width_is_against_a_plan_for_the_reference_test_alone(prevalence, width):
    asked = {"require": {"width": {"max": width}}}
    plan = planner.plan(MODEL, TRUTH | {"prevalence": prevalence}, cost=PRICES, **asked)
    alone = planner.plan("binomial", {"p": prevalence}, cost={"n": 20}, **asked)
    assert plan.findings["saved_for_the_width"] == pytest.approx(1 - plan.cost / alone.cost, abs=0.02)


def test_a_plan_says_when_screening_does_not_pay_and_when_nothing_will_do():
    poor = TRUTH | {"sensitivity": 0.6, "specificity": 0.6}
    plan = planner.plan(MODEL, poor, cost=PRICES | {"screened": 8}, budget=10_000, minimize="mse")
    assert "screening does not pay" in plan.paragraph and plan.requirements[0]["value"] > 0.05 * 0.95 / 500
    wasteful = planner.plan(MODEL, TRUTH, cost=PRICES, design=design_of(400, 1, 1), require={"mse": {"max": 1}})
    assert "does not pay" not in wasteful.paragraph and "about 5% more than the reference" in wasteful.paragraph
    for limit in ({"budget": 5000}, {"design": {"screened": {"max": 500}}}):
        plan = planner.plan(MODEL, TRUTH, cost=PRICES, require={"mse": {"max": 5e-5}}, **limit)
        assert plan.status == "infeasible" and plan.cause


def test_a_plan_over_a_range_holds_at_its_worst_corner():
    truth = TRUTH | {"sensitivity": {"between": [0.8, 0.95]}}
    plan = planner.plan(MODEL, truth, cost=PRICES, require={"mse": {"max": 5e-5}})
    error = by_scipy(*plan.design.values(), TRUTH | {"sensitivity": 0.8})[0]
    assert 4.99e-5 < error <= 5e-5


def test_a_cap_on_the_cost_takes_little_from_the_precision():
    plan = planner.plan(MODEL, TRUTH, cost=PRICES, minimize="mse", require={"cost": {"max": 5000, "probability": 0.95}})
    error, verified, masses = by_scipy(*plan.design.values(), TRUTH)
    assert masses @ (plan.design["screened"] + 20 * verified <= 5000) >= 0.95
    assert error < 1.08 * planner.plan(MODEL, TRUTH, cost=PRICES, minimize="mse", budget=5000).requirements[0]["value"]


def test_a_share_that_is_tied_to_another_stays_a_share():
    design = {"negative_share": {"ratio": 3, "to": "positive_share"}}
    assert (
        planner.plan(MODEL, TRUTH, cost=PRICES, minimize="mse", budget=5000, design=design).design["negative_share"]
        <= 1
    )
