import numpy as np
import pytest
from helpers import limits, metrics, row
from scipy import optimize, stats

import planner

MODEL = "fatality-rate"
STREECK = {"population": 12597, "sampled": 919, "positives": 138, "deaths": 7}


@pytest.mark.parametrize(
    ("method", "lower", "upper"), [("scaled", 0.318, 0.435), ("bootstrap", 0.159, 0.735), ("berger-boos", 0.136, 0.810)]
)
def test_the_streeck_study_after_rothe(method, lower, upper):
    found = row(MODEL, STREECK, method)
    assert [100 * found[name] for name in ("estimate", "lower", "upper")] == pytest.approx(
        [0.37, lower, upper], abs=6e-4
    )
    assert "representative" in found["note"]


def p_value(data, rate, infected):
    positives, deaths = np.arange(data["sampled"] + 1)[:, None], np.arange(infected + 1)
    weight = stats.binom.pmf(positives, data["sampled"], infected / data["population"])
    weight = weight * stats.binom.pmf(deaths, infected, rate)
    excess = deaths * data["positives"] - data["deaths"] * positives
    return 2 * min(weight[excess <= 0].sum(), weight[excess >= 0].sum())


@pytest.mark.parametrize(("positives", "deaths"), [(12, 3), (5, 0), (30, 9)])
def test_limits_by_trying_every_number_infected(positives, deaths):
    data = {"population": 150, "sampled": 30, "positives": positives, "deaths": deaths}
    low, high = 150 * np.array(stats.binomtest(positives, 30).proportion_ci(0.99))
    plausible = {"bootstrap": ([5 * positives], 0.05), "berger-boos": (range(int(np.ceil(low)), int(high) + 1), 0.04)}
    for method, (numbers, alpha) in plausible.items():

        def gap(rate, numbers=numbers, alpha=alpha):
            return max(p_value(data, rate, m) for m in numbers) - alpha

        estimate = deaths / (5 * positives)
        lower = optimize.brentq(gap, 0, estimate, xtol=1e-9) if gap(0) < 0 else 0
        upper = optimize.brentq(gap, estimate, 1, xtol=1e-9) if gap(1) < 0 else 1
        assert limits(MODEL, data, method) == pytest.approx((lower, upper), abs=1e-7)


def test_scaled_limits_fail_for_the_ifr_and_hold_for_the_infected():
    cell = {"population": 12597, "sampled": 919}, {"prevalence": 1892 / 12597, "ifr": 0.0037}
    assert metrics(MODEL, *cell, "scaled", measure="ifr")["coverage"] == pytest.approx(0.3145565636598237)
    assert metrics(MODEL, *cell, "scaled", measure="infected-ifr")["coverage"] >= 0.95


def test_coverage_from_the_p_value_equals_coverage_from_the_limits():
    cell = {"population": 60, "sampled": 15}, {"prevalence": 0.4, "ifr": 0.1}
    for method in ("bootstrap", "berger-boos"):
        direct = metrics(MODEL, *cell, method, metrics=["coverage"])["coverage"]
        assert direct == pytest.approx(metrics(MODEL, *cell, method)["coverage"], abs=1e-12)


def test_no_positives_give_a_reason_and_no_bound():
    rows = planner.analyze(MODEL, STREECK | {"positives": 0}, methods=["ratio", "berger-boos"]).to_dataframe()
    assert rows["estimate"].isna().all() and rows["note"].str.contains("no infections").all()
    assert rows["upper"][1] == 1


def test_an_imperfect_test_and_a_design_effect():
    share = (138 / 919 - 0.02) / 0.88
    found = row(MODEL, STREECK | {"sensitivity": 0.9, "specificity": 0.98}, "ratio")
    assert found["estimate"] == pytest.approx(7 / (12597 * share))
    halved = STREECK | {"sampled": 460, "positives": 69}
    clustered = STREECK | {"sampled": 920, "design_effect": 2}
    for method in ("scaled", "berger-boos"):
        assert limits(MODEL, clustered, method) == pytest.approx(limits(MODEL, halved, method))
