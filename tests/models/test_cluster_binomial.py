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
