import numpy as np
import pytest
from helpers import limits, row
from scipy import stats
from two_group_references import binomial_score

import planner

pytestmark = pytest.mark.usefixtures("tiered")

MODEL = "two-cluster"
ARMS = {"size": [5, 6, 3, 3, 4, 7], "cases": [5, 0, 2, 3, 1, 4]}, {"size": [4, 4, 6, 5, 3], "cases": [0, 4, 1, 3, 0]}
DATA = {f"{name}{i}": values for i, arm in enumerate(ARMS, 1) for name, values in arm.items()}


@pytest.mark.slow
def test_each_group_counts_at_its_effective_size():
    (p1, se1), (p2, se2) = ([row("cluster-binomial", arm, "pooled")[k] for k in ("estimate", "se")] for arm in ARMS)
    found = row(MODEL, DATA, "pooled")
    assert (found["estimate"], found["se"]) == pytest.approx((p1 - p2, np.hypot(se1, se2)))
    (l1, u1), (l2, u2) = (limits("cluster-binomial", arm, "wilson") for arm in ARMS)
    expected = p1 - p2 - np.hypot(p1 - l1, u2 - p2), p1 - p2 + np.hypot(u1 - p1, p2 - l2)
    assert limits(MODEL, DATA, "newcombe") == pytest.approx(expected)
    table = [np.array([p, 1 - p]) * p * (1 - p) / se**2 for p, se in ((p1, se1), (p2, se2))]
    assert limits(MODEL, DATA, "score", measure="risk-ratio") == pytest.approx(
        binomial_score(table, "risk-ratio"), rel=1e-5
    )


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_with_equal_groups_of_equal_clusters_the_t_interval_is_that_of_a_t_test_on_their_shares(level):
    cases = np.array([[14, 19, 11, 16, 20], [9, 6, 13, 10, 7]])
    data = {"size1": [30] * 5, "size2": [30] * 5, "cases1": cases[0], "cases2": cases[1]}
    expected = stats.ttest_ind(*cases / 30).confidence_interval(level)
    assert limits(MODEL, data, "cluster-t", level=level) == pytest.approx(tuple(expected))


def test_with_unequal_groups_the_t_interval_has_welchs_degrees_of_freedom_for_equal_spreads():
    cases = [np.array([14, 19, 11, 16, 20, 12, 15, 22]), np.array([9, 6, 13])]
    data = {"size1": [30] * 8, "size2": [30] * 3, "cases1": cases[0], "cases2": cases[1]}
    degrees = stats.ttest_ind(*(stats.zscore(each, ddof=1) for each in cases), equal_var=False).df
    half = stats.t.isf(0.025, degrees) * np.hypot(*(stats.sem(each) / each.mean() for each in cases))
    expected = cases[0].mean() / cases[1].mean() * np.exp([-half, half])
    assert limits(MODEL, data, "cluster-t", measure="risk-ratio") == pytest.approx(expected)


def test_one_cluster_in_a_group_gives_an_estimate_and_a_reason():
    found = row(MODEL, DATA | {"size2": [8], "cases2": [2]}, "score")
    assert found["estimate"] == pytest.approx(15 / 28 - 0.25)
    assert np.isnan(found["lower"]) and "one cluster" in found["note"]


def test_clusters_and_sizes_are_planned_for_each_arm():
    truth = {"p1": 0.5, "p2": 0.2, "icc1": 0.05, "icc2": 0.2}
    cost = {"clusters1": 90, "clusters2": 40, "subjects": 5}
    plan = planner.plan(MODEL, truth, cost=cost, budget=1500, minimize="mse")

    def least(p, icc, price, budget):
        k, m = np.meshgrid(np.arange(1, 40), np.arange(1, 60))
        return np.where(k * (price + 5 * m) <= budget, p * (1 - p) * (1 + (m - 1) * icc) / (k * m), np.inf).min()

    best = min(least(0.5, 0.05, 90, share) + least(0.2, 0.2, 40, 1500 - share) for share in range(0, 1500, 5))
    assert plan.cost <= 1500
    assert plan.requirements[0]["value"] == pytest.approx(best, rel=1e-9 if plan.status == "optimal" else 0.01)
