import numpy as np
import pytest
from helpers import limits, row
from scipy import stats

import planner

MODEL = "cluster-binomial"


def digits(text):
    return [int(digit) for digit in text]


# Mayer et al. 1997 and Cochran 1977, with the limits of Lui 2004, chapter 1.
CLASSES = {"size": digits("32254312221313226242222111111"), "cases": digits("11101212211212200001211110000")}
HOUSEHOLDS = {"size": digits("563323334432743544334331243424"), "cases": digits("502300000000041200132000220201")}
PUBLISHED = [
    (CLASSES, "wald", 0.273, 0.570),
    (CLASSES, "wilson", 0.286, 0.571),
    (CLASSES, "log", 0.297, 0.600),
    (HOUSEHOLDS, "wald", 0.148, 0.429),
    (HOUSEHOLDS, "wilson", 0.172, 0.442),
    (HOUSEHOLDS, "log", 0.177, 0.469),
    (HOUSEHOLDS, "ratio", 0.147, 0.430),
]


@pytest.mark.parametrize(("data", "method", "lower", "upper"), PUBLISHED)
def test_published_limits(data, method, lower, upper):
    assert limits(MODEL, data, method) == pytest.approx((lower, upper), abs=6e-4)


def test_each_t_corrected_limit_is_t_standard_errors_from_the_estimate_at_the_effective_size():
    data = {name: values[:6] for name, values in HOUSEHOLDS.items()}
    estimate, error = (row(MODEL, data, "pooled")[name] for name in ("estimate", "se"))
    effective = estimate * (1 - estimate) / error**2
    ends = np.array(limits(MODEL, data, "wilson-t"))
    assert (ends - estimate) / np.sqrt(ends * (1 - ends) / effective) == pytest.approx(stats.t.interval(0.95, 5))


def test_the_icc_comes_from_an_analysis_of_variance_of_the_subjects():
    sizes = np.array(HOUSEHOLDS["size"])
    groups = [np.arange(m) < x for m, x in zip(sizes, HOUSEHOLDS["cases"], strict=True)]
    ratio = stats.f_oneway(*(group * 1.0 for group in groups)).statistic
    typical = (sizes.sum() - sizes @ sizes / sizes.sum()) / (len(sizes) - 1)
    found = row(MODEL, HOUSEHOLDS, "anova", measure="icc")["estimate"]
    assert found == pytest.approx((ratio - 1) / (ratio + typical - 1))


def test_clusters_of_one_are_binomial():
    data = {"size": 1, "cases": [1] * 7 + [0] * 23}
    assert limits(MODEL, data, "wilson") == pytest.approx(limits("binomial", {"n": 30, "cases": 7}, "wilson"))


def test_one_cluster_has_an_estimate_and_a_reason_for_no_limits():
    found = row(MODEL, {"size": [9], "cases": [3]}, "wilson")
    assert found["estimate"] == pytest.approx(1 / 3)
    assert np.isnan(found["lower"]) and "One cluster" in found["note"]


def test_no_cases_count_each_cluster_once():
    expected = limits("binomial", {"n": 30, "cases": 0}, "wilson")
    assert limits(MODEL, {"size": 5, "cases": [0] * 30}, "wilson") == pytest.approx(expected)


@pytest.mark.parametrize("icc", [0, 0.3, 1])
def test_simulated_unequal_clusters_have_the_beta_binomial_variance(icc):
    design, sizes = {"clusters": 11, "size": {"each": [2, 9, 4]}}, np.resize([2, 9, 4], 11)
    result = planner.evaluate(MODEL, design, {"p": 0.3, "icc": icc}, methods=["pooled"], metrics=["mse"])
    value, error = result.to_dataframe().loc[0, ["value", "error"]]
    assert value == pytest.approx(0.21 * sizes @ (1 + (sizes - 1) * icc) / sizes.sum() ** 2, abs=4 * error)


def moment_deviate(sizes, cases, icc):
    """The test of a correlation, with each of its moments summed over SciPy's beta-binomial distribution."""
    inflation = 1 + (sizes - 1) * icc
    worth = np.sum(sizes / inflation)
    p = np.sum(cases / inflation) / worth

    def excess(size, count, p):
        pairs = (
            count * (count - 1) * (1 - p) ** 2
            - 2 * count * (size - count) * p * (1 - p)
            + (size - count) * (size - count - 1) * p**2
        )
        return (pairs - size * (size - 1) * icc * p * (1 - p)) / (1 + (size - 1) * icc) ** 2

    counts = [np.arange(size + 1) for size in sizes]
    weights = [stats.betabinom.pmf(x, len(x) - 1, p * (1 / icc - 1), (1 - p) * (1 / icc - 1)) for x in counts]
    each = list(zip(sizes, inflation, counts, weights, strict=True))
    slope = sum(w @ (excess(m, x, p + 1e-6) - excess(m, x, p - 1e-6)) for m, _, x, w in each) / 2e-6
    variance = sum(w @ (excess(m, x, p) + slope * (x - m * p) / d / worth) ** 2 for m, d, x, w in each)
    allowance = np.sum(sizes * (sizes - 1) / inflation**2) * p * (1 - p) * (1 - icc) / worth
    return (np.sum(excess(sizes, cases, p)) + allowance) / np.sqrt(variance)


def test_the_limits_for_the_correlation_are_where_its_test_is_critical():
    sizes, cases = np.array([5, 6, 3, 3, 2, 4, 4, 7, 1]), np.array([5, 0, 2, 3, 0, 1, 0, 2, 0])
    found = limits("cluster-binomial", {"size": sizes, "cases": cases}, "score", measure="icc")
    assert [moment_deviate(sizes, cases, limit) for limit in found] == pytest.approx(stats.norm.isf([0.025, 0.975]))


@pytest.mark.parametrize(("cases", "expected"), [([0] * 9, (0, 1)), ([2] * 9 + [2] * 7, (0, 0))])
def test_the_interval_for_the_correlation_at_the_edges(cases, expected):
    found = row("cluster-binomial", {"size": 4, "cases": cases}, "score", measure="icc")
    assert (found["lower"], found["upper"]) == expected and found["note"]


@pytest.mark.slow
def test_the_interval_for_the_correlation_covers_with_few_clusters():
    design, truth = {"clusters": 10, "size": {"each": [2, 5, 20]}}, {"p": [0.05, 0.5], "icc": [0.01, 0.3, 0.7]}
    found = planner.evaluate("cluster-binomial", design, truth, measure="icc", methods=["score"], metrics=["coverage"])
    assert found.to_dataframe()["value"].min() > 0.935
