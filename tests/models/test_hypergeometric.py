import numpy as np
import pytest
from helpers import limits, metrics, row
from scipy import stats

import planner

MODEL = "hypergeometric"
STUDIES = [(500, 200, 35), (60, 20, 0), (60, 20, 20), (31, 30, 7), (20_000, 40, 3)]


def data(population, n, cases):
    return {"population": population, "n": n, "cases": cases}


@pytest.mark.parametrize(("population", "n", "cases"), STUDIES)
@pytest.mark.parametrize(("method", "share"), [("clopper-pearson", 1), ("mid-p", 0.5)])
def test_exact_limits_by_trying_every_number_of_cases(population, n, cases, method, share):
    marked = np.arange(cases, population - n + cases + 1)
    law = stats.hypergeom(population, marked, n)
    tails = np.minimum(law.cdf(cases - 1), law.sf(cases)) + share * law.pmf(cases)
    expected = marked[tails >= 0.025][[0, -1]] / population
    assert limits(MODEL, data(population, n, cases), method) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("population", "n", "cases"), STUDIES)
def test_the_posterior_is_that_of_a_whole_number(population, n, cases):
    marked = np.arange(population + 1)
    mass = stats.betabinom.pmf(marked, population, 2, 3) * stats.hypergeom.pmf(cases, population, marked, n)
    cumulative, prior = np.cumsum(mass / mass.sum()), {"p": {"beta": [2, 3]}}
    expected = np.searchsorted(cumulative, [0.025, 0.975]) / population
    assert limits(MODEL, data(population, n, cases), "bayes", prior=prior) == pytest.approx(expected, abs=1e-12)
    mean = row(MODEL, data(population, n, cases), "bayes-mean", prior=prior)["estimate"]
    assert mean == pytest.approx(np.average(marked, weights=mass) / population)


def test_a_census_leaves_no_doubt():
    rows = planner.analyze(MODEL, data(40, 40, 10), methods=["all"]).to_dataframe()
    np.testing.assert_allclose(rows[["estimate", "lower", "upper"]].stack().dropna(), 0.25)


def test_a_huge_population_is_binomial():
    for method in ("wilson", "clopper-pearson"):
        expected = limits("binomial", {"n": 200, "cases": 35}, method)
        assert limits(MODEL, data(10**9, 200, 35), method) == pytest.approx(expected, rel=1e-6)


def test_the_mean_squared_error_has_the_finite_population_correction():
    found = metrics(MODEL, {"population": 100, "n": 60}, {"p": 0.2}, "mle")
    assert found["mse"] == pytest.approx(stats.hypergeom.var(100, 20, 60) / 60**2)


def test_a_plan_never_samples_more_than_the_population():
    plan = planner.plan(MODEL, {"p": 0.3}, design={"population": 50}, require={"mse": {"max": 1e-9}})
    assert plan.design == {"population": 50, "n": 50}
