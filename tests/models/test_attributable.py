import numpy as np
import pytest
from helpers import delta_se, limits, metrics, row
from scipy import special, stats

import planner

pytestmark = pytest.mark.usefixtures("tiered")

SURVEY = {"exposed_cases": 63, "exposed_noncases": 137, "unexposed_cases": 41, "unexposed_noncases": 259}
STRATA = np.array([[18, 45, 7], [62, 75, 20], [20, 21, 3], [180, 79, 31]])
Z = stats.norm.isf(0.025)


def named(table):
    return dict(zip(SURVEY, table, strict=True))


def numbers(found):
    return [found[name] for name in ("estimate", "se", "lower", "upper")]


def test_the_cross_sectional_limits_have_their_published_closed_forms():
    assert limits("cross-sectional", SURVEY, "log") == pytest.approx((0.1850814, 0.4702338), abs=1e-7)
    a, b, c, d = np.array(list(SURVEY.values())) / 500
    risk = 1 - c / (c + d) / (a + c)
    # Fleiss (1979) gives the variance of log(1 − AR).
    se = (1 - risk) * np.sqrt((b + risk * (a + d)) / (500 * c))
    assert numbers(row("cross-sectional", SURVEY, "mle"))[:2] == pytest.approx([risk, se])
    assert limits("cross-sectional", SURVEY, "wald") == pytest.approx((risk - Z * se, risk + Z * se))
    expected = special.expit(special.logit(risk) + np.array([-Z, Z]) * se / (risk * (1 - risk)))
    assert limits("cross-sectional", SURVEY, "logit") == pytest.approx(expected)


def test_the_case_control_estimate_is_levins_with_walters_variance():
    a, c, b, d = SURVEY.values()
    risk = a / (a + b) * (1 - b * c / (a * d))
    se = (1 - risk) * np.sqrt(a / (b * (a + b)) + c / (d * (c + d)))
    found = row("case-control", SURVEY, "mle")
    assert numbers(found)[:2] == pytest.approx([risk, se]) and "rare disease" in found["note"]
    assert "rare" not in row("cross-sectional", SURVEY, "mle")["note"]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cross-sectional", "case-control"])
def test_one_stratum_is_the_unstratified_model(model):
    methods = ["mle", "wald", "log", "logit", "log-adjusted"]
    plain, one = (
        planner.analyze(name, SURVEY, methods=methods).to_dataframe() for name in (model, f"stratified-{model}")
    )
    np.testing.assert_allclose(numbers(one), numbers(plain), rtol=1e-12)
    design = {"n": 60} if model == "cross-sectional" else {"cases": 20, "controls": 30}
    truth = {"p1": 0.5, "p2": 0.25} | ({"exposure": 0.4} if "n" in design else {})
    exact = metrics(model, design, truth, "mle")
    found = planner.evaluate(f"stratified-{model}", design, truth | {"mix": {"each": [1]}}, methods=["mle"])
    for each in found.to_dataframe().itertuples():
        assert each.value == pytest.approx(exact[each.metric], abs=4 * each.error + 3e-4)


def test_strata_follow_the_definition():
    def population(table):
        a, _, c, d = table
        return 1 - np.sum(table.sum(axis=0) * c / (c + d)) / np.sum(a + c)

    def by_cases(cases, controls):
        odds = cases[0] * controls[1] / (cases[1] * controls[0])
        return np.sum(cases[0] * (1 - 1 / odds)) / cases.sum()

    found = row("stratified-cross-sectional", named(STRATA), "mle")
    assert numbers(found)[:2] == pytest.approx([population(STRATA), delta_se(population, STRATA)])
    found, samples = row("stratified-case-control", named(STRATA), "mle"), (STRATA[::2], STRATA[1::2])
    assert numbers(found)[:2] == pytest.approx([by_cases(*samples), delta_se(by_cases, *samples)])


@pytest.mark.parametrize("model", ["stratified-cross-sectional", "stratified-case-control"])
def test_a_stratum_with_nothing_to_compare_adds_nothing_and_says_so(model):
    found = row(model, named(np.column_stack([STRATA[:, :2], [4, 9, 0, 0]])), "mle")
    assert numbers(found)[:2] == pytest.approx(numbers(row(model, named(STRATA[:, :2]), "mle"))[:2])
    assert "left out" in found["note"]


def test_a_protective_exposure_is_negative_with_a_note():
    turned = named([41, 259, 63, 137])
    found = row("cross-sectional", turned, "log")
    assert found["estimate"] == pytest.approx(1 - 63 / 200 / (104 / 500)) and "protect" in found["note"]
    assert found["lower"] < found["estimate"] < found["upper"] < 0
    found = row("cross-sectional", turned, "logit")
    assert np.isnan(found["lower"]) and "0 or less" in found["note"]


def test_matched_pairs_have_the_variance_of_kuritz_and_landis():
    a, b, c, n = 27, 29, 8, 100
    variance = (a * (b - c) ** 2 + (b**2 + a * c) ** 2 / b + c * (a + b) ** 2 - (a + b) ** 2 * (b - c) ** 2 / n) / (
        b * n
    ) ** 2
    found = row("matched-case-control", {"both": a, "case_only": b, "control_only": c, "neither": 36}, "mle")
    assert numbers(found)[:2] == pytest.approx([(a + b) * (b - c) / (b * n), np.sqrt(variance)])


def test_the_levels_add_up_to_the_attributable_risk_of_any_exposure():
    data = {"cases": [29, 75, 51], "controls": [386, 280, 87]}
    each = [row("exposure-levels", data | {"removed": j}, "mle", measure="level-attributable-risk") for j in (1, 2)]
    overall = row("case-control", named([126, 367, 29, 386]), "mle")
    assert numbers(row("exposure-levels", data, "mle"))[:2] == pytest.approx(numbers(overall)[:2])
    assert each[0]["estimate"] + each[1]["estimate"] == pytest.approx(overall["estimate"])

    def second(cases, controls):
        return cases[2] / cases.sum() * (1 - cases[0] * controls[2] / (cases[2] * controls[0]))

    assert each[1]["se"] == pytest.approx(delta_se(second, *data.values()))
    shuffled = {"cases": [51, 29, 75], "controls": [87, 386, 280], "exposure": [40, 0, 10], "removed": 10}
    assert row("exposure-levels", shuffled, "mle", measure="level-attributable-risk")["estimate"] == each[0]["estimate"]
    with pytest.raises(planner.InputError, match="one of the levels"):
        planner.analyze("exposure-levels", shuffled | {"removed": 1})


def test_exact_limits_under_inverse_sampling_leave_alpha_over_two_in_each_tail():
    data = {"exposed_cases": 8, "exposed_controls": 5, "unexposed_cases": 6, "unexposed_controls": 19}
    split = np.arange(26)

    def given_the_sum(risk):
        weights = stats.nbinom.pmf(split, 8, 1 - 0.5 * (1 - risk)) * stats.nbinom.pmf(25 - split, 5, 0.5)
        return weights / weights.sum()

    lower, upper = limits("inverse-case-control", data, "exact")
    assert (given_the_sum(lower)[:7].sum(), given_the_sum(upper)[6:].sum()) == pytest.approx((0.025, 0.025))


def test_an_attributable_risk_can_stand_in_the_truth():
    design, truth = {"n": 60}, {"exposure": 0.4, "p2": 0.2}
    expected = metrics("cross-sectional", design, truth | {"p1": 0.45}, "mle")
    assert metrics("cross-sectional", design, truth | {"ar": 1 / 3}, "mle") == pytest.approx(expected)


def test_cases_and_controls_are_planned_under_their_prices_as_brute_force_would():
    truth, cost = {"p2": 0.3, "odds_ratio": 3}, {"cases": 5, "controls": 2}
    plan = planner.plan("case-control", truth, cost=cost, budget=300, minimize="mse", methods=["mle"])

    def mse(cases, controls):
        b, d = np.arange(cases + 1), np.arange(1, controls + 1)
        weights = np.outer(stats.binom.pmf(b, cases, 0.4375), stats.binom.pmf(d, controls, 0.7))
        return np.average((np.outer(b / cases, controls / d) - 0.625) ** 2, weights=weights)

    best = min(((n, (300 - 5 * n) // 2) for n in range(5, 55)), key=lambda sizes: mse(*sizes))
    assert tuple(plan.design.values()) == best and "rare disease" in str(plan)


def test_with_no_one_exposed_the_interval_has_no_width_and_says_so():
    found = row("cross-sectional", named([0, 0, 3, 4]), "log")
    assert found["lower"] == found["upper"] and "no width" in found["note"]


@pytest.mark.slow
def test_one_stratum_has_a_posterior_with_sound_diagnostics():
    drawn = planner.posterior("stratified-case-control", SURVEY).posterior
    assert drawn.attrs["r_hat"] < 1.01
    assert float(drawn["attributable-risk"].median()) == pytest.approx(1 - 41 / 104 / (259 / 396), abs=0.01)


def pearson_at_the_likeliest(cells, remaining):
    """The score statistic for 1 − AR in one sample, by a search over the shares who are unexposed and who are cases."""
    most = min(1, 1 / remaining)
    centre, reach = np.array([most, most]) / 2, most / 2
    for _ in range(12):
        u, r = np.meshgrid(*(np.clip(np.linspace(x - reach, x + reach, 201), 0, most) for x in centre))
        shares = np.array(
            [r * (1 - remaining * u), 1 - u - r + remaining * u * r, remaining * u * r, u * (1 - remaining * r)]
        )
        height = special.xlogy(cells[:, None, None], np.maximum(shares, 0)).sum(axis=0)
        best = np.unravel_index(np.where(shares.min(axis=0) > -1e-13, height, -np.inf).argmax(), u.shape)
        centre, reach = np.array([u[best], r[best]]), reach / 3
    expected = np.maximum(cells.sum() * shares[:, *best], 1e-300)
    return np.sum((cells - expected) ** 2 / expected)


@pytest.mark.parametrize(
    "cells",
    [
        (63, 137, 41, 259),
        (0, 12, 5, 40),
        (4, 0, 3, 20),
        (5, 9, 0, 30),
        (2, 30, 6, 0),
        (0, 10, 0, 14),
        (1, 50, 9, 2),
        (3, 0, 0, 8),
    ],
)
def test_the_score_limits_of_one_sample_are_where_pearsons_statistic_is_critical(cells):
    names = ("exposed_cases", "exposed_noncases", "unexposed_cases", "unexposed_noncases")
    lower, upper = limits("cross-sectional", dict(zip(names, cells, strict=True)), "score")
    assert (upper == 1) == (cells[2] == 0)
    for limit in {lower, upper} - {1}:
        assert pearson_at_the_likeliest(np.array(cells), 1 - limit) == pytest.approx(stats.chi2.isf(0.05, 1), rel=2e-3)


@pytest.mark.slow
def test_the_score_interval_of_one_sample_covers_where_the_adjusted_log_does_not():
    truth = {"exposure": [0.2, 0.8], "p2": 0.05, "odds_ratio": [0.7, 6]}
    found = planner.evaluate(
        "cross-sectional", {"n": 60}, truth, methods=["score", "log-adjusted"], metrics=["coverage"]
    )
    least = found.to_dataframe().groupby("method")["value"].min()
    assert least["score"] > 0.94 and least["log-adjusted"] < 0.92
