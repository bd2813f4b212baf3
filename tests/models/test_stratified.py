import functools

import numpy as np
import pytest
from helpers import limits, metrics, row
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.meta_analysis import combine_effects, effectsize_2proportions
from two_group_references import accepted, conditional, likeliest

import planner

pytestmark = pytest.mark.usefixtures("tiered")

MODEL = "stratified-binomial"
# Agresti 2013: a cream against a control in eight centres.
CREAM = {
    "cases1": [11, 16, 14, 2, 6, 1, 1, 4],
    "n1": [36, 20, 19, 16, 17, 11, 5, 6],
    "cases2": [10, 22, 7, 1, 0, 0, 1, 6],
    "n2": [37, 32, 19, 17, 12, 10, 9, 7],
}
THREE = {"n1": [34, 270, 15], "cases1": [20, 150, 12], "n2": [34, 180, 12], "cases2": [10, 30, 7]}
RATES = {"exposure1": [520, 430, 280], "cases1": [6, 14, 21], "exposure2": [900, 610, 300], "cases2": [4, 11, 12]}


def tables(data):
    return [
        [(a, n1 - a), (c, n2 - c)]
        for a, n1, c, n2 in zip(*map(data.get, ("cases1", "n1", "cases2", "n2")), strict=True)
    ]


def test_mantel_haenszel_and_its_tests():
    # R cicalc.
    assert limits(MODEL, CREAM, "mantel-haenszel") == pytest.approx((0.0313, 0.2284), abs=6e-5)
    assert limits(MODEL, CREAM, "mantel-haenszel", measure="risk-ratio") == pytest.approx((1.0786, 1.8812), abs=6e-5)
    theirs = StratifiedTable([np.array(table) for table in tables(CREAM)])
    assert limits(MODEL, CREAM, "mantel-haenszel", measure="odds-ratio") == pytest.approx(
        theirs.oddsratio_pooled_confint()
    )
    for method in ("breslow-day", "tarone"):
        found, test = row(MODEL, CREAM, method, measure="odds-ratio"), theirs.test_equal_odds(method == "tarone")
        assert (found["statistic"], found["p_value"]) == pytest.approx((test.statistic, test.pvalue))


@pytest.mark.parametrize(
    ("measure", "name"), [("risk-difference", "diff"), ("risk-ratio", "risk-ratio"), ("odds-ratio", "odds-ratio")]
)
def test_inverse_variance_agrees_with_statsmodels(measure, name):
    counts = (np.array(THREE[key]) for key in ("cases1", "n1", "cases2", "n2"))
    theirs = combine_effects(*effectsize_2proportions(*counts, statistic=name))
    found = np.array(limits(MODEL, THREE, "inverse-variance", measure=measure))
    assert (np.log(found) if "ratio" in measure else found) == pytest.approx(theirs.conf_int()[0])
    assert row(MODEL, THREE, "homogeneity", measure=measure)["p_value"] == pytest.approx(
        theirs.test_homogeneity().pvalue
    )


@pytest.mark.parametrize(("method", "own"), [("exact", 1), ("mid-p", 0.5)])
def test_exact_limits_by_convolution(method, own):
    pairs = {"n1": 1, "n2": 1, "cases1": [1] * 7 + [0], "cases2": [0] * 7 + [1]}
    for data in (CREAM, THREE, CREAM | {"cases2": [0] * 8}):
        each = [
            stats.hypergeom.pmf(np.arange(a + b + 1), a + b + c + d, a + c, a + b) for (a, b), (c, d) in tables(data)
        ]
        with np.errstate(divide="ignore"):
            expected = conditional(np.log(functools.reduce(np.convolve, each)), sum(data["cases1"]), own)
        assert limits(MODEL, data, method, measure="odds-ratio") == pytest.approx(expected, rel=1e-7)
    matched = {"both": 0, "first_only": 7, "second_only": 1, "neither": 0}
    expected = limits("paired-binomial", matched, method, measure="odds-ratio")
    assert limits(MODEL, pairs, method, measure="odds-ratio") == pytest.approx(expected, rel=1e-7)


def test_the_score_limits_of_the_difference_by_brute_force():
    def statistic(gap):
        score = variance = 0
        for table in tables(CREAM):
            n, p = np.sum(table, axis=1), likeliest(table, "risk-difference", gap)
            weight = n.prod() / n.sum()
            score += weight * (table[0][0] / n[0] - table[1][0] / n[1] - gap)
            variance += weight**2 * np.sum(p * (1 - p) / n) * n.sum() / (n.sum() - 1)
        return score / np.sqrt(variance)

    assert limits(MODEL, CREAM, "miettinen-nurminen") == pytest.approx(accepted(statistic, False), abs=1e-6)


@pytest.mark.parametrize("measure", ["risk-difference", "risk-ratio", "odds-ratio"])
def test_one_stratum_is_the_plain_model_and_an_empty_group_adds_nothing(measure):
    for counts in [(7, 34, 1, 34), (0, 16, 15, 72), (10, 10, 20, 20), (0, 10, 0, 20)]:
        plain = dict(zip(("cases1", "n1", "cases2", "n2"), counts, strict=True))
        data = {name: [value, extra] for (name, value), extra in zip(plain.items(), (0, 0, 3, 9), strict=True)}
        found = row(MODEL, data, "score", measure=measure)
        expected = limits("two-binomial", plain, "score", measure=measure)
        assert (found["lower"], found["upper"]) == pytest.approx(expected, rel=1e-6)
        assert "adds nothing" in found["note"]


def test_the_size_and_power_of_a_test_of_homogeneity():
    design, risks = {"n1": 150, "n2": 150}, {"each": [0.2, 0.3, 0.45]}
    size, power = (
        metrics(MODEL, design, {"p2": risks, "odds_ratio": odds}, "tarone", measure="odds-ratio")["rejection"]
        for odds in (2, {"each": [1, 2, 4]})
    )
    p2 = np.array(risks["each"])
    p1 = np.array([1, 2, 4]) * p2 / (1 + np.array([0, 1, 3]) * p2)
    weight, effect = 150 / (1 / (p1 * (1 - p1)) + 1 / (p2 * (1 - p2))), np.log([1, 2, 4])
    expected = stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, weight @ (effect - np.average(effect, weights=weight)) ** 2)
    assert (size, power) == pytest.approx((0.05, expected), abs=0.015)


def test_a_size_is_that_of_each_stratum_and_is_priced_so():
    truth = {"p2": {"each": [0.2, 0.3, 0.45]}, "rd": 0.1}
    plan = planner.plan(MODEL, truth, design={"n1": {"ratio": 1, "to": "n2"}}, budget=125, minimize="mse")
    assert (plan.design, plan.cost) == ({"n1": 20, "n2": 20}, 120)


def test_rates_by_their_formulas():
    t1, x1, t2, x2 = map(np.array, RATES.values())
    up, down = np.sum(x1 * t2 / (t1 + t2)), np.sum(x2 * t1 / (t1 + t2))
    found = row("stratified-poisson", RATES, "mantel-haenszel")
    assert found["estimate"] == pytest.approx(up / down)
    assert found["se"] == pytest.approx(up / down * np.sqrt(np.sum((x1 + x2) * t1 * t2 / (t1 + t2) ** 2) / (up * down)))
    theirs = combine_effects(x1 / t1 - x2 / t2, x1 / t1**2 + x2 / t2**2)
    assert limits("stratified-poisson", RATES, "inverse-variance", measure="rate-difference") == pytest.approx(
        theirs.conf_int()[0]
    )
    theirs = combine_effects(np.log(x1 * t2 / (x2 * t1)), 1 / x1 + 1 / x2)
    assert row("stratified-poisson", RATES, "homogeneity")["statistic"] == pytest.approx(theirs.q)


def test_drawn_credible_limits_of_one_stratum_are_the_plain_ones():
    plain = {name: values[0] for name, values in RATES.items()}
    expected = stats.betaprime(6.5, 4.5, scale=900 / 520).interval(0.95)
    own = {"rate1": {"gamma": [0.5, 0]}}
    assert limits("stratified-poisson", plain, "bayes", prior=own) == pytest.approx(expected, rel=0.04)


def test_the_shared_rate_ratio_has_the_posterior_of_the_split_of_each_stratums_cases():
    x1, t1, x2, t2 = (np.array(RATES[name]) for name in ("cases1", "exposure1", "cases2", "exposure2"))
    logs = np.linspace(-2, 3, 5001)
    odds = np.exp(logs)[:, None] * t1 / t2
    below = np.cumsum(stats.binom.pmf(x1, x1 + x2, odds / (1 + odds)).prod(axis=1) / np.cosh(logs / 2))
    expected = np.exp(np.interp([0.025, 0.975], below / below[-1], logs))
    assert limits("stratified-poisson", RATES, "bayes") == pytest.approx(expected, rel=3e-3)


@pytest.mark.slow
def test_exposures_are_split_as_the_square_roots_of_the_rates():
    truth = {"rate2": {"each": [0.01, 0.02, 0.04]}, "rr": 4}
    plan = planner.plan("stratified-poisson", truth, measure="rate-difference", budget=9000, minimize="mse")
    assert list(plan.design.values()) == pytest.approx([2000, 1000], rel=0.15) and plan.cost <= 9000
    # The variance is (0.0933/T1 + 0.0233/T2)/3, so 9,000 of exposure brings it to 2.33e-5.
    cheapest = planner.plan("stratified-poisson", truth, measure="rate-difference", require={"mse": {"max": 2.33e-5}})
    assert cheapest.cost == pytest.approx(9000, rel=0.1)
