import numpy as np
import pytest
from helpers import limits, metrics, row
from scipy import stats

MODEL = "inverse-binomial"

# Lui 2004, chapter 1.
PUBLISHED = [
    (20, 100, "wald", 0.100, 0.233),
    (20, 100, "finney", 0.094, 0.226),
    (20, 100, "exact", 0.105, 0.238),
    (2, 10, "wald", 0, 0.378),
    (2, 10, "finney", 0, 0.269),
    (2, 10, "exact", 0.021, 0.413),
]


@pytest.mark.parametrize(("cases", "noncases", "method", "lower", "upper"), PUBLISHED)
def test_published_limits(cases, noncases, method, lower, upper):
    assert limits(MODEL, {"cases": cases, "noncases": noncases}, method) == pytest.approx((lower, upper), abs=6e-4)


@pytest.mark.parametrize(("x", "y"), [(1, 0), (3, 0), (5, 80), (3, 10**7)])
def test_limits_from_their_formulas(x, y):
    data, z = {"cases": x, "noncases": y}, stats.norm.isf(0.025)
    exact = stats.beta.ppf(0.025, x, y + 1), stats.beta.isf(0.025, x, y) if y else 1
    assert limits(MODEL, data, "exact") == pytest.approx(exact, rel=1e-8)
    odds = limits(MODEL, data, "exact", measure="noncases-per-case")
    assert odds == pytest.approx([1 / exact[1] - 1, 1 / exact[0] - 1], rel=1e-8)
    bennett = np.minimum(stats.chi2.ppf([0.025, 0.975], 2 * x) / (2 * (x + y)), 1)
    assert limits(MODEL, data, "bennett") == pytest.approx(bennett, rel=1e-8)
    angle = np.maximum(np.arcsinh(np.sqrt(y / x)) + np.array([z, -z]) / (2 * np.sqrt(x)), 0)
    assert limits(MODEL, data, "asinh") == pytest.approx(np.cosh(angle) ** -2, rel=1e-8)


def test_the_unbiased_estimate_is_unbiased_and_the_plain_one_is_not():
    assert metrics(MODEL, {"cases": 3}, {"p": 0.1}, "umvue")["bias"] == pytest.approx(0, abs=1e-12)
    y = np.arange(2000)
    expected = stats.nbinom.pmf(y, 3, 0.1) @ (3 / (3 + y)) - 0.1
    assert metrics(MODEL, {"cases": 3}, {"p": 0.1}, "mle")["bias"] == pytest.approx(expected, rel=1e-9)


def test_exact_coverage_by_direct_summation():
    found = metrics(MODEL, {"cases": 5}, {"p": 0.02}, "exact")
    assert (found["coverage"], found["width"]) == pytest.approx((0.9504484670895488, 0.042036502686733264))


def test_too_few_cases_give_a_reason():
    assert "at least 2 cases" in row(MODEL, {"cases": 1, "noncases": 9}, "umvue")["note"]
    found = row(MODEL, {"cases": 2, "noncases": 0}, "finney")
    assert np.isnan(found["lower"]) and "undefined" in found["note"]
