import numpy as np
import pytest
from helpers import limits, metrics, row
from scipy import optimize, stats

import planner

MODEL = "imperfect-test"


def study(n, positives, known_positive, true_positives, known_negative, true_negatives):
    return dict(locals())


@pytest.mark.parametrize(
    ("data", "lower", "upper"),
    [
        (study(11284, 4060, 179, 178, 359, 358), 0.349, 0.372),
        (study(2971, 51, 33, 32, 20, 20), 0, 0.053),
        (study(509, 51, 41, 23, 195, 187), 0.037, 0.195),
    ],
)
def test_the_examples_of_lang_and_reiczigel(data, lower, upper):
    assert limits(MODEL, data, "lang-reiczigel") == pytest.approx((lower, upper), abs=6e-4)


def test_data_that_contradict_the_test_give_zero_and_say_so():
    found = row(MODEL, {"n": 151, "positives": 6, "sensitivity": 0.964, "specificity": 0.927}, "rogan-gladen")
    assert found["estimate"] == 0 and "contradict" in found["note"]


def test_a_test_no_better_than_chance():
    found = row(MODEL, study(100, 40, 10, 4, 10, 5), "rogan-gladen")
    assert np.isnan(found["estimate"]) and "chance" in found["note"]
    with pytest.raises(planner.InputError, match="more than 1"):
        planner.analyze(MODEL, {"n": 100, "positives": 40, "sensitivity": 0.4, "specificity": 0.5})


def test_a_known_perfect_test_is_binomial():
    design, truth = {"n": 50, "known_positive": 0, "known_negative": 0}, {"prevalence": 0.3, "Se": 1, "Sp": 1}
    expected = metrics("binomial", {"n": 50}, {"p": 0.3}, "clopper-pearson")
    assert metrics(MODEL, design, truth, "exact") == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("data", [study(3330, 50, 157, 130, 3324, 3308), study(40, 0, 10, 10, 12, 12)])
def test_the_posterior_of_three_parameters_against_a_grid(data):
    # The first is the Santa Clara serosurvey, as pooled by Gelman and Carpenter.
    share = (np.arange(600) + 0.5) / 600
    se = stats.beta.ppf(share, data["true_positives"] + 1, data["known_positive"] - data["true_positives"] + 1)[:, None]
    # The false positives are placed by a distribution that has seen both samples, and weighted back.
    wrong, right = data["known_negative"] - data["true_negatives"], data["true_negatives"]
    false = np.linspace(0, stats.beta.isf(1e-9, wrong + 1, right + 1), 4001)[1:]
    false -= false[0] / 2
    positives = stats.beta(data["positives"] + 1, data["n"] - data["positives"] + 1)

    def mass(prevalence):
        reached = positives.cdf(false + prevalence * (se - false)) - positives.cdf(false)
        return np.sum(reached / (se - false) * stats.beta.pdf(false, wrong + 1, right + 1))

    whole, found = mass(1), limits(MODEL, data, "bayes")
    slack = 1e-3 * (found[1] - found[0])
    for limit, probability in zip(found, (0.025, 0.975), strict=True):
        assert mass(max(limit - slack, 0)) < probability * whole < mass(limit + slack)


@pytest.mark.slow
def test_a_budget_is_split_three_ways():
    truth, prices = {"prevalence": 0.1, "Se": 0.85, "Sp": 0.95}, np.array([1, 4, 2])
    cost = dict(zip(("n", "known_positive", "known_negative"), prices, strict=True))
    plan = planner.plan(MODEL, truth, cost=cost, budget=900, minimize="mse", methods=["rogan-gladen"])
    parts = np.array([0.13 * 0.87, 0.01 * 0.85 * 0.15, 0.81 * 0.95 * 0.05])
    spent = optimize.minimize(lambda x: parts @ (prices * np.exp(x).sum() / np.exp(x)), np.zeros(3)).x
    assert list(plan.design.values()) == pytest.approx(900 * np.exp(spent) / np.exp(spent).sum() / prices, rel=0.25)
    assert plan.cost <= 900


def test_no_positives_where_few_are_expected_contradict_nothing():
    data = {"n": 50, "positives": 0, "sensitivity": 0.85, "specificity": 0.99}
    note = row("imperfect-test", data, "rogan-gladen")["note"]
    assert "contradict" not in note and "by chance" in note
